//! Building a data file that needs no log.
//!
//! The tables are bulk-loaded into a database whose log is private and temporary. Its pages then
//! forget their LSNs, so the file is right under any log with the same id. Nothing refers to the
//! file until it is whole and synced, so a crash leaves no half of a copy that could pass for one.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_buffer_pool::PageSize;

use super::bulk::TableBuilder;
use crate::config::Config;
use crate::files::{LockedDirectory, RowCounts};
use crate::lifecycle::Engine;
use crate::query::ReadView;
use crate::table_kind::Definition;
use crate::{Durability, Error, Result};

/// A copy is written in order, so a larger cache would gain it little.
const MOST_CACHE_BYTES: usize = 64 << 20;

pub(super) struct DatabaseCopy {
    engine: Arc<Engine>,
    draft: Draft,
}

/// A file that is removed unless it has been put to use, so that a failure gives its space back.
pub(super) struct Draft {
    locked: LockedDirectory,
    file: PathBuf,
    is_in_use: bool,
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_in_use {
            // If that fails, the next open or the next copy tries again.
            let _ = self.locked.directory.vfs.remove(&self.file);
        }
    }
}

impl DatabaseCopy {
    /// Begins a new database in the directory `path`, which is missing or empty. It takes the owner
    /// and the permissions of the database at `model`.
    pub fn in_new_directory(
        config: &Config,
        path: &Path,
        model: Option<&Path>,
        page_size: PageSize,
    ) -> Result<Self> {
        let locked = LockedDirectory::vacant(config, path, model)?;
        Self::new(config, locked.clone(), locked.data_path(), page_size)
    }

    /// Begins a copy in `file`.
    pub fn new(
        config: &Config,
        locked: LockedDirectory,
        file: PathBuf,
        page_size: PageSize,
    ) -> Result<Self> {
        let config = Config {
            read_only: false,
            keep_log: false,
            durability: Durability::Deferred,
            cache_bytes: config.cache_bytes.min(MOST_CACHE_BYTES),
            ..config.clone()
        };
        let private = locked.in_private();
        let draft = Draft { locked, file, is_in_use: false };
        let data = draft.locked.create_data_file(draft.file.clone(), page_size);
        let engine = data.and_then(|data| Engine::create(&config, private, data));
        Ok(Self { engine: engine.map_err(Error::storage)?, draft })
    }

    /// Adds a table, whose rows `fill` gives in key order.
    pub fn add_table(
        &self,
        name: &str,
        definition: Definition,
        fill: impl FnOnce(&mut TableBuilder<'_>) -> Result<()>,
    ) -> Result<()> {
        let store = self.engine.store();
        let mut builder =
            TableBuilder::new(&self.engine, store.catalog.draft(&store.forest, name, definition)?)?;
        fill(&mut builder)?;
        builder.pack()?;
        builder.publish().map(drop)
    }

    /// Adds every table that `view` sees.
    pub fn add_all(&self, view: ReadView<'_>) -> Result<()> {
        view.tables()?.into_iter().try_for_each(|table| {
            let source = view.open(&table.name)?;
            self.add_table(&table.name, source.definition(), |builder| builder.copy(view, &source))
        })
    }

    /// Makes the data file durable, and returns it with the last stamp that it may hold, and
    /// the counts of its rows.
    pub fn finish_file(self) -> Result<(Draft, Stamp, RowCounts)> {
        let Self { engine, draft } = self;
        let last_stamp = engine.parts.sequencer.last();
        let counts = engine.store().catalog.counts_at(last_stamp);
        engine.close().map_err(Error::storage)?;
        let file = draft.locked.open_data_file(draft.file.clone());
        file.and_then(|file| file.forget_log(engine.store().pool().lsn_table()))
            .map_err(Error::storage)?;
        Ok((draft, last_stamp, counts))
    }

    /// Makes the directory a database that was closed cleanly.
    pub fn finish_database(self) -> Result<()> {
        let (config, page_size) =
            (self.engine.config.clone(), self.engine.store().pool().page_size());
        let (mut draft, last_stamp, counts) = self.finish_file()?;
        let adopted = draft.locked.adopt_data_file(&config, page_size, last_stamp, counts);
        // The control file may be in place even if that failed.
        draft.is_in_use = adopted.is_ok() || !draft.locked.is_unfinished();
        adopted.map_err(Error::storage)
    }
}
