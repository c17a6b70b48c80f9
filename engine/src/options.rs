//! How a database is opened.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use buddydb_buffer_pool::PageSize;
use buddydb_vfs::{MemoryVfs, OsVfs, Vfs};
use buddydb_wal::Config;

use crate::store::{Mode, Store};
use crate::{Database, Result};

/// How far a commit has got when it returns.
///
/// At every level a crash loses only commits that were not synced, each of them whole, and never
/// one that a surviving commit could have read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Durability {
    /// On the disk: it survives a power loss.
    #[default]
    Synced,
    /// With the operating system: it survives the process. It is synced as a `Deferred` one is.
    Written,
    /// In memory. It is synced within [`Options::sync_interval`], or by [`Database::sync`].
    Deferred,
}

/// What a transaction is protected from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Isolation {
    /// Transactions behave as if run one at a time. A commit fails if anything that the
    /// transaction *read* has changed: a key, a range or what a query searched.
    #[default]
    Serializable,
    /// A commit fails only if a key that the transaction *wrote* has changed. Write skew can occur.
    Snapshot,
}

/// Opens a database with other than the default settings.
///
/// ```
/// use buddydb::{Durability, Options};
///
/// let db = Options::new().cache_bytes(16 << 20).durability(Durability::Written).in_memory()?;
/// assert!(db.tables()?.is_empty());
/// # Ok::<(), buddydb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) cache_bytes: usize,
    pub(crate) page_bytes: usize,
    pub(crate) checkpoint_bytes: Option<u64>,
    pub(crate) read_only: bool,
    pub(crate) keep_log: bool,
    pub(crate) durability: Durability,
    pub(crate) isolation: Isolation,
    pub(crate) sync_interval: Duration,
    pub(crate) max_attempts: u32,
    pub(crate) vfs: Arc<dyn Vfs>,
    pub(crate) is_in_memory: bool,
    // Only `testing` sets the rest.
    pub(crate) background_threads: bool,
    pub(crate) seed: Option<u64>,
    pub(crate) spill_bytes: Option<usize>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cache_bytes: 256 << 20,
            page_bytes: 8 << 10,
            checkpoint_bytes: None,
            read_only: false,
            keep_log: false,
            durability: Durability::default(),
            isolation: Isolation::default(),
            sync_interval: Duration::from_secs(1),
            max_attempts: 100,
            vfs: Arc::new(OsVfs),
            is_in_memory: false,
            background_threads: true,
            seed: None,
            spill_bytes: None,
        }
    }
}

impl Options {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The memory for cached pages: 256 MiB by default, and at least 16 pages. It is taken as it is
    /// needed. Each transaction's writes, and the old versions that snapshots need, may take a
    /// quarter as much again, from 1 MiB to 1 GiB, before they spill to disk.
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// The page size of a new database: a power of two from 512 bytes to 32 KiB, and 8 KiB by
    /// default. An existing database keeps its own. A key takes at most an eighth of a page.
    ///
    /// A page smaller than the disk's sector, which is often 4 KiB, can be damaged by a power loss
    /// while its neighbour is written: keep such sizes for tests.
    pub fn page_bytes(self, page_bytes: usize) -> Self {
        Self { page_bytes, ..self }
    }

    /// How much is logged before a checkpoint starts. By default that is four times the size of the
    /// data file, from 4 MiB to 256 MiB. Less makes the log smaller and recovery quicker, and writes
    /// each page more often. On a disk that is nearly full, checkpoints come sooner in any case.
    pub fn checkpoint_bytes(self, checkpoint_bytes: u64) -> Self {
        Self { checkpoint_bytes: Some(checkpoint_bytes), ..self }
    }

    /// Opens the database for reading, beside any other readers, and changes none of its files.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Makes a close leave the log since the last checkpoint, for [`Options::read_log`]. Every commit
    /// is synced all the same. The next open replays that log, as it would after a crash.
    pub fn keep_log(self, keep_log: bool) -> Self {
        Self { keep_log, ..self }
    }

    /// The durability of a commit that does not [choose its own](crate::Transaction::set_durability).
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability, ..self }
    }

    /// The isolation of a transaction that does not [choose its own](crate::Transaction::set_isolation).
    pub fn isolation(self, isolation: Isolation) -> Self {
        Self { isolation, ..self }
    }

    /// How long a commit that is not `Synced` waits for its sync to start: 1 s by default.
    pub fn sync_interval(self, sync_interval: Duration) -> Self {
        Self { sync_interval, ..self }
    }

    /// How often [`Database::transact`] runs a transaction before it gives up: 100 by default,
    /// and at least 1.
    pub fn max_attempts(self, max_attempts: u32) -> Self {
        Self { max_attempts, ..self }
    }

    /// The file system to use in place of the operating system's.
    pub fn vfs(self, vfs: impl Vfs + 'static) -> Self {
        Self { vfs: Arc::new(vfs), ..self }
    }

    /// Opens the database in the directory `path`, or creates one if the directory is missing or empty.
    ///
    /// # Errors
    ///
    /// As [`Options::open`], but [`Error::NotFound`](crate::Error::NotFound) only if
    /// [`read_only`](Options::read_only), which never creates.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<Database> {
        Database::new(Store::open(self, path.as_ref(), Mode::Create)?)
    }

    /// Opens the database in the directory `path`. It never creates one.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`](crate::Error::NotFound) if the directory is missing or empty, and
    /// [`Error::NotADatabase`](crate::Error::NotADatabase) if the path holds something else.
    /// [`Error::Locked`](crate::Error::Locked) beside a writer, or for a writer beside readers.
    /// [`Error::InvalidOption`](crate::Error::InvalidOption),
    /// [`Error::NewerFormat`](crate::Error::NewerFormat), [`Error::Damaged`](crate::Error::Damaged)
    /// or [`Error::Io`](crate::Error::Io).
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        Database::new(Store::open(self, path.as_ref(), Mode::Open)?)
    }

    /// Creates a database that lives in memory, and is gone when it is closed.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidOption`](crate::Error::InvalidOption), or
    /// [`Error::NotFound`](crate::Error::NotFound) if [`read_only`](Options::read_only).
    pub fn in_memory(&self) -> Result<Database> {
        Self { is_in_memory: true, ..self.clone() }.vfs(MemoryVfs::new()).create("memory")
    }

    /// The sizes of the log, for pages of this size.
    pub(crate) fn log_config(&self, page_size: PageSize) -> Config {
        let most = self.checkpoint_bytes.unwrap_or(256 << 20);
        let most = if self.is_in_memory { most.min(16 << 20) } else { most };
        // A log that is kept to be read should not be cut early.
        let least = if self.checkpoint_bytes.is_some() || self.keep_log { most } else { 4 << 20 };
        // A split that reaches the root logs two or three pages for each level.
        let action_bytes = 16 * page_size.bytes() as u64;
        Config { action_bytes, min_cycle_bytes: least, max_cycle_bytes: most }
    }

    /// The memory for one transaction's writes, and for old versions.
    pub(crate) fn spill_bytes(&self) -> usize {
        self.spill_bytes.unwrap_or((self.cache_bytes / 4).clamp(1 << 20, 1 << 30))
    }
}
