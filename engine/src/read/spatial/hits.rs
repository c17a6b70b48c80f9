//! Iterating over the rows that intersect a box, lie within it, or contain it.

use std::fmt;
use std::iter::FusedIterator;

use buddydb_access::{Tree, Window};

use super::probe::Probe;
use super::{Hit, Running, advance};
use crate::geometry::{Filter, Relation};
use crate::read::Span;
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

/// What the index found in one leaf.
#[derive(Default)]
struct Batch {
    keys: Vec<u8>,
    key_ends: Vec<usize>,
    columns: Vec<f64>,
    taken: usize,
}

impl<'v> Hits<'v> {
    pub(super) fn new(
        view: &'v View,
        table: &'v SpatialTable,
        relation: Relation,
        area: Geometry,
    ) -> Self {
        let begin = || {
            let probe = Probe::new(view, table)?;
            table.space.check(&area, true)?;
            let filter = Filter::new(table.space, relation, area);
            probe.note_read(|| filter.extents.iter().cloned());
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
}

impl Batch {
    #[inline]
    fn push(&mut self, key: &[u8], columns: impl Iterator<Item = f64>) {
        self.keys.extend_from_slice(key);
        self.key_ends.push(self.keys.len());
        self.columns.extend(columns);
    }

    /// Moves the next into `hit`, whose memory serves again, and says whether there was one.
    #[inline]
    fn take(&mut self, hit: &mut Hit<'_>) -> bool {
        let Some(&end) = self.key_ends.get(self.taken) else { return false };
        let key =
            &self.keys[self.taken.checked_sub(1).map_or(0, |before| self.key_ends[before])..end];
        if hit.key.len() != key.len() {
            hit.key.resize(key.len(), 0);
        }
        hit.key.copy_from_slice(key);
        let columns = &self.columns[self.taken * hit.geometry.columns.len()..];
        hit.geometry.columns.iter_mut().zip(columns).for_each(|(own, at)| *own = *at);
        self.taken += 1;
        true
    }

    fn clear(&mut self) {
        const USUAL_HITS: usize = 128;
        self.keys.clear();
        self.key_ends.clear();
        self.columns.clear();
        self.keys.reserve(8 * USUAL_HITS);
        self.key_ends.reserve(USUAL_HITS);
        self.columns.reserve(2 * USUAL_HITS);
        self.taken = 0;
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
            current: probe.hit(&[], std::iter::repeat_n(0.0, probe.table.space.columns())),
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
        while let Some(index) = self.probe.index() {
            if self.batch.take(&mut self.current) {
                if self.is_plain || self.confirm()? {
                    return Ok(true);
                }
            } else if !self.read_leaf(index)? {
                let Some(extent) = self.filter.extents.get(self.windows_begun) else { break };
                self.window = Some(Window::new(index, extent.min.clone(), extent.max.clone()));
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
    fn read_leaf(&mut self, index: Tree) -> Result<bool> {
        let (Some(window), Probe { view, table, state, .. }) = (&mut self.window, self.probe)
        else {
            return Ok(false);
        };
        let (batch, stamp, mut too_new) = (&mut self.batch, view.stamp(), Vec::new());
        batch.clear();
        let found_a_leaf = state.blame(window.next_leaf(&view.store().forest, |found| {
            if found.record.stamp > stamp {
                let mut key = Vec::new();
                found.key(&mut key);
                too_new.push(key);
            } else if !found.record.ghost {
                batch.push(found.name, found.coordinates());
            }
        }))?;
        for key in too_new {
            if self.probe.had(index, &key)? {
                let (columns, name) = key.split_at(size_of::<f64>() * table.space.columns());
                batch.push(name, Geometry::decode(columns, false).columns.into_iter());
            }
        }
        Ok(found_a_leaf)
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
