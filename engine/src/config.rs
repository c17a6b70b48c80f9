//! The settings of an open database. Users choose them through `Options`.

use std::sync::Arc;
use std::time::Duration;

use buddydb_buffer_pool::{MIN_FRAMES, PageSize};
use buddydb_vfs::{OsVfs, Vfs};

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
    /// In memory. It is synced within [`sync_interval`](crate::Options::sync_interval), or by
    /// [`Database::sync`](crate::Database::sync).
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

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub cache_bytes: usize,
    pub page_bytes: usize,
    pub checkpoint_bytes: Option<u64>,
    pub read_only: bool,
    pub keep_log: bool,
    pub lock_timeout: Duration,
    pub reader_log_bytes: Option<u64>,
    pub durability: Durability,
    pub isolation: Isolation,
    pub sync_interval: Duration,
    pub max_attempts: u32,
    pub watch_bytes: usize,
    pub vfs: Arc<dyn Vfs>,
    pub is_in_memory: bool,
    // Only `testing` sets the rest.
    pub background_threads: bool,
    pub seed: Option<u64>,
    pub spill_bytes: Option<usize>,
    pub pending_bytes: Option<usize>,
    /// How many writes make a commit large, or rows read a validation.
    pub large_commit: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            cache_bytes: 256 << 20,
            page_bytes: 8 << 10,
            checkpoint_bytes: None,
            read_only: false,
            keep_log: false,
            lock_timeout: Duration::ZERO,
            reader_log_bytes: None,
            durability: Durability::default(),
            isolation: Isolation::default(),
            sync_interval: Duration::from_secs(1),
            max_attempts: 100,
            watch_bytes: 16 << 20,
            vfs: Arc::new(OsVfs),
            is_in_memory: false,
            background_threads: true,
            seed: None,
            spill_bytes: None,
            pending_bytes: None,
            large_commit: 4096,
        }
    }
}

impl Config {
    /// The sizes of the log, for pages of this size.
    pub fn log_config(&self, page_size: PageSize) -> buddydb_wal::Config {
        let most = self.checkpoint_bytes.unwrap_or(256 << 20);
        let most = if self.is_in_memory { most.min(16 << 20) } else { most };
        // A log that is kept to be read should not be cut early.
        let least = if self.checkpoint_bytes.is_some() || self.keep_log { most } else { 4 << 20 };
        // A split that reaches the root logs two or three pages for each level.
        let action_bytes = 16 * page_size.bytes() as u64;
        buddydb_wal::Config {
            action_bytes,
            min_cycle_bytes: least,
            max_cycle_bytes: most,
            lease_bytes: self.reader_log_bytes,
        }
    }

    /// The memory for the changes of pages that are evicted without being written.
    pub fn pending_bytes(&self, page_size: PageSize) -> usize {
        let cache_bytes = self.cache_bytes.max(MIN_FRAMES * page_size.bytes());
        self.pending_bytes.unwrap_or(cache_bytes.saturating_mul(2).min(56 << 20))
    }

    /// From this many rows on, a deletion is made by a range tombstone.
    #[inline]
    pub fn least_range_rows(&self) -> usize {
        self.large_commit.div_ceil(4)
    }

    /// The memory for one transaction's writes, and for old versions.
    pub fn spill_bytes(&self) -> usize {
        self.spill_bytes.unwrap_or((self.cache_bytes / 4).clamp(1 << 20, 1 << 30))
    }
}
