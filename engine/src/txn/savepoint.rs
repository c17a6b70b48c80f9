//! Savepoints: what a transaction keeps so that it can go back. What it has read stays noted.

use std::collections::BTreeMap;

use buddydb_access::TreeId;

use super::TxnState;
use super::ranges::DeletedRanges;
use crate::key_range::{Direction, Span};

#[derive(Debug)]
pub(crate) struct Saved {
    ranges: DeletedRanges,
    schema_steps: usize,
    /// For each table that had shortcuts: how often it had been written, and its count.
    shortcuts: BTreeMap<TreeId, (usize, Option<u64>)>,
}

/// A write that was taken back, to a table with an index of the transaction's own places.
pub(crate) struct Undone {
    pub table: TreeId,
    pub key: Vec<u8>,
    pub row: Option<Vec<u8>>,
}

impl TxnState {
    /// Returns how many savepoints there were before it.
    pub fn add_savepoint(&mut self) -> usize {
        let shortcuts =
            self.shortcuts.iter().map(|(id, known)| (*id, (self.writes_to(*id), known.rows)));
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
    pub fn roll_back(&mut self) -> Vec<Undone> {
        let Some(saved) = self.savepoints.pop() else { return Vec::new() };
        let undone = self.forget_writes(&saved);
        self.forget_ranges(&saved);
        for (id, known) in &mut self.shortcuts {
            known.rows = saved.shortcuts.get(id).and_then(|(_, rows)| *rows).or(known.rows);
            known.head = None;
        }
        self.writes.roll_back();
        self.ranges = saved.ranges;
        self.schema.roll_back_to(saved.schema_steps);
        undone
    }

    /// Takes out of the shortcuts what rests on the writes since `saved`.
    fn forget_writes(&mut self, saved: &Saved) -> Vec<Undone> {
        let (mut undone, mut shortcuts) = (Vec::new(), std::mem::take(&mut self.shortcuts));
        let listed = self.writes.since_mark().map(|ops| {
            for op in ops {
                let Some(known) = shortcuts.get_mut(&op.table) else { continue };
                known.empty.remove(&Span::only(op.key));
                known.rows = None;
                let copy = |_| Undone {
                    table: op.table,
                    key: op.key.to_vec(),
                    row: op.row.map(<[u8]>::to_vec),
                };
                undone.extend(known.places.map(copy));
            }
        });
        for (id, known) in shortcuts.iter_mut().filter(|_| listed.is_none()) {
            if saved.shortcuts.get(id).is_none_or(|(writes, _)| *writes != self.writes_to(*id)) {
                *known = Default::default();
            }
        }
        self.shortcuts = shortcuts;
        undone
    }

    /// The same for the ranges.
    fn forget_ranges(&mut self, saved: &Saved) {
        for ranges in self.ranges.tables() {
            let Some(known) = self.shortcuts.get_mut(&ranges.tree.id) else { continue };
            for mut span in ranges.spans.spans().cloned() {
                while let Some(added) =
                    saved.ranges.take_gap(ranges.tree.id, &mut span, Direction::Up)
                {
                    known.empty.remove(&added);
                    known.rows = None;
                }
            }
        }
    }
}
