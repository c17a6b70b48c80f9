//! Savepoints: what a transaction keeps so that it can go back. What it has read stays noted.

use std::collections::BTreeMap;

use buddydb_access::TreeId;

use super::TxnState;
use super::ranges::DeletedRanges;
use crate::key_range::SpanMap;

#[derive(Debug)]
pub(crate) struct Saved {
    ranges: DeletedRanges,
    schema_steps: usize,
    /// The empty spans and the count of each table's shortcuts.
    shortcuts: BTreeMap<TreeId, (SpanMap<usize>, Option<u64>)>,
}

impl TxnState {
    /// Returns how many savepoints there were before it.
    pub fn add_savepoint(&mut self) -> usize {
        let shortcuts =
            self.shortcuts.iter().map(|(id, known)| (*id, (known.empty.clone(), known.rows)));
        let (ranges, schema_steps) = (self.ranges.clone(), self.schema.steps());
        self.savepoints.push(Saved { ranges, schema_steps, shortcuts: shortcuts.collect() });
        self.writes.mark();
        self.savepoints.len() - 1
    }

    /// Keeps all that was done since there were `depth` savepoints.
    pub fn release_to(&mut self, depth: usize) {
        while self.savepoints.len() > depth {
            self.savepoints.pop();
            self.writes.release();
        }
    }

    /// Goes back to the last savepoint, and removes it. The indexes of own places are the caller's to mend.
    pub fn roll_back(&mut self) {
        let Some(mut saved) = self.savepoints.pop() else { return };
        self.writes.roll_back();
        self.ranges = saved.ranges;
        self.schema.roll_back_to(saved.schema_steps);
        for (id, known) in &mut self.shortcuts {
            (known.empty, known.rows) = saved.shortcuts.remove(id).unwrap_or_default();
            known.head = None;
        }
    }
}
