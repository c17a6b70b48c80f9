//! Deleting many rows of an ordered table as one range, at a cost for each leaf and not for each row.

use std::sync::Arc;

use buddydb_access::Tree;

use super::ReadView;
use super::stored::Census;
use crate::Result;
use crate::catalog::TableState;
use crate::error::StorageResult;
use crate::key_range::{Direction, Span};
use crate::spill::Look;
use crate::txn::{Read, TxnState};

impl ReadView<'_> {
    /// Deletes the snapshot's rows in `span`, if it has at least `least`. Returns how many rows
    /// the transaction saw there; its own are still to be deleted.
    pub fn delete_as_range(
        self,
        handle: &Arc<TableState>,
        mut span: Span,
        least: usize,
    ) -> Result<Option<u64>> {
        let (table, Some(trees)) = self.resolve(handle)? else { return Ok(None) };
        if table.space.is_some() || self.with_txn(|txn| txn.ranges.has_room()) != Some(true) {
            return Ok(None);
        }
        span.fit_to(table.max_key_bytes);
        let counted = self.with_txn(|txn| self.survey(txn, trees.rows, &span)).transpose();
        let (Census { rows: stored, leaves }, has_own) =
            self.store().with_context(table, counted)?.unwrap_or_default();
        // The sweep need not visit the leaves at either end that an old snapshot keeps.
        let Some(mut deleted) = leaves.filter(|_| stored >= least as u64) else { return Ok(None) };
        deleted.intersect(&span);
        let seen = if has_own { self.scan_count(handle, span.clone())? } else { stored };
        self.with_txn(|txn| {
            txn.reads.add(Read::Span(trees.rows, span));
            txn.reads.rows += stored as usize;
            txn.ranges.add(trees.rows, deleted, stored);
            txn.note_written(table.id);
            if let Some(shortcuts) = txn.shortcuts.get_mut(&table.id) {
                (shortcuts.rows, shortcuts.head) = (None, None);
            }
        });
        Ok(Some(seen))
    }

    /// The snapshot's rows in `span` that no range has deleted yet, and whether the
    /// transaction has written a key there.
    fn survey(self, txn: &mut TxnState, rows: Tree, span: &Span) -> StorageResult<(Census, bool)> {
        let (mut rest, mut stored) = (span.clone(), Census::default());
        while let Some(gap) = txn.ranges.take_gap(rows.id, &mut rest, Direction::Up) {
            self.count_stored_in(rows, gap, &mut stored)?;
        }
        let own = txn.writes.nearest(rows.id, Some(Look::From(&span.from)))?;
        Ok((stored, own.is_some_and(|own| span.contains(&own.key))))
    }
}
