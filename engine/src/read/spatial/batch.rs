//! What a window found in one leaf, as a view sees it.

use buddydb_access::{Filter, Matches, Window};
use buddydb_buffer_pool::ReadAhead;

use super::probe::Probe;
use crate::Result;

#[derive(Default)]
pub(super) struct Batch {
    matches: Matches,
    /// How many have been stepped onto: the last of them is the current one.
    taken: usize,
    /// Whether the view sees all of them.
    is_plain: bool,
    ahead: ReadAhead,
}

impl Batch {
    /// Moves to the next record of `window` that passes `filter` and that the view sees, and says
    /// whether there is one.
    pub fn next(
        &mut self,
        probe: &Probe<'_>,
        window: &mut Window,
        filter: &impl Filter,
    ) -> Result<bool> {
        while !self.step(probe, window)? {
            if !self.refill(probe, window, filter)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Says whether the window had another leaf.
    fn refill(
        &mut self,
        probe: &Probe<'_>,
        window: &mut Window,
        filter: &impl Filter,
    ) -> Result<bool> {
        let (forest, stamp) = (&probe.view.store().forest, probe.view.stamp());
        let found = window.next_leaf(forest, filter, |leaf, slots| {
            (self.taken, self.is_plain) = (0, !probe.has_own_writes);
            if !leaf.is_all_visible_at(stamp) {
                slots.retain(|slot| {
                    let record = leaf.entry(slot).record;
                    self.is_plain &= record.stamp <= stamp;
                    !record.is_purgeable(stamp)
                });
            }
            leaf.copy(slots, &mut self.matches);
        });
        self.ahead = window.read_ahead(forest);
        probe.blame(found)
    }

    /// Moves to the next record if that is known to be one that the view sees.
    #[inline]
    pub fn step_if_plain(&mut self) -> bool {
        let can = self.is_plain && self.taken < self.matches.count();
        if can {
            self.taken += 1;
            self.ahead.advance(1);
        }
        can
    }

    fn step(&mut self, probe: &Probe<'_>, window: &Window) -> Result<bool> {
        while self.taken < self.matches.count() {
            self.taken += 1;
            let (record, columns) =
                (self.matches.record(self.taken - 1), self.columns().iter().copied());
            if self.is_plain || probe.sees(window.tree(), record, columns, self.key())? {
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
