//! A file system that lets a test act just before each read, write or sync of a file.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use buddydb::vfs::{File, Lock, OpenMode, SimDisk, Vfs};

/// A call that is about to be made.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    Read,
    Write { offset: u64, bytes: &'a [u8] },
    Sync,
}

type Watcher = dyn Fn(&Path, Event<'_>) + Send + Sync;

#[derive(Clone)]
pub struct Watched {
    disk: SimDisk,
    watcher: Arc<Watcher>,
}

impl Watched {
    /// `watcher` is given the name under which the file was opened.
    pub fn new(disk: &SimDisk, watcher: impl Fn(&Path, Event<'_>) + Send + Sync + 'static) -> Self {
        Self { disk: disk.clone(), watcher: Arc::new(watcher) }
    }
}

impl fmt::Debug for Watched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watched").finish_non_exhaustive()
    }
}

impl Vfs for Watched {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let file = self.disk.open(path, mode)?;
        Ok(Box::new(WatchedFile { file, path: path.to_owned(), vfs: self.clone() }))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        self.disk.temporary(dir)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.disk.create_dir(dir)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.disk.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.disk.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.disk.remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.disk.sync_dir(dir)
    }
}

#[derive(Debug)]
struct WatchedFile {
    file: Box<dyn File>,
    path: PathBuf,
    vfs: Watched,
}

impl WatchedFile {
    fn after(&self, event: Event<'_>) -> &dyn File {
        (self.vfs.watcher)(&self.path, event);
        &*self.file
    }
}

impl File for WatchedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.after(Event::Read).read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.after(Event::Write { offset, bytes }).write_at(bytes, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.after(Event::Sync).sync()
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        self.file.set_size(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.file.allocate(bytes)
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        self.file.try_lock(lock)
    }
}
