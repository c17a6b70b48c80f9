//! Rebuilding a table that has grown, as a bulk load would have built it.

use std::sync::Arc;

use super::building::Building;
use crate::table::sealed::Handle;
use crate::{Database, Result};

pub(crate) fn repack(db: &Database, name: &str) -> Result<()> {
    let store = db.store();
    loop {
        store.ensure_writable()?;
        let found = db.snapshot().require_table(name)?;
        let _no_writers = found.close_gate();
        // Those who were past the gate can still make the commit fail, and the work start again.
        store.sequencer.await_all();
        // If we waited for another repack, the writers now use its table's gate.
        if !found.is_dropped_by(store.sequencer.visible()) {
            return rebuild(db, name);
        }
    }
}

fn rebuild(db: &Database, name: &str) -> Result<()> {
    let (store, mut building) = (db.store(), None);
    db.transact(|tx| {
        building = None;
        let old = tx.require_table(name)?;
        let new =
            building.insert(Building::new(db, store.tables.draft(&store.forest, name, old.kind)?)?);
        new.copy(tx, &Handle { db: db.clone(), state: Arc::clone(&old) })?;
        new.pack()?;
        new.publish(tx, Some(old))
    })?;
    building.map(Building::into_published);
    Ok(())
}
