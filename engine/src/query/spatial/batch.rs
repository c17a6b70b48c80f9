//! Stepping through a window query's matches, one leaf's worth at a time, and skipping those that
//! the snapshot does not see.

use buddydb_access::{Filter, Matches, Window};
use buddydb_buffer_pool::ReadAhead;

use super::index_reader::{Index, IndexReader};
use crate::Result;

#[derive(Default)]
pub(super) struct Batch {
    matches: Matches,
    /// How many have been stepped onto: the last of them is the current one.
    taken: usize,
    /// Whether the view sees all of them.
    is_all_visible: bool,
    ahead: ReadAhead,
}

impl Batch {
    /// Moves to the next record of `window` that passes `filter` and that the view sees, and says
    /// whether there is one.
    pub fn next(
        &mut self,
        reader: &IndexReader<'_>,
        (index, window): &mut (Index<'_>, Window),
        filter: &impl Filter,
    ) -> Result<bool> {
        while !self.step(reader, *index)? {
            if !self.refill(reader, *index, window, filter)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Says whether the window had another leaf.
    fn refill(
        &mut self,
        reader: &IndexReader<'_>,
        index: Index<'_>,
        window: &mut Window,
        filter: &impl Filter,
    ) -> Result<bool> {
        let (forest, stamp) = (index.forest, reader.view.stamp());
        let found = window.next_leaf(forest, filter, |leaf, slots| {
            (self.taken, self.is_all_visible) = (0, index.is_own || !reader.has_own_writes);
            if !leaf.is_all_visible_at(stamp) {
                slots.retain(|slot| {
                    let record = leaf.entry(slot).record;
                    self.is_all_visible &= record.stamp <= stamp;
                    !record.is_purgeable(stamp)
                });
            }
            leaf.copy(slots, &mut self.matches);
        });
        self.ahead = window.read_ahead(forest);
        reader.with_context(found)
    }

    /// Moves to the next record if that is known to be one that the view sees.
    #[inline]
    pub fn try_fast_step(&mut self) -> bool {
        let can = self.is_all_visible && self.taken < self.matches.count();
        if can {
            self.taken += 1;
            self.ahead.advance(1);
        }
        can
    }

    fn step(&mut self, reader: &IndexReader<'_>, index: Index<'_>) -> Result<bool> {
        while self.taken < self.matches.count() {
            self.taken += 1;
            let (record, columns) =
                (self.matches.record(self.taken - 1), self.columns().iter().copied());
            if self.is_all_visible || reader.sees(index, record, columns, self.key())? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        self.matches.row_key(self.taken - 1)
    }

    #[inline]
    pub fn columns(&self) -> &[f64] {
        self.matches.columns(self.taken - 1)
    }
}
