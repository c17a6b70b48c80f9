//! Trees in a temporary file, for an index that may outgrow memory and need not survive a crash.
//!
//! They are ordinary trees in a buffer pool of their own, whose log is thrown away.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::Arc;

use buddydb_access::{Forest, Pool, Priority, Record, Stamp, Tree, Unjournaled, Write};
use buddydb_buffer_pool::DataFile;
use buddydb_vfs::{File, Lock, OpenMode, Vfs};
use buddydb_wal::{Config, Directory, IoContext, Log, Lsn, Urgency};

use crate::error::StorageResult;

/// The log's list of segments is cleared this often.
const CYCLE_BYTES: u64 = 4 << 20;

pub(crate) struct ScratchForest(pub Forest);

impl ScratchForest {
    /// A forest with the page size of `beside`, on the same disk.
    pub fn new(beside: &Pool, cache_bytes: usize) -> StorageResult<Self> {
        let (Directory { vfs, path, id }, page_size) =
            (beside.log().directory(), beside.page_size());
        let label = path.join("(temporary file)");
        let file = vfs.temporary(path).doing("create", &label)?;
        let file = DataFile::create(file, label, *id, page_size)?;
        let nowhere = Directory { vfs: Arc::new(Nowhere), path: path.clone(), id: *id };
        let log = Log::create(nowhere, Config::fixed(16 * page_size.bytes() as u64, CYCLE_BYTES))?;
        let pool = Pool::new(file, log, cache_bytes, Lsn(0))?;
        pool.format_new_file()?;
        Ok(Self(Forest::new(pool)))
    }

    /// Adds a key with no value, or takes it out.
    pub fn set(&self, tree: Tree, key: &[u8], is_present: bool) -> StorageResult<()> {
        let (forest, log) = (&self.0, self.0.pool().log());
        let write = Write {
            key,
            record: is_present.then(|| Record::bare(Stamp(0), false)),
            only_over: None,
        };
        forest.write(
            tree,
            &[write],
            &mut Unjournaled { horizon: Stamp(0), urgency: Urgency::Normal },
        )?;
        while forest.maintenance().count(Priority::High) > 0
            && forest.run_maintenance(Priority::High, &Stamp::MAX)?
        {}
        if log.disk_bytes() > 4 * CYCLE_BYTES {
            log.retire(log.synced())?;
        }
        Ok(())
    }
}

/// A file system, and a file, that takes everything and keeps nothing.
#[derive(Debug)]
struct Nowhere;

impl Vfs for Nowhere {
    fn open(&self, _path: &Path, _mode: OpenMode) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Self))
    }

    fn temporary(&self, _dir: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(Self))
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

impl File for Nowhere {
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
