//! What queries read: the trees, the catalog that names them, and the versions that snapshots see.

use buddydb_access::{Forest, Pool, Stamp};
use buddydb_sync::{AtomicBool, Ordering, Process};
use buddydb_wal::Log;

use crate::catalog::{Catalog, TableState};
use crate::error::{Error, Result, StorageResult};
use crate::mvcc::Mvcc;

/// Whether the files may be written.
#[derive(Debug)]
pub(crate) enum Access {
    Writable,
    ReadOnly,
    /// Opening found no room, and recovered into a private overlay.
    DiskFull(buddydb_wal::Error),
}

pub(crate) struct Store {
    pub forest: Forest,
    pub catalog: Catalog,
    pub mvcc: Mvcc,
    /// The memory for one transaction's writes.
    pub spill_bytes: usize,
    access: Access,
    is_closed: AtomicBool,
    process: Process,
}

impl Store {
    pub fn new(
        forest: Forest,
        catalog: Catalog,
        visible: Stamp,
        spill_bytes: usize,
        access: Access,
    ) -> Self {
        let (is_closed, process) = (AtomicBool::new(false), Process::current());
        Self {
            forest,
            catalog,
            mvcc: Mvcc::new(visible, spill_bytes),
            spill_bytes,
            access,
            is_closed,
            process,
        }
    }

    #[inline]
    pub fn pool(&self) -> &Pool {
        self.forest.pool()
    }

    #[inline]
    pub fn log(&self) -> &Log {
        self.pool().log()
    }

    pub fn is_writable(&self) -> bool {
        matches!(self.access, Access::Writable)
    }

    /// Whether this is a forked child's copy.
    pub fn is_inherited(&self) -> bool {
        !self.process.is_current()
    }

    pub fn mark_closed(&self) {
        self.is_closed.store(true, Ordering::Release);
    }

    #[inline]
    pub fn ensure_open(&self) -> Result<()> {
        match (self.process.is_current(), self.is_closed.load(Ordering::Acquire)) {
            (true, false) => Ok(()),
            (true, true) => Err(Error::Closed),
            (false, _) => Err(Error::Forked),
        }
    }

    #[inline]
    pub fn ensure_writable(&self) -> Result<()> {
        self.ensure_open()?;
        match &self.access {
            Access::Writable => self.log().ensure_running().map_err(Error::storage),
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

    /// As [`TableState::with_context`], for a reader.
    #[inline]
    pub fn with_context<T>(&self, table: &TableState, read: StorageResult<T>) -> Result<T> {
        read.map_err(|error| self.read_failure(error).in_table(|| table.name()))
    }

    /// Drops the old versions that nobody can see, and has the rest looked at again when idle.
    pub fn trim_versions(&self, all: bool) -> StorageResult<()> {
        self.mvcc.trim(all, self.log().directory())?;
        if self.mvcc.versions.holds_much() {
            self.forest.maintenance().added().raise();
        }
        Ok(())
    }

    /// Makes the whole log durable.
    pub fn sync(&self) -> StorageResult<()> {
        self.log().ensure_running()?;
        self.log().sync(self.log().end())
    }
}
