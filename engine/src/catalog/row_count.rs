//! How many rows a table has, at every stamp that may still be read.

use std::collections::VecDeque;

use buddydb_access::Stamp;
use buddydb_sync::Mutex;
use crossbeam_utils::CachePadded;

/// The history is trimmed when it has grown by this much, and doubled.
const SLACK: usize = 64;

#[derive(Debug)]
pub(crate) struct RowCount(CachePadded<Mutex<History>>);

#[derive(Debug)]
struct History {
    /// The count before all the changes, unless the table is from format 1 and has not been counted.
    base: Option<i64>,
    /// The commits that changed it, in order, each with the sum of the changes up to its own.
    changes: VecDeque<(Stamp, i64)>,
    trim_at: usize,
}

impl History {
    fn count_up_to(&self, stamp: Stamp) -> usize {
        match self.changes.back() {
            Some((last, _)) if *last <= stamp => self.changes.len(),
            _ => self.changes.partition_point(|(changed, _)| *changed <= stamp),
        }
    }

    fn sum_at(&self, stamp: Stamp) -> i64 {
        self.count_up_to(stamp).checked_sub(1).map_or(0, |index| self.changes[index].1)
    }
}

impl RowCount {
    pub fn new(rows: Option<u64>) -> Self {
        let base = rows.and_then(|rows| rows.try_into().ok());
        Self(Mutex::new(History { base, changes: VecDeque::new(), trim_at: SLACK }).into())
    }

    /// The count that an open snapshot sees, if it is known.
    pub fn at(&self, snapshot: Stamp) -> Option<u64> {
        let history = self.0.lock();
        history.base?.checked_add(history.sum_at(snapshot))?.try_into().ok()
    }

    /// An open snapshot has counted the rows.
    pub fn learn(&self, snapshot: Stamp, rows: u64) {
        let mut history = self.0.lock();
        history.base = Some(rows as i64 - history.sum_at(snapshot));
    }

    /// The last commit that changed it, if that came after `snapshot`.
    pub fn changed_after(&self, snapshot: Stamp) -> Option<Stamp> {
        self.0.lock().changes.back().map(|(stamp, _)| *stamp).filter(|stamp| *stamp > snapshot)
    }

    /// Enters a commit that is not visible yet, and says whether it is time to [trim](Self::trim).
    #[inline]
    pub fn add(&self, stamp: Stamp, rows: i64) -> bool {
        let mut history = self.0.lock();
        let (index, before) = (history.count_up_to(stamp), history.sum_at(stamp));
        history.changes.insert(index, (stamp, before));
        history.changes.range_mut(index..).for_each(|(_, sum)| *sum += rows);
        history.changes.len() >= history.trim_at
    }

    /// Keeps the counts for which `is_seen` holds, given the stamps that they last from and until.
    pub fn trim(&self, is_seen: impl Fn(Stamp, Stamp) -> bool) {
        let history = &mut *self.0.lock();
        let mut kept = 0;
        for index in 0..history.changes.len() {
            let change = history.changes[index];
            if history.changes.get(index + 1).is_none_or(|(next, _)| is_seen(change.0, *next)) {
                history.changes[kept] = change;
                kept += 1;
            }
        }
        history.changes.truncate(kept);
        history.trim_at = 2 * kept + SLACK;
    }
}
