//! Iterating over the rows that intersect a box, lie within it, or contain it.

use std::fmt;
use std::iter::FusedIterator;

use buddydb_access::Window;

use super::batch::Batch;
use super::probe::Probe;
use super::{Hit, Running, advance};
use crate::geometry::{Filter, Relation};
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
    filter: Filter,
    /// Whether whatever the index finds is a hit as it stands.
    is_plain: bool,
    windows_begun: usize,
    window: Option<Window>,
    batch: Batch,
    /// What is left to look at of the transaction's own writes, if they are wanted.
    own_writes: Option<Span>,
    current: Hit<'v>,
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
            let filter = Filter::new(table.space, relation, area);
            probe.note_read(|| filter.extents.iter().cloned().map(Area::from));
            Ok(Search::new(probe, filter, true))
        };
        Self(begin().map_err(Some))
    }

    /// The next hit, lent.
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<&Hit<'v>>> {
        let step = advance(&mut self.0, |search| Ok(search.advance()?.then_some(())))?;
        step.map(|()| self.0.as_ref().ok().map(|search| &search.current)).transpose()
    }

    /// How many hits are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        let mut total = 0;
        while self.next_ref().transpose()?.is_some() {
            total += 1;
        }
        Ok(total)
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
    pub fn new(probe: Probe<'v>, filter: Filter, with_own_writes: bool) -> Self {
        Self {
            is_plain: filter.is_exact() && !probe.has_own_writes,
            windows_begun: 0,
            window: None,
            batch: Batch::default(),
            own_writes: (with_own_writes && probe.has_own_writes).then(Span::default),
            current: probe.hit(&[], std::iter::repeat_n(0.0, probe.space.columns())),
            probe,
            filter,
        }
    }

    pub fn current(&self) -> &Hit<'v> {
        &self.current
    }

    /// Moves to the next hit, and says whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        if self.is_plain && self.batch.take(&mut self.current) {
            Ok(true)
        } else {
            self.look_further()
        }
    }

    fn look_further(&mut self) -> Result<bool> {
        while let Some(index) = self.probe.index(0) {
            if self.batch.take(&mut self.current) {
                if self.is_plain || self.confirm()? {
                    return Ok(true);
                }
            } else if !self.read_leaf()? {
                if self.windows_begun == self.filter.extents.len() {
                    break;
                }
                self.window = Some(Window::new(index));
                self.windows_begun += 1;
            }
        }
        while let Some(rest) = &mut self.own_writes
            && let Some(own) = self.probe.next_own(rest)?
        {
            if self.filter.accepts(&own.geometry) {
                self.current = own;
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn confirm(&mut self) -> Result<bool> {
        let hit = &mut self.current;
        if !self.filter.is_first_find(self.windows_begun - 1, &hit.geometry)
            || self.probe.is_overwritten(&hit.key)?
        {
            return Ok(false);
        }
        hit.make_exact()?;
        Ok(self.filter.accepts(&hit.geometry))
    }

    /// Says whether the current window had another leaf.
    fn read_leaf(&mut self) -> Result<bool> {
        let Some(window) = &mut self.window else { return Ok(false) };
        self.batch.refill(&self.probe, window, &self.filter.extents[self.windows_begun - 1])
    }
}

impl<'v> Iterator for Hits<'v> {
    type Item = Result<Hit<'v>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.cloned())
    }
}

impl FusedIterator for Hits<'_> {}

impl fmt::Debug for Hits<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hits").finish_non_exhaustive()
    }
}
