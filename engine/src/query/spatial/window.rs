//! Window queries: iterating over the rows that intersect a box, lie within it, or contain it.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use buddydb_access::Window;

use super::batch::Batch;
use super::index_reader::{Index, IndexReader};
use super::reading::Reading;
use super::{Hit, HitRef, QueryState, advance, total};
use crate::catalog::TableState;
use crate::geometry::{BoxPredicate, Relation};
use crate::key_range::Span;
use crate::query::ReadView;
use crate::txn::Area;
use crate::{Geometry, Result};

/// The rows that a query about a box found, each once, in no particular order. After an error it ends.
///
/// As an [`Iterator`] it copies each hit; [`Hits::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Hits<'v>(QueryState<Search<'v>>);

pub(super) struct Search<'v> {
    reader: IndexReader<'v>,
    predicate: BoxPredicate,
    /// Whether whatever the index finds, and the view sees, is a hit as it stands.
    is_exact: bool,
    windows_begun: usize,
    indexes_begun: usize,
    window: Option<(Index<'v>, Window)>,
    reading: Reading<'v>,
    /// Whether a hit in the batch needs nothing more done.
    is_plain: bool,
    batch: Batch,
    /// What is left to look at of the transaction's own writes, if they are wanted.
    own_writes: Option<Span>,
    /// The current hit, unless that is the batch's as it stands.
    refined: Option<Hit<'v>>,
}

impl<'v> Hits<'v> {
    pub(crate) fn new(
        view: ReadView<'v>,
        table: &'v Arc<TableState>,
        relation: Relation,
        area: Geometry,
    ) -> Self {
        let begin = || {
            let reader = IndexReader::new(view, table)?;
            reader.space.check(&area, true)?;
            let predicate = BoxPredicate::new(reader.space, relation, area);
            let reading = reader
                .begin_read(|| predicate.query_boxes.iter().cloned().map(Area::from).collect());
            Ok(Search::new(reader, predicate, true, reading))
        };
        Self(begin().map_err(Some))
    }

    /// The next hit, lent.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<Result<HitRef<'_, 'v>>> {
        let has_stepped = match &mut self.0 {
            Ok(search) => search.is_plain && search.batch.try_fast_step(),
            Err(_) => false,
        };
        if has_stepped {
            return Some(Ok(self.0.as_ref().ok()?.in_batch()));
        }
        match self.slow_step()? {
            Ok(()) => Some(Ok(self.0.as_ref().ok()?.current())),
            Err(error) => Some(Err(error)),
        }
    }

    fn slow_step(&mut self) -> Option<Result<()>> {
        advance(&mut self.0, |search| Ok(search.advance()?.then_some(())))
    }

    /// How many hits are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        total(|| Some(self.next_ref()?.map(drop)))
    }

    /// How many pages of the index the query reads from start to end.
    pub(crate) fn count_pages(self) -> Result<u64> {
        let Search { reader, predicate, .. } = match self.0 {
            Ok(search) => search,
            Err(error) => return error.map_or(Ok(0), Err),
        };
        predicate.query_boxes.iter().map(|query_box| reader.count_pages(query_box)).sum()
    }
}

impl<'v> Search<'v> {
    #[inline]
    pub fn new(
        reader: IndexReader<'v>,
        predicate: BoxPredicate,
        with_own_writes: bool,
        reading: Reading<'v>,
    ) -> Self {
        Self {
            is_exact: predicate.is_exact(),
            is_plain: predicate.is_exact() && !reading.is_noted(),
            reading,
            windows_begun: 1,
            indexes_begun: 0,
            window: None,
            batch: Batch::default(),
            own_writes: (with_own_writes && reader.has_own_writes).then(Span::default),
            refined: None,
            reader,
            predicate,
        }
    }

    #[inline(always)]
    pub fn current(&self) -> HitRef<'_, 'v> {
        self.refined.as_ref().map_or_else(|| self.in_batch(), Hit::as_hit_ref)
    }

    #[inline(always)]
    fn in_batch(&self) -> HitRef<'_, 'v> {
        let (IndexReader { view, table, space, .. }, columns) =
            (&self.reader, self.batch.columns());
        let (min, max) = (&columns[..space.axes()], &columns[columns.len() - space.axes()..]);
        HitRef { view: *view, table, key: self.batch.key(), min, max }
    }

    /// Moves to the next hit, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        let has_found = self.find()?;
        match (has_found, &self.refined) {
            (true, Some(hit)) => self.reading.add_hit(hit.key()),
            (true, None) => self.reading.add_hit(self.batch.key()),
            (false, _) => self.reading.complete(),
        }
        Ok(has_found)
    }

    fn find(&mut self) -> Result<bool> {
        while self.step_in_index()? {
            if self.is_exact || self.refine()? {
                return Ok(true);
            }
        }
        while let Some(rest) = &mut self.own_writes
            && let Some(own) = self.reader.next_own_write(rest)?
        {
            if self.predicate.accepts(&own.geometry) {
                self.refined = Some(own);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves the batch to the next record that a window finds, and says whether there is one.
    fn step_in_index(&mut self) -> Result<bool> {
        loop {
            if let Some(window) = &mut self.window {
                let query_box = &self.predicate.query_boxes[self.windows_begun - 1];
                if self.batch.next(&self.reader, window, query_box)? {
                    return Ok(true);
                }
            }
            let next = match self.reader.indexes().nth(self.indexes_begun) {
                None if self.windows_begun < self.predicate.query_boxes.len() => {
                    (self.windows_begun, self.indexes_begun) = (self.windows_begun + 1, 0);
                    self.reader.indexes().next()
                }
                next => next,
            };
            self.window = next
                .filter(|_| !self.predicate.query_boxes.is_empty())
                .map(|index| (index, Window::new(index.tree)));
            if self.window.is_none() {
                return Ok(false);
            }
            self.indexes_begun += 1;
        }
    }

    fn refine(&mut self) -> Result<bool> {
        let hit = self.refined.get_or_insert_with(|| self.reader.blank_hit());
        hit.assign(self.batch.key(), self.batch.columns().iter().copied());
        if !self.predicate.is_first_match(self.windows_begun - 1, &hit.geometry) {
            return Ok(false);
        }
        hit.make_exact()?;
        Ok(self.predicate.accepts(&hit.geometry))
    }
}

impl<'v> Iterator for Hits<'v> {
    type Item = Result<Hit<'v>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.map(|hit| hit.to_hit()))
    }
}

impl FusedIterator for Hits<'_> {}

impl fmt::Debug for Hits<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hits").finish_non_exhaustive()
    }
}
