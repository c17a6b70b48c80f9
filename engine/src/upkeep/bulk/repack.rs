//! Rebuilding a table that has grown, as a bulk load would have built it.

use std::sync::Arc;

use super::builder::TableBuilder;
use crate::Result;
use crate::lifecycle::Engine;
use crate::open_view::{OpenView, transact};
use crate::sequencer::Scope;

pub(crate) fn repack(engine: &Arc<Engine>, name: &str) -> Result<()> {
    loop {
        engine.ensure_writable()?;
        let found = OpenView::snapshot(engine).reader().require_table(name)?;
        let _no_writers = engine.hold_back(Scope::Table(found.id))?;
        // If we waited for another repack, the writers now use its table.
        if !found.is_dropped_by(engine.store().mvcc.visible()) {
            return rebuild(engine, name);
        }
    }
}

fn rebuild(engine: &Arc<Engine>, name: &str) -> Result<()> {
    let (store, mut builder) = (engine.store(), None);
    transact(engine, |mut tx| {
        builder = None;
        let old = tx.reader().require_table(name)?;
        let table = store.catalog.draft(&store.forest, name, old.definition())?;
        let new = builder.insert(TableBuilder::new(engine, table)?);
        new.copy(tx.reader(), &old)?;
        new.pack()?;
        new.publish_in(&mut tx, Some(old)).map(|()| (tx, ()))
    })?;
    builder.map(TableBuilder::into_published);
    Ok(())
}
