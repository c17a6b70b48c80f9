//! Building a data file that needs no log.
//!
//! The tables are bulk-loaded into a database whose log is private and temporary. Its pages then
//! forget their LSNs, so the file is right under any log with the same id. Nothing refers to the
//! file until it is whole and synced, so a crash leaves no half of a copy that could pass for one.

use std::path::{Path, PathBuf};

use buddydb_access::Stamp;
use buddydb_buffer_pool::PageSize;

use crate::bulk::Building;
use crate::store::{Claim, Store};
use crate::{Database, Durability, Error, Options, Result, TableKind, View};

/// A copy is written in order, so a larger cache would gain it little.
const MOST_CACHE_BYTES: usize = 64 << 20;

pub(super) struct Copy {
    db: Database,
    draft: Draft,
}

/// A file that is removed unless it has been put to use, so that a failure gives its space back.
pub(super) struct Draft {
    claim: Claim,
    file: PathBuf,
    is_in_use: bool,
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_in_use {
            // If that fails, the next open or the next copy tries again.
            let _ = self.claim.directory.vfs.remove(&self.file);
        }
    }
}

impl Copy {
    /// Begins a new database in the directory `path`, which is missing or empty. It takes the owner
    /// and the permissions of the database at `model`.
    pub fn in_new_directory(
        options: &Options,
        path: &Path,
        model: Option<&Path>,
        page_size: PageSize,
    ) -> Result<Self> {
        let claim = Claim::vacant(options, path, model)?;
        Self::new(options, claim.clone(), claim.data_path(), page_size)
    }

    /// Begins a copy in `file`.
    pub fn new(
        options: &Options,
        claim: Claim,
        file: PathBuf,
        page_size: PageSize,
    ) -> Result<Self> {
        let options =
            options.clone().read_only(false).keep_log(false).durability(Durability::Deferred);
        let options = Options { cache_bytes: options.cache_bytes.min(MOST_CACHE_BYTES), ..options };
        let private = claim.in_private();
        let draft = Draft { claim, file, is_in_use: false };
        let data = draft.claim.create_data_file(draft.file.clone(), page_size);
        let store = data.and_then(|data| Store::create(&options, private, data));
        Ok(Self { db: Database::new(store.map_err(Error::storage)?)?, draft })
    }

    /// Adds a table, whose rows `fill` gives in key order.
    pub fn add_table(
        &self,
        name: &str,
        kind: TableKind,
        fill: impl FnOnce(&mut Building<'_>) -> Result<()>,
    ) -> Result<()> {
        let store = self.db.store();
        let mut building = Building::new(&self.db, store.tables.draft(&store.forest, name, kind)?)?;
        fill(&mut building)?;
        building.pack()?;
        self.db.transact(|tx| building.publish(tx, None))?;
        building.into_published();
        Ok(())
    }

    /// Adds every table that `view` sees.
    pub fn add_all(&self, view: &View) -> Result<()> {
        view.tables()?.into_iter().try_for_each(|table| {
            let source = view.open(&table.name)?;
            self.add_table(&table.name, table.kind, |building| building.copy(view, &source))
        })
    }

    /// Makes the data file durable, and returns it with the last stamp that it may hold.
    pub fn finish_file(self) -> Result<(Draft, Stamp)> {
        let Self { db, draft } = self;
        let last_stamp = db.store().sequencer.last();
        db.close()?;
        let file = draft.claim.open_data_file(draft.file.clone());
        file.and_then(|file| file.forget_log()).map_err(Error::storage)?;
        Ok((draft, last_stamp))
    }

    /// Makes the directory a database that was closed cleanly.
    pub fn finish_database(self) -> Result<()> {
        let (options, page_size) =
            (self.db.store().options.clone(), self.db.store().pool().page_size());
        let (mut draft, last_stamp) = self.finish_file()?;
        let adopted = draft.claim.adopt_data_file(&options, page_size, last_stamp);
        // The control file may be in place even if that failed.
        draft.is_in_use = adopted.is_ok() || !draft.claim.is_unfinished();
        adopted.map_err(Error::storage)
    }
}
