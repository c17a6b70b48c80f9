//! An open database, behind its public handle: the files, and the work that keeps them in order.

mod background;
mod checkpoint;
mod claim;
mod close;
mod control;
mod database_vfs;
mod open;
mod recovery;
mod replacement;
mod temporary;
mod tidy;
mod wreck;

use buddydb_access::{Forest, Pool, Stamp};
use buddydb_vfs::seam::{AtomicBool, Mutex, Ordering, Process, Signal};
use buddydb_wal::Log;
use crossbeam_utils::CachePadded;

pub(crate) use background::Background;
pub use background::Job;
pub(crate) use claim::{Claim, DATA};
pub(crate) use open::Mode;
pub(crate) use replacement::Replacement;
pub(crate) use tidy::Garbage;
pub(crate) use wreck::Wreck;

use self::checkpoint::Checkpoints;
use self::tidy::Janitor;
use crate::catalog::{TableState, Tables};
use crate::error::Stored;
use crate::mvcc::{Registration, Snapshots, Versions};
use crate::txn::{Rollbacks, Sequencer, Turns};
use crate::{Error, Options, Recovery, Result};

/// Whether the files may be written.
#[derive(Debug)]
enum Access {
    Writable,
    ReadOnly,
    /// Opening found no room, and recovered into a private overlay.
    DiskFull(buddydb_wal::Error),
}

pub(crate) struct Store {
    pub forest: Forest,
    pub tables: Tables,
    pub sequencer: Sequencer,
    pub turns: Turns,
    pub rollbacks: Rollbacks,
    pub snapshots: Snapshots,
    pub versions: Versions,
    pub checkpoints: Checkpoints,
    pub janitor: Janitor,
    /// Raised by a commit that returns before it is synced.
    pub unsynced: CachePadded<Signal>,
    rest_wanted: Signal,
    pub options: Options,
    pub recovery: Option<Recovery>,
    access: Access,
    closed: AtomicBool,
    process: Process,
    /// Keeps the directory locked, until the database is closed.
    claim: Mutex<Option<Claim>>,
    /// Where the database is, wherever the process goes.
    pub home: std::path::PathBuf,
}

impl Store {
    #[inline]
    pub fn pool(&self) -> &Pool {
        self.forest.pool()
    }

    #[inline]
    pub fn log(&self) -> &Log {
        self.pool().log()
    }

    /// Keeps the directory locked beyond the close, which has not happened yet.
    pub fn claim(&self) -> Claim {
        self.claim.lock().clone().expect("the database is open")
    }

    #[inline]
    pub fn ensure_open(&self) -> Result<()> {
        match (self.process.is_current(), self.closed.load(Ordering::Acquire)) {
            (true, false) => Ok(()),
            (true, true) => Err(Error::Closed),
            (false, _) => Err(Error::Forked),
        }
    }

    #[inline]
    pub fn ensure_writable(&self) -> Result<()> {
        self.ensure_open()?;
        match &self.access {
            Access::Writable => self
                .log()
                .ensure_running()
                .and_then(|()| self.finish_rollbacks())
                .map_err(Error::storage),
            Access::ReadOnly => Err(Error::ReadOnly),
            Access::DiskFull(cause) => {
                Err(Error::Halted { cause: Box::new(Error::storage(cause.clone())) })
            }
        }
    }

    /// Makes a reader's failure the user's. A close does not wait for readers, and cuts free pages
    /// off the file, so a stale pointer that one of them follows afterwards is no sign of damage.
    #[cold]
    pub fn read_failure(&self, error: buddydb_wal::Error) -> Error {
        self.ensure_open().err().unwrap_or_else(|| Error::storage(error))
    }

    /// As [`TableState::blame`], for a reader.
    #[inline]
    pub fn blame<T>(&self, table: &TableState, read: Stored<T>) -> Result<T> {
        read.map_err(|error| self.read_failure(error).in_table(|| table.name()))
    }

    #[inline]
    pub fn register(&self) -> Registration {
        self.snapshots.register(|| self.sequencer.visible())
    }

    /// A snapshot for the length of one call.
    #[inline]
    pub fn lease(&self) -> Lease<'_> {
        Lease { store: self, registration: self.register() }
    }

    /// No snapshot is, or will be, older than this.
    pub fn horizon(&self) -> Stamp {
        self.snapshots.horizon(self.sequencer.visible())
    }

    /// Drops the old versions that nobody can see; see [`Versions::trim`].
    pub fn trim_versions(&self, all: bool) -> Stored<()> {
        self.versions
            .trim(all, self.log().directory(), || self.snapshots.live(self.sequencer.visible()))?;
        if self.versions.holds_much() {
            self.forest.maintenance().added().raise();
        }
        Ok(())
    }

    pub fn sync(&self) -> Stored<()> {
        self.log().ensure_running()?;
        self.log().sync(self.log().end())
    }
}

pub(crate) struct Lease<'s> {
    store: &'s Store,
    registration: Registration,
}

impl Lease<'_> {
    #[inline]
    pub fn stamp(&self) -> Stamp {
        self.registration.stamp
    }
}

impl Drop for Lease<'_> {
    #[inline]
    fn drop(&mut self) {
        self.store.snapshots.release(&self.registration);
    }
}
