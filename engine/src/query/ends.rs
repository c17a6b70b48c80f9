//! The first and the last row of a table. A transaction that keeps popping them goes on with one scan.

use std::sync::Arc;

use buddydb_access::Tree;

use super::ReadView;
use super::scanner::Scanner;
use super::stored::StoredScan;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::{Direction, Key, Span};
use crate::txn::{Head, Read, TxnState};
use crate::{Result, Row};

/// A scan that stands on the row which was last found at one end of an ordered table.
pub(crate) struct EndScan {
    rows: Tree,
    scan: StoredScan,
    /// It serves up to this key, and until the table has had more writes than these.
    next_write: Option<Key>,
    writes: usize,
}

impl ReadView<'_> {
    /// The row that a scan of the whole table in `direction` meets first.
    pub fn end_row(self, handle: &Arc<TableState>, direction: Direction) -> Result<Option<Row>> {
        let (table, trees) = self.resolve(handle)?;
        let kept = self.state.end_scans.get().map(|scans| &scans[direction as usize]);
        if let Some(kept) = kept {
            let mut kept = kept.lock();
            let next = |txn: &mut TxnState| {
                kept.as_mut()
                    .map_or(Ok(None), |kept| self.next_after_pop(txn, table, kept, direction))
            };
            match self.with_txn(next).unwrap_or(Ok(None)) {
                Ok(Some(row)) => return Ok(Some(row)),
                // A new scan will meet the same failure, if it lasts.
                Ok(None) | Err(_) => *kept = None,
            }
        }
        let mut scanner = Scanner::new(self, handle, Span::default(), direction)?;
        scanner.advance().and_then(|_| scanner.load())?;
        let row = scanner.row().map(|row| row.to_row());
        let writes =
            self.with_txn(|txn| (txn.ranges.rows(table.id) > 0).then(|| txn.writes_to(table.id)));
        if let Some((writes, trees)) = writes.flatten().zip(trees)
            && let Some((scan, next_write)) = scanner.into_parts()
        {
            *self.state.end_scans.get_or_init(Box::default)[direction as usize].lock() =
                Some(EndScan { rows: trees.rows, scan, next_write, writes });
        }
        Ok(row)
    }

    /// The next row of `kept`, if its last has been deleted as part of a range and nothing else has changed.
    fn next_after_pop(
        self,
        txn: &mut TxnState,
        table: &TableState,
        EndScan { rows, scan, next_write, writes }: &mut EndScan,
        direction: Direction,
    ) -> StorageResult<Option<Row>> {
        let popped = Key::from_slice(scan.key());
        let is_current = rows.id == table.id
            && txn.writes_to(table.id) == *writes
            && txn.ranges.contains(table.id, &popped);
        if !is_current || !scan.advance(self.store())? {
            return Ok(None);
        }
        let mut span = Span::only(&popped);
        span.stop_at(scan.key(), direction);
        if next_write.as_ref().is_some_and(|key| span.contains(key))
            || txn.ranges.contains(table.id, scan.key())
        {
            return Ok(None);
        }
        let mut row =
            Row { key: scan.key().to_vec(), value: Vec::new(), geometry: None, report: None };
        scan.read_value(self.store(), &mut row.value)?;
        txn.reads.add(Read::Span(*rows, span.clone()));
        let head = Head { key: Key::from_slice(&row.key), span, passed: usize::MAX };
        txn.shortcuts.entry(table.id).or_default().head = Some(head);
        Ok(Some(row))
    }
}
