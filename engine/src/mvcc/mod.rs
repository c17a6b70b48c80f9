//! Multi-version concurrency control: which snapshots are open, and the old versions of records
//! that they still need.
//!
//! A leaf holds only the newest version of a record. A snapshot that finds one too new for it looks
//! in [`Versions`], and if that has nothing, the key did not exist.

mod dead_spans;
mod memtable;
mod purge_log;
mod snapshots;
mod tombstones;
mod versions;

use buddydb_access::Stamp;
use buddydb_sync::{AtomicU64, Ordering};
use buddydb_wal::{Directory, Lsn};
use crossbeam_utils::CachePadded;

pub(crate) use purge_log::Place;
pub(crate) use snapshots::{LiveSnapshots, Registration};
pub(crate) use tombstones::{Covering, Unswept};

use self::dead_spans::DeadSpans;
use self::purge_log::PurgeLog;
use self::snapshots::Snapshots;
use self::tombstones::Tombstones;
use self::versions::Versions;
use crate::error::StorageResult;

#[derive(Debug)]
pub(crate) struct Mvcc {
    visible: CachePadded<Visible>,
    snapshots: Snapshots,
    pub versions: Versions,
    pub dead_spans: DeadSpans,
    pub purge_log: PurgeLog,
    pub tombstones: Tombstones,
}

#[derive(Debug)]
struct Visible {
    stamp: AtomicU64,
    /// The commits up to that stamp have all their records before this. It moves first.
    lsn: AtomicU64,
}

impl Mvcc {
    pub fn new(visible: Stamp, budget_bytes: usize) -> Self {
        let visible = Visible { stamp: AtomicU64::new(visible.0), lsn: AtomicU64::new(0) }.into();
        let (snapshots, versions) = (Snapshots::new(), Versions::new(budget_bytes));
        Self {
            visible,
            snapshots,
            versions,
            dead_spans: DeadSpans::default(),
            purge_log: PurgeLog::default(),
            tombstones: Tombstones::default(),
        }
    }

    /// Every commit up to this one has ended, and is as durable as it asked to be.
    #[inline]
    pub fn visible(&self) -> Stamp {
        Stamp(self.visible.stamp.load(Ordering::Acquire))
    }

    /// The log up to here has every commit that a snapshot sees.
    pub fn visible_lsn(&self) -> Lsn {
        Lsn(self.visible.lsn.load(Ordering::Relaxed))
    }

    /// Makes the commits up to `stamp` visible. One thread calls it at a time.
    #[inline]
    pub fn publish(&self, stamp: Stamp, lsn: Lsn) {
        self.visible.lsn.store(lsn.max(self.visible_lsn()).0, Ordering::Relaxed);
        self.visible.stamp.store(stamp.0, Ordering::Release);
    }

    /// Opens a snapshot, which [`Mvcc::release`] closes.
    #[inline]
    pub fn register(&self) -> Registration {
        self.snapshots.register(|| self.visible())
    }

    #[inline]
    pub fn release(&self, snapshot: &Registration) {
        self.snapshots.release(snapshot);
    }

    /// No snapshot is, or will be, older than this.
    pub fn horizon(&self) -> Stamp {
        self.snapshots.horizon(self.visible())
    }

    pub fn live(&self) -> LiveSnapshots {
        self.snapshots.live(self.visible())
    }

    /// Runs `read` with a snapshot open at the stamp that it is given.
    #[inline]
    pub fn with_snapshot<R>(&self, read: impl FnOnce(Stamp) -> R) -> R {
        struct Scoped<'m>(&'m Mvcc, Registration);
        impl Drop for Scoped<'_> {
            #[inline]
            fn drop(&mut self) {
                self.0.release(&self.1);
            }
        }
        let snapshot = Scoped(self, self.register());
        read(snapshot.1.stamp)
    }

    /// Drops the old versions that nobody can see; see [`Versions::trim`].
    pub fn trim(&self, all: bool, directory: &Directory) -> StorageResult<()> {
        self.versions.trim(all, directory, || self.live())
    }
}
