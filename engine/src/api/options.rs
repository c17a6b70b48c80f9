//! [`Options`]: the settings with which a database is opened.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use buddydb_vfs::{MemoryVfs, Vfs};

use crate::config::Config;
use crate::lifecycle::{Mode, Opened};
use crate::{
    Compaction, Database, Durability, Isolation, LogRecords, Readers, Result, Salvage, upkeep,
};

/// Opens a database with other than the default settings.
///
/// ```
/// use buddydb::{Durability, Options};
///
/// let db = Options::new().cache_bytes(16 << 20).durability(Durability::Written).in_memory()?;
/// assert!(db.tables()?.is_empty());
/// # Ok::<(), buddydb::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options(pub(crate) Config);

impl Options {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The memory for cached pages: 256 MiB by default, and at least 16 pages. It is taken as it is
    /// needed. Each transaction's writes, and the old versions that snapshots need, may take a
    /// quarter as much again, from 1 MiB to 1 GiB, before they spill to disk. A writer whose data outgrows
    /// the cache takes up to twice as much again, and at most 56 MiB, for the changes of pages that it evicts.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self(Config { cache_bytes, ..self.0 })
    }

    /// The page size of a new database: a power of two from 512 bytes to 32 KiB, and 8 KiB by
    /// default. An existing database keeps its own. A key takes at most an eighth of a page.
    ///
    /// A page smaller than the disk's sector, which is often 4 KiB, can be damaged by a power loss
    /// while its neighbour is written: keep such sizes for tests.
    pub fn page_bytes(self, page_bytes: usize) -> Self {
        Self(Config { page_bytes, ..self.0 })
    }

    /// How much is logged before a checkpoint starts. By default that is four times the size of the
    /// data file, from 4 MiB to 256 MiB. Less makes the log smaller and recovery quicker, and writes
    /// each page more often. On a disk that is nearly full, checkpoints come sooner in any case.
    pub fn checkpoint_bytes(self, checkpoint_bytes: u64) -> Self {
        Self(Config { checkpoint_bytes: Some(checkpoint_bytes), ..self.0 })
    }

    /// Opens the database for reading, beside its writer and any other readers, and changes none of
    /// its files. It shows the database as it was at the open, until [`Database::refresh`].
    pub fn read_only(self, read_only: bool) -> Self {
        Self(Config { read_only, ..self.0 })
    }

    /// The most memory for the commits that wait for one [`Subscription`](crate::Subscription): 16 MiB by
    /// default. One that needs more ends with [`Error::FellBehind`](crate::Error::FellBehind).
    pub fn watch_bytes(self, watch_bytes: usize) -> Self {
        Self(Config { watch_bytes, ..self.0 })
    }

    /// How long opening waits for another writer to close the database, and compaction for its
    /// readers too, before it fails with [`Error::Locked`](crate::Error::Locked). By default it does not
    /// wait, and with [`Duration::MAX`] it waits for ever.
    pub fn lock_timeout(self, lock_timeout: Duration) -> Self {
        Self(Config { lock_timeout, ..self.0 })
    }

    /// The most log that a writer keeps for [read-only](Options::read_only) opens, beyond what it needs
    /// itself. By default that is four times the size of the data file, and at least 1 GiB. On a disk that
    /// is nearly full it keeps none. A reader that needs more gets
    /// [`Error::LeaseExpired`](crate::Error::LeaseExpired).
    pub fn reader_log_bytes(self, bytes: u64) -> Self {
        Self(Config { reader_log_bytes: Some(bytes), ..self.0 })
    }

    /// Makes a close leave the log since the last checkpoint, for [`Database::read_log`]. Every commit
    /// is synced all the same. The next open replays that log, as it would after a crash.
    pub fn keep_log(self, keep_log: bool) -> Self {
        Self(Config { keep_log, ..self.0 })
    }

    /// The durability of a commit that does not [choose its own](crate::Transaction::set_durability).
    pub fn durability(self, durability: Durability) -> Self {
        Self(Config { durability, ..self.0 })
    }

    /// The isolation of a transaction that does not [choose its own](crate::Transaction::set_isolation).
    pub fn isolation(self, isolation: Isolation) -> Self {
        Self(Config { isolation, ..self.0 })
    }

    /// How long a commit that is not `Synced` waits for its sync to start: 1 s by default.
    pub fn sync_interval(self, sync_interval: Duration) -> Self {
        Self(Config { sync_interval, ..self.0 })
    }

    /// How often [`Database::transact`] runs a transaction before it gives up: 100 by default,
    /// and at least 1.
    pub fn max_attempts(self, max_attempts: u32) -> Self {
        Self(Config { max_attempts, ..self.0 })
    }

    /// The file system to use in place of the operating system's.
    pub fn vfs(self, vfs: impl Vfs + 'static) -> Self {
        Self(Config { vfs: Arc::new(vfs), ..self.0 })
    }

    /// Opens the database in the directory `path`, or creates one if the directory is missing or empty.
    ///
    /// # Errors
    ///
    /// As [`Options::open`], but [`Error::NotFound`](crate::Error::NotFound) only if
    /// [`read_only`](Options::read_only), which never creates.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<Database> {
        Opened::open(&self.0, path.as_ref(), Mode::Create).map(Database)
    }

    /// Opens the database in the directory `path`. It never creates one.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`](crate::Error::NotFound) if the directory is missing or empty, and
    /// [`Error::NotADatabase`](crate::Error::NotADatabase) if the path holds something else.
    /// [`Error::Locked`](crate::Error::Locked) for a writer beside another.
    /// [`Error::InvalidOption`](crate::Error::InvalidOption),
    /// [`Error::NewerFormat`](crate::Error::NewerFormat), [`Error::Damaged`](crate::Error::Damaged)
    /// or [`Error::Io`](crate::Error::Io).
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        Opened::open(&self.0, path.as_ref(), Mode::Open).map(Database)
    }

    /// Creates a database that lives in memory, and is gone when it is closed.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidOption`](crate::Error::InvalidOption), or
    /// [`Error::NotFound`](crate::Error::NotFound) if [`read_only`](Options::read_only).
    pub fn in_memory(&self) -> Result<Database> {
        Self(Config { is_in_memory: true, ..self.0.clone() }).vfs(MemoryVfs::new()).create("memory")
    }

    /// [`Database::compact`], with these settings.
    pub fn compact(&self, path: impl AsRef<Path>) -> Result<Compaction> {
        upkeep::compact(&self.0, path.as_ref())
    }

    /// [`Database::read_log`], with these settings.
    pub fn read_log(&self, path: impl AsRef<Path>) -> Result<LogRecords> {
        upkeep::read_log(&self.0, path.as_ref())
    }

    /// [`Database::readers`], with these settings.
    pub fn readers(&self, path: impl AsRef<Path>) -> Result<Readers> {
        upkeep::readers(&self.0, path.as_ref())
    }

    /// [`Database::salvage`], with these settings.
    pub fn salvage(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<Salvage> {
        upkeep::salvage(&self.0, from.as_ref(), to.as_ref())
    }
}
