//! Counting rows. A whole table takes constant time, since commits keep its count.

use std::sync::Arc;

use buddydb_access::Tree;

use super::ReadView;
use super::stored::{Census, Part, StoredScan, read_value};
use crate::Result;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::{Direction, Span};
use crate::spill::Look;
use crate::txn::TxnState;

impl ReadView<'_> {
    pub fn count(self, handle: &Arc<TableState>, span: Span) -> Result<u64> {
        if !span.is_everything() {
            return self.scan_count(handle, span);
        }
        let (table, trees) = self.resolve(handle)?;
        let rows = trees.map(|trees| trees.rows);
        let count = self.with_txn(|txn| self.count_with_own_writes(txn, table, rows));
        self.store().with_context(table, count.unwrap_or_else(|| self.count_stored(table, rows)))
    }

    /// A table from format 1 has no count until someone asks, and it is found by a scan.
    fn count_stored(self, table: &TableState, rows: Option<Tree>) -> StorageResult<u64> {
        let Some(rows) = rows else { return Ok(0) };
        if let Some(count) = table.row_count.at(self.stamp()) {
            return Ok(count);
        }
        let mut census = Census::default();
        self.count_stored_in(rows, Span::default(), &mut census)?;
        table.row_count.learn(self.stamp(), census.rows);
        Ok(census.rows)
    }

    pub(super) fn count_stored_in(
        self,
        rows: Tree,
        span: Span,
        census: &mut Census,
    ) -> StorageResult<()> {
        StoredScan::new(self.store(), rows, self.stamp(), span, Direction::Up)?
            .count(self.store(), census)
    }

    fn count_with_own_writes(
        self,
        txn: &mut TxnState,
        table: &TableState,
        rows: Option<Tree>,
    ) -> StorageResult<u64> {
        txn.reads.counts.extend(rows.map(|rows| rows.id));
        if let Some(count) = txn.shortcuts.get(&table.id).and_then(|shortcuts| shortcuts.rows) {
            return Ok(count);
        }
        let mut count = self.count_stored(table, rows)?.saturating_sub(txn.ranges.rows(table.id));
        let mut rest = Span::default();
        if txn.writes_to(table.id) > 0 {
            while let Some(write) = txn.writes.nearest(table.id, Some(Look::From(&rest.from)))? {
                let was_there = self.is_stored(txn, rows, &write.key)?;
                count = (count + u64::from(write.row.is_some())).saturating_sub(was_there.into());
                rest.start_after(&write.key);
            }
            txn.shortcuts.entry(table.id).or_default().rows = Some(count);
        }
        Ok(count)
    }

    /// Whether the snapshot has `key`, outside the deleted ranges. The transaction then relies on that.
    pub(super) fn is_stored(
        self,
        txn: &mut TxnState,
        rows: Option<Tree>,
        key: &[u8],
    ) -> StorageResult<bool> {
        let Some(rows) = rows.filter(|rows| !txn.ranges.contains(rows.id, key)) else {
            return Ok(false);
        };
        txn.reads.add_key(rows, key);
        read_value(self.store(), rows, self.stamp(), key, Part::Front, &mut Vec::new())
    }
}
