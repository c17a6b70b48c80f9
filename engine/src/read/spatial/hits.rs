//! Iterating over the rows that intersect a box, lie within it, or contain it.

use std::fmt;
use std::iter::FusedIterator;

use buddydb_access::Window;

use super::batch::Batch;
use super::probe::Probe;
use super::{Hit, HitRef, Running, advance, total};
use crate::geometry::{BoxPredicate, Relation};
use crate::read::Span;
use crate::txn::Area;
use crate::{Geometry, Result, SpatialTable, View};

/// The rows that a query about a box found, each once, in no particular order. After an error it ends.
///
/// As an [`Iterator`] it copies each hit; [`Hits::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Hits<'v>(Running<Search<'v>>);

pub(super) struct Search<'v> {
    probe: Probe<'v>,
    filter: BoxPredicate,
    /// Whether whatever the index finds, and the view sees, is a hit as it stands.
    is_exact: bool,
    windows_begun: usize,
    window: Option<Window>,
    batch: Batch,
    /// What is left to look at of the transaction's own writes, if they are wanted.
    own_writes: Option<Span>,
    /// The current hit, unless that is the batch's as it stands.
    refined: Option<Hit<'v>>,
}

impl<'v> Hits<'v> {
    pub(super) fn new(
        view: &'v View,
        table: &'v SpatialTable,
        relation: Relation,
        area: Geometry,
    ) -> Self {
        let begin = || {
            let probe = Probe::new(view, &table.handle)?;
            table.space.check(&area, true)?;
            let filter = BoxPredicate::new(table.space, relation, area);
            probe.note_read(|| filter.extents.iter().cloned().map(Area::from));
            Ok(Search::new(probe, filter, true))
        };
        Self(begin().map_err(Some))
    }

    /// The next hit, lent.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<Result<HitRef<'_, 'v>>> {
        let has_stepped = match &mut self.0 {
            Ok(search) => search.is_exact && search.batch.step_if_plain(),
            Err(_) => false,
        };
        if has_stepped {
            return Some(Ok(self.0.as_ref().ok()?.in_batch()));
        }
        match self.look_further()? {
            Ok(()) => Some(Ok(self.0.as_ref().ok()?.current())),
            Err(error) => Some(Err(error)),
        }
    }

    fn look_further(&mut self) -> Option<Result<()>> {
        advance(&mut self.0, |search| Ok(search.advance()?.then_some(())))
    }

    /// How many hits are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        total(|| Some(self.next_ref()?.map(drop)))
    }

    /// How many pages of the index the query reads from start to end.
    pub(crate) fn count_pages(self) -> Result<u64> {
        let Search { probe, filter, .. } = match self.0 {
            Ok(search) => search,
            Err(error) => return error.map_or(Ok(0), Err),
        };
        filter.extents.iter().map(|extent| probe.count_pages(extent)).sum()
    }
}

impl<'v> Search<'v> {
    #[inline]
    pub fn new(probe: Probe<'v>, filter: BoxPredicate, with_own_writes: bool) -> Self {
        Self {
            is_exact: filter.is_exact(),
            windows_begun: 0,
            window: None,
            batch: Batch::default(),
            own_writes: (with_own_writes && probe.has_own_writes).then(Span::default),
            refined: None,
            probe,
            filter,
        }
    }

    #[inline(always)]
    pub fn current(&self) -> HitRef<'_, 'v> {
        self.refined.as_ref().map_or_else(|| self.in_batch(), Hit::lend)
    }

    #[inline(always)]
    fn in_batch(&self) -> HitRef<'_, 'v> {
        let (Probe { view, table, space, .. }, columns) = (&self.probe, self.batch.columns());
        let (min, max) = (&columns[..space.axes()], &columns[columns.len() - space.axes()..]);
        HitRef { view, table, key: self.batch.key(), min, max }
    }

    /// Moves to the next hit, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        while self.step_in_index()? {
            if self.is_exact || self.refine()? {
                return Ok(true);
            }
        }
        while let Some(rest) = &mut self.own_writes
            && let Some(own) = self.probe.next_own(rest)?
        {
            if self.filter.accepts(&own.geometry) {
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
                let extent = &self.filter.extents[self.windows_begun - 1];
                if self.batch.next(&self.probe, window, extent)? {
                    return Ok(true);
                }
            }
            let index =
                self.probe.index(0).filter(|_| self.windows_begun < self.filter.extents.len());
            self.window = index.map(Window::new);
            if self.window.is_none() {
                return Ok(false);
            }
            self.windows_begun += 1;
        }
    }

    fn refine(&mut self) -> Result<bool> {
        let hit = self.refined.get_or_insert_with(|| self.probe.blank_hit());
        hit.assign(self.batch.key(), self.batch.columns().iter().copied());
        if !self.filter.is_first_find(self.windows_begun - 1, &hit.geometry) {
            return Ok(false);
        }
        hit.make_exact()?;
        Ok(self.filter.accepts(&hit.geometry))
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
