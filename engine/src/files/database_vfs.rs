//! The file system as one database uses it.
//!
//! - A relative path goes on starting where the process was at the open. Errors still name it as
//!   the user gave it.
//! - Every new file takes the owner and the permissions of the data file.
//! - Temporary files share a few descriptors.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use buddydb_vfs::{File, OpenMode, Vfs};

use super::control::CREATING;
use super::directory::DATA;
use super::lock::LOCK;
use super::temporary::Temporaries;

#[derive(Debug)]
pub(super) struct DatabaseVfs {
    vfs: Arc<dyn Vfs>,
    /// Where relative paths start.
    start: PathBuf,
    /// The database that new files take after: this one, or the one that it is a copy of.
    pub model: PathBuf,
    temporaries: Temporaries,
}

impl DatabaseVfs {
    pub fn new(vfs: Arc<dyn Vfs>, path: &Path, model: Option<&Path>) -> io::Result<Self> {
        let start = if path.is_relative() { vfs.current_dir()? } else { None }.unwrap_or_default();
        let model = model.map_or_else(|| start.join(path), Path::to_owned);
        Ok(Self { vfs, start, model, temporaries: Temporaries::default() })
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let create = || self.vfs.create_like(path, &self.model.join(DATA));
        match create() {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            // These two do their work by being there.
            Err(_) if path.ends_with(LOCK) || path.ends_with(CREATING) => {
                self.vfs.open(path, OpenMode::Create)
            }
            // The rest are drafts that a crash left, perhaps with another owner.
            Err(_) => self.vfs.remove(path).and_then(|()| create()),
            created => created,
        }
    }
}

impl Vfs for DatabaseVfs {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        match mode {
            OpenMode::Create => self.create(&self.start.join(path)),
            _ => self.vfs.open(&self.start.join(path), mode),
        }
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        let create = || self.vfs.temporary_like(&self.start.join(dir), &self.model.join(DATA));
        self.temporaries.create(create)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.vfs.create_dir_like(&self.start.join(dir), &self.model)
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

    fn link_target(&self, path: &Path) -> io::Result<Option<PathBuf>> {
        self.vfs.link_target(&self.start.join(path))
    }
}
