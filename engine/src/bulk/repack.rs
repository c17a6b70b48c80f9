//! Rebuilding a table that has grown, as a bulk load would have built it.

use std::sync::Arc;

use super::building::Building;
use crate::catalog::TableState;
use crate::table::sealed::Handle;
use crate::txn::Op;
use crate::{Database, Result, Transaction};

/// Rows are copied in batches of about this size.
const BATCH_BYTES: usize = 1 << 20;

pub(crate) fn repack(db: &Database, name: &str) -> Result<()> {
    let store = db.store();
    store.ensure_writable()?;
    let found = db.snapshot().require_table(name)?;
    let _no_writers = found.close_gate();
    // Those who were past the gate can still make the commit fail, and the work start again.
    store.sequencer.await_all();

    let mut building = None;
    db.transact(|tx| {
        building = None;
        let old = tx.require_table(name)?;
        let new =
            building.insert(Building::new(db, store.tables.draft(&store.forest, name, old.kind)?)?);
        copy_rows(tx, db, &old, new)?;
        new.pack()?;
        new.publish(tx, Some(old))
    })?;
    building.map(Building::into_published);
    Ok(())
}

fn copy_rows(
    tx: &Transaction,
    db: &Database,
    old: &Arc<TableState>,
    new: &mut Building<'_>,
) -> Result<()> {
    let table = crate::Table(Handle { db: db.clone(), state: Arc::clone(old) });
    let (mut rows, mut bytes, mut ends) = (tx.range(&table, ..), Vec::new(), Vec::new());
    loop {
        let row = rows.next_ref().transpose()?;
        if let Some(row) = row {
            let start = bytes.len();
            bytes.extend_from_slice(row.key());
            bytes.extend_from_slice(row.stored());
            ends.push((start, start + row.key().len(), bytes.len()));
        }
        if row.is_none() || ends.len() == Building::BATCH_ROWS || bytes.len() > BATCH_BYTES {
            let op = |(start, key_end, end): (usize, usize, usize)| Op {
                table: old.id,
                key: &bytes[start..key_end],
                row: Some(&bytes[key_end..end]),
            };
            new.add(&ends.drain(..).map(op).collect::<Vec<_>>())?;
            bytes.clear();
        }
        if row.is_none() {
            return Ok(());
        }
    }
}
