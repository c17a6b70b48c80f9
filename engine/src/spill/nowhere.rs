//! A log that is thrown away, for pages whose changes need not survive a crash.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::Arc;

use buddydb_buffer_pool::PageSize;
use buddydb_vfs::{File, Lock, OpenMode, Vfs};
use buddydb_wal::{Config, Directory, Log, Lsn};

use crate::error::StorageResult;

/// Its list of segments is worth clearing this often.
pub(super) const CYCLE_BYTES: u64 = 4 << 20;

/// Such a log from `start` on, whose directory is `beside` as far as temporary files go.
pub(crate) fn discarding_log(beside: &Directory, size: PageSize, start: Lsn) -> StorageResult<Log> {
    let nowhere = Directory { vfs: Arc::new(Nowhere(Arc::clone(&beside.vfs))), ..beside.clone() };
    Log::create_at(nowhere, Config::fixed(16 * size.bytes() as u64, CYCLE_BYTES), start)
}

/// A file system that takes everything and keeps nothing, but for temporary files.
#[derive(Debug)]
struct Nowhere(Arc<dyn Vfs>);

#[derive(Debug)]
struct Sink;

impl Vfs for Nowhere {
    fn open(&self, _path: &Path, _mode: OpenMode) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Sink))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        self.0.temporary(dir)
    }

    fn create_dir(&self, _dir: &Path) -> io::Result<()> {
        Ok(())
    }

    fn list(&self, _dir: &Path) -> io::Result<Vec<OsString>> {
        Ok(Vec::new())
    }

    fn rename(&self, _from: &Path, _to: &Path) -> io::Result<()> {
        Ok(())
    }

    fn remove(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_dir(&self, _dir: &Path) -> io::Result<()> {
        Ok(())
    }
}

impl File for Sink {
    fn read_at(&self, _buffer: &mut [u8], _offset: u64) -> io::Result<usize> {
        Ok(0)
    }

    fn write_at(&self, bytes: &[u8], _offset: u64) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(0)
    }

    fn set_size(&self, _bytes: u64) -> io::Result<()> {
        Ok(())
    }

    fn allocate(&self, _bytes: u64) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self, _lock: Lock) -> io::Result<bool> {
        Ok(true)
    }
}
