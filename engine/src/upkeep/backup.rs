//! Backups.

use std::path::Path;

use buddydb_vfs::OsVfs;

use super::copy::Copy;
use crate::{Database, Result};

impl Database {
    /// Copies the database, as it is now, into the directory `path`, which is missing or empty.
    ///
    /// Reads and writes go on meanwhile. The copy is an ordinary database, with full pages, and is
    /// durable when this returns; until then it cannot be opened, and another backup may take its
    /// place. That of a database [in memory](crate::Options::in_memory) is written to disk. Any
    /// other takes the owner and the permissions of the original.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path().join("monday.db");
    /// let db = buddydb::Options::new().in_memory()?;
    /// db.create_table("drivers")?.put("d17", "on duty")?;
    /// db.backup(&path)?;
    /// assert!(buddydb::Database::open(&path)?.open_table("drivers")?.get("d17")?.is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::DatabaseExists`](crate::Error::DatabaseExists) or
    /// [`Error::NotADatabase`](crate::Error::NotADatabase) if the path is taken, and
    /// [`Error::Locked`](crate::Error::Locked) if another copy is being made there.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let (store, now) = (self.store(), self.snapshot());
        store.ensure_open()?;
        let options = match store.options.clone() {
            options if options.is_in_memory => options.vfs(OsVfs),
            options => options,
        };
        let model = (!options.is_in_memory).then_some(&*store.home);
        let copy =
            Copy::in_new_directory(&options, path.as_ref(), model, store.pool().page_size())?;
        copy.add_all(&now)?;
        copy.finish_database()
    }
}
