//! Backups: copying one snapshot of an open database into a new one.

use std::path::Path;
use std::sync::Arc;

use buddydb_vfs::OsVfs;

use super::copy::DatabaseCopy;
use crate::Result;
use crate::lifecycle::Engine;
use crate::open_view::OpenView;

pub(crate) fn backup(engine: &Arc<Engine>, path: &Path) -> Result<()> {
    let (store, now, mut config) =
        (engine.store(), OpenView::snapshot(engine), engine.config.clone());
    store.ensure_open()?;
    if config.is_in_memory {
        config.vfs = Arc::new(OsVfs);
    }
    let model = (!config.is_in_memory).then_some(&*engine.home);
    let copy = DatabaseCopy::in_new_directory(&config, path, model, store.pool().page_size())?;
    copy.add_all(now.reader())?;
    copy.finish_database()
}
