//! What a window found in one leaf, as a view sees it.

use buddydb_access::{Sieve, Window};

use super::Hit;
use super::probe::Probe;
use crate::{Geometry, Result};

#[derive(Default)]
pub(super) struct Batch {
    keys: Vec<u8>,
    key_ends: Vec<usize>,
    columns: Vec<f64>,
    taken: usize,
}

impl Batch {
    /// Takes what passes `sieve` in the next leaf of `window`, and says whether there was one.
    pub fn refill(
        &mut self,
        probe: &Probe<'_>,
        window: &mut Window,
        sieve: &impl Sieve,
    ) -> Result<bool> {
        let (forest, stamp, mut too_new) =
            (&probe.view.store().forest, probe.view.stamp(), Vec::new());
        self.clear();
        let found_a_leaf = probe.state.blame(window.next_leaf(forest, sieve, |found| {
            if found.record.stamp > stamp {
                let mut key = Vec::new();
                found.key(&mut key);
                too_new.push(key);
            } else if !found.record.ghost {
                self.push(found.name, found.coordinates());
            }
        }))?;
        for key in too_new {
            if probe.had(window.tree(), &key)? {
                let (columns, name) = key.split_at(size_of::<f64>() * probe.space.columns());
                self.push(name, Geometry::decode(columns, false).columns.into_iter());
            }
        }
        Ok(found_a_leaf)
    }

    #[inline]
    fn push(&mut self, key: &[u8], columns: impl Iterator<Item = f64>) {
        self.keys.extend_from_slice(key);
        self.key_ends.push(self.keys.len());
        self.columns.extend(columns);
    }

    /// Moves the next into `hit`, whose memory serves again, and says whether there was one.
    #[inline]
    pub fn take(&mut self, hit: &mut Hit<'_>) -> bool {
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
