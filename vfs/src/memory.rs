//! A file system in memory.

use std::ffi::OsString;
use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::model::blocks::Blocks;
use crate::model::locks::Locks;
use crate::model::names::{Names, normal};
use crate::model::{check_writable, checked_end};
use crate::{File, Lock, OpenMode, Vfs};
use buddydb_sync::{Mutex, Process, RwLock};

/// A file system that lives in memory and never fails. Clones share the same files.
///
/// Files are sparse: blocks of zeros take no memory, and growth copies nothing. Syncs do nothing;
/// to find out what a crash would leave, use [`SimDisk`](crate::SimDisk).
///
/// ```
/// use buddydb_vfs::{MemoryVfs, OpenMode, Vfs};
///
/// let vfs = MemoryVfs::new();
/// vfs.open("notes".as_ref(), OpenMode::Create)?.write_all_at(b"far out", 1 << 40)?;
///
/// let mut text = [0; 7];
/// vfs.open("notes".as_ref(), OpenMode::Read)?.read_up_to(&mut text, 1 << 40)?;
/// assert_eq!(&text, b"far out");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct MemoryVfs {
    names: Arc<Mutex<Names<Arc<RwLock<Node>>>>>,
}

#[derive(Default)]
struct Node {
    content: Blocks,
    locks: Locks,
    handles_opened: u64,
}

struct MemoryFile {
    node: Arc<RwLock<Node>>,
    mode: OpenMode,
    process: Process,
    handle: u64,
}

impl MemoryVfs {
    /// An empty file system, in which only the root and the current directory exist.
    pub fn new() -> Self {
        Self { names: Arc::new(Mutex::new(Names::default())) }
    }
}

impl Default for MemoryVfs {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for MemoryVfs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("MemoryVfs").finish_non_exhaustive()
    }
}

impl Vfs for MemoryVfs {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let path = normal(path);
        let mut names = self.names.lock();
        if mode == OpenMode::Create && names.find(&path)?.is_none() {
            names.files.insert(path.clone(), Arc::new(RwLock::new(Node::default())));
        }
        Ok(MemoryFile::open(Arc::clone(names.get(&path)?), mode))
    }

    fn temporary(&self, _dir: &Path) -> io::Result<Box<dyn File>> {
        Ok(MemoryFile::open(Arc::new(RwLock::new(Node::default())), OpenMode::Write))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.names.lock().create_dir(&normal(dir))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.names.lock().list(&normal(dir))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.names.lock().rename(&normal(from), &normal(to)).map(drop)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.names.lock().remove(&normal(path)).map(drop)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.names.lock().check_dir(&normal(dir))
    }
}

impl MemoryFile {
    fn open(node: Arc<RwLock<Node>>, mode: OpenMode) -> Box<dyn File> {
        let handle = {
            let mut node = node.write();
            node.handles_opened += 1;
            node.handles_opened
        };
        Box::new(Self { node, mode, handle, process: Process::current() })
    }
}

impl fmt::Debug for MemoryFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("MemoryFile").field("mode", &self.mode).finish_non_exhaustive()
    }
}

impl File for MemoryFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Ok(self.node.read().content.read(buffer, offset))
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        check_writable(self.mode)?;
        checked_end(offset, bytes.len())?;
        self.node.write().content.write(bytes, offset);
        Ok(bytes.len())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.node.read().content.size())
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        check_writable(self.mode)?;
        self.node.write().content.set_size(checked_end(bytes, 0)?);
        Ok(())
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        check_writable(self.mode)?;
        self.node.write().content.grow(checked_end(bytes, 0)?);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        Ok(self.node.write().locks.try_lock(self.handle, lock))
    }
}

impl Drop for MemoryFile {
    fn drop(&mut self) {
        // In a forked child, a thread that is gone may hold the lock for good.
        let is_inherited = !self.process.is_current();
        let node = if is_inherited { self.node.try_write() } else { Some(self.node.write()) };
        if let Some(mut node) = node {
            node.locks.release(self.handle);
        }
    }
}
