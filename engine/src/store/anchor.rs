//! Keeping a database in the directory that it locked, wherever the process goes afterwards.
//!
//! Its path stays as the user gave it, so that errors name it that way.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use buddydb_vfs::{File, OpenMode, Vfs};

/// A file system in which `path` goes on meaning what it means in `vfs` now.
pub(super) fn anchor(vfs: Arc<dyn Vfs>, path: &Path) -> io::Result<Arc<dyn Vfs>> {
    let start = if path.is_relative() { vfs.current_dir()? } else { None };
    Ok(match start {
        Some(start) => Arc::new(Anchored { vfs, start }),
        None => vfs,
    })
}

#[derive(Debug)]
struct Anchored {
    vfs: Arc<dyn Vfs>,
    start: PathBuf,
}

impl Vfs for Anchored {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        self.vfs.open(&self.start.join(path), mode)
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        self.vfs.temporary(&self.start.join(dir))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.vfs.create_dir(&self.start.join(dir))
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.vfs.list(&self.start.join(dir))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.vfs.rename(&self.start.join(from), &self.start.join(to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.vfs.remove(&self.start.join(path))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.vfs.sync_dir(&self.start.join(dir))
    }
}
