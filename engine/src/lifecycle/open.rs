//! Creating a database, and opening one for writing.

use std::path::Path;
use std::sync::Arc;

use buddydb_access::{Forest, Pool, Stamp};
use buddydb_buffer_pool::{DataFile, LogIndex, PageSize, PageState};
use buddydb_wal::{Lease, Log, Lsn};

use super::recovery::{self, Analysis};
use super::{Engine, Parts};
use crate::catalog::{CATALOG, Catalog};
use crate::config::Config;
use crate::error::{Error, Result, StorageResult};
use crate::files::{
    COMPACTED, CONTROL, CREATING, Content, DATA, Found, LockedDirectory, NEXT_CONTROL, Replacement,
    RowCounts, missing,
};
use crate::store::{Access, Store};

/// What to do if there is no database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Open,
    Create,
}

impl Engine {
    pub fn open(config: &Config, path: &Path, mode: Mode) -> Result<Arc<Self>> {
        let page_size = check_config(config)?;
        let may_create = mode == Mode::Create;
        let (locked, content) =
            LockedDirectory::take(config, path, None, |content| match content {
                Content::Nothing if !may_create => Err(Error::NotFound { path: path.to_owned() }),
                Content::Remains => Err(Error::storage(missing(&path.join(CONTROL)))),
                Content::Nothing | Content::Database => Ok(()),
            })?;
        let engine = if content == Content::Nothing {
            let file = locked
                .begin_creation()
                .and_then(|()| locked.create_data_file(locked.data_path(), page_size));
            file.and_then(|file| Self::create(config, locked, file))
        } else {
            Self::load_for_writing(config, locked)
        };
        engine.map_err(Error::storage)
    }

    /// Makes a database of a new data file.
    pub fn create(
        config: &Config,
        locked: LockedDirectory,
        file: DataFile,
    ) -> StorageResult<Arc<Self>> {
        let log = Log::create(locked.directory.clone(), config.log_config(file.page_size()))?;
        let forest = new_forest(config, file, log, Lsn(0))?;
        forest.pool().format_new_file()?;
        assert_eq!(forest.create_tree(CATALOG.id, CATALOG.kind, PageState::Used)?, CATALOG);

        let catalog = Catalog::new(RowCounts::new());
        let store = Store::new(forest, catalog, Stamp(0), config.spill_bytes(), Access::Writable);
        let parts = Parts::new(store, config, Lsn(0), false);
        parts.checkpointer.checkpoint_at_rest(CREATING, None)?;
        Self::start(parts, config, locked, None)
    }

    fn load_for_writing(config: &Config, locked: LockedDirectory) -> StorageResult<Arc<Self>> {
        if let Ok(compaction) = Replacement::of(&locked.directory, DATA, COMPACTED) {
            compaction.discard(&locked.directory);
        }
        match Self::load(config, locked.clone(), Access::Writable) {
            Err(error) if error.is_disk_full() => {
                Self::load(config, locked.in_private(), Access::DiskFull(error))
            }
            loaded => loaded,
        }
    }

    fn load(
        config: &Config,
        mut locked: LockedDirectory,
        access: Access,
    ) -> StorageResult<Arc<Self>> {
        let Found { control, is_outdated, .. } = locked.read_control()?;
        let file = locked.open_data_file(locked.data_path())?;
        locked.sync_link_targets()?;
        let is_writable = matches!(access, Access::Writable);
        if is_outdated && is_writable {
            Lease::offer(&locked.directory, control.recover_from)?;
            // Before anything else is written: from here on, earlier releases refuse the database.
            control.write(&locked.directory, NEXT_CONTROL)?;
        }
        let log_config = config.log_config(file.page_size());
        let (from, mut analysis, mut index) =
            (control.recover_from, Analysis::new(control), LogIndex::default());
        let visit = &mut |record, payload: &[u8]| {
            index.add(&record, payload).and_then(|()| analysis.add(&record, payload))
        };
        let (log, log_end) =
            Log::open_and_visit(locked.directory.clone(), log_config, from, visit)?;
        if !is_writable {
            locked.sync_what_was_found(log_end)?;
        }
        let forest = new_forest(config, file, log, from)?;
        let latest_pages = index.latest_pages(forest.pool().stats().frames);
        let recovery = analysis.recover(&forest, index, log_end)?;

        let (catalog, has_crashed) =
            (Catalog::new(analysis.committed.counts.clone()), recovery.is_some());
        let store = analysis.committed.store(forest, catalog, config, access);
        let parts = Parts::new(store, config, from, has_crashed);
        parts.store.catalog.load_counter(&parts.store.forest)?;
        if is_writable {
            recovery::resume(&parts, has_crashed, latest_pages)?;
        }
        if is_writable && has_crashed && config.keep_log {
            // The log that is kept to be read is that of this open alone.
            parts.checkpointer.checkpoint_at_rest(NEXT_CONTROL, None)?;
        }
        Self::start(parts, config, locked, recovery)
    }
}

fn new_forest(config: &Config, file: DataFile, log: Log, from: Lsn) -> StorageResult<Forest> {
    let pending_bytes = config.pending_bytes(file.page_size());
    Ok(Forest::new(Pool::new(file, log, config.cache_bytes, from)?.holding_changes(pending_bytes)))
}

pub(super) fn check_config(config: &Config) -> Result<PageSize> {
    let invalid = |option, cause| Error::InvalidOption { option, cause };
    if config.max_attempts == 0 {
        return Err(invalid("max_attempts", "it must be at least 1"));
    }
    PageSize::new(config.page_bytes)
        .ok_or(invalid("page_bytes", "it must be a power of two from 512 to 32768"))
}
