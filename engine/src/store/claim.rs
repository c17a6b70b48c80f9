//! A database's directory: what it holds, its lock, and its files one by one.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_buffer_pool::{DataFile, PageSize};
use buddydb_vfs::{File, Lock, OpenMode, OverlayVfs, Vfs, seam};
use buddydb_wal::{Config, DatabaseId, Directory, IoContext, Log, Lsn, Reader};

use super::anchor::anchor;
use super::control::{CONTROL, CREATING, Control};
use crate::error::Stored;
use crate::{Error, Options, Result};

pub(crate) const DATA: &str = "data";
const LOCK: &str = "lock";

/// A directory that is locked for as long as a clone of this lives.
#[derive(Clone, Debug)]
pub(crate) struct Claim {
    pub directory: Directory,
    pub lock: Arc<dyn File>,
}

/// What a directory turns out to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    /// Nothing, or what an unfinished creation left.
    Nothing,
    Database,
    /// A database's files, but for the control file.
    Remains,
}

impl Content {
    pub fn of(vfs: &dyn Vfs, path: &Path) -> Result<Self> {
        let not_a_database = || Error::NotADatabase { path: path.to_owned() };
        let names = match vfs.list(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            Err(error) if error.kind() == ErrorKind::NotADirectory => return Err(not_a_database()),
            names => names.doing("list", path).map_err(Error::storage)?,
        };
        let has = |name: &str| names.iter().any(|own| own == name);
        let is_litter = |name: &std::ffi::OsString| {
            name == LOCK || name == "lost+found" || name.as_encoded_bytes().starts_with(b".")
        };
        match () {
            () if has(CONTROL) => Ok(Self::Database),
            () if has(CREATING) || names.iter().all(is_litter) => Ok(Self::Nothing),
            () if has(DATA) && has(LOCK) => Ok(Self::Remains),
            () => Err(not_a_database()),
        }
    }
}

/// Where a database that is only read keeps its changes: in private.
pub(super) fn overlay(options: &Options) -> Arc<dyn Vfs> {
    Arc::new(OverlayVfs::new(Arc::clone(&options.vfs)))
}

pub(super) fn missing(file: &Path) -> buddydb_wal::Error {
    buddydb_wal::Error::damaged(file, "the file is missing")
}

pub(super) fn log_config(options: &Options, page_size: PageSize) -> Config {
    // A split that reaches the root logs two or three pages for each level.
    Config { reserve_bytes: 16 * page_size.bytes() as u64, cycle_bytes: options.checkpoint_bytes }
}

impl Claim {
    /// Locks `path` if `accept` is content with what it holds, and returns that. The id is a new
    /// one, until a control file has been read. An overlay makes the lock a shared one.
    pub(super) fn take(
        options: &Options,
        vfs: Arc<dyn Vfs>,
        path: &Path,
        accept: impl Fn(Content) -> Result<()>,
    ) -> Result<(Self, Content)> {
        let vfs = anchor(vfs, path).doing("find", path).map_err(Error::storage)?;
        let look =
            || Content::of(&*vfs, path).and_then(|content| accept(content).map(|()| content));
        if look()? == Content::Nothing {
            vfs.create_dir(path).doing("create", path).map_err(Error::storage)?;
        }
        let lock_path = path.join(LOCK);
        let lock = vfs
            .open(&lock_path, OpenMode::Create)
            .doing("open", &lock_path)
            .map_err(Error::storage)?;
        if !lock.try_lock(Lock::Exclusive).doing("lock", &lock_path).map_err(Error::storage)? {
            return Err(Error::Locked { path: path.to_owned() });
        }
        // Again, now that no other process can be creating it.
        let (content, id) = (look()?, DatabaseId(options.seed.unwrap_or_else(seam::random)));
        let directory = Directory { vfs, path: path.to_owned(), id };
        Ok((Self { directory, lock: lock.into() }, content))
    }

    /// A directory for a new database, in which a creation has begun.
    pub fn vacant(options: &Options, path: &Path) -> Result<Self> {
        let (claim, _) =
            Self::take(options, Arc::clone(&options.vfs), path, |content| match content {
                Content::Nothing => Ok(()),
                _ => Err(Error::DatabaseExists { path: path.to_owned() }),
            })?;
        claim.begin_creation().map(|()| claim).map_err(Error::storage)
    }

    /// A database, however damaged, of which nothing is to be changed.
    pub fn for_reading(options: &Options, path: &Path) -> Result<Self> {
        let accept = |content| match content {
            Content::Nothing => Err(Error::NotFound { path: path.to_owned() }),
            _ => Ok(()),
        };
        Self::take(options, overlay(options), path, accept).map(|(claim, _)| claim)
    }

    /// The control file comes last, so a crash leaves a whole database or one that is plainly
    /// unfinished, never one that could be mistaken for the remains of a damaged one.
    pub(super) fn begin_creation(&self) -> Stored<()> {
        self.open(CREATING, OpenMode::Create)?;
        self.directory.sync()
    }

    /// Whether the directory is known to hold no database yet.
    pub fn is_unfinished(&self) -> bool {
        matches!(Content::of(&*self.directory.vfs, &self.directory.path), Ok(Content::Nothing))
    }

    /// Reads the control file, and takes its id.
    pub(super) fn read_control(&mut self) -> Stored<Control> {
        let file = self.open(CONTROL, OpenMode::Read)?;
        let (id, control) = Control::read(&*file, &self.directory.path.join(CONTROL))?;
        self.directory.id = id;
        Ok(control)
    }

    pub(super) fn open(&self, name: &str, mode: OpenMode) -> Stored<Box<dyn File>> {
        let path = self.directory.path.join(name);
        match self.directory.vfs.open(&path, mode) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(missing(&path)),
            file => file.doing(if mode == OpenMode::Create { "create" } else { "open" }, &path),
        }
    }

    pub fn create_data_file(&self, name: &str, page_size: PageSize) -> Stored<DataFile> {
        let Directory { path, id, .. } = &self.directory;
        DataFile::create(self.open(name, OpenMode::Create)?, path.join(name), *id, page_size)
    }

    pub fn open_data_file(&self, name: &str) -> Stored<DataFile> {
        let Directory { path, id, .. } = &self.directory;
        DataFile::open(self.open(name, OpenMode::Write)?, path.join(name), *id)
    }

    /// Removes a draft, if there is one. If that fails, the next open tries again.
    pub fn remove(&self, draft: &str) {
        let _ = self.directory.vfs.remove(&self.directory.path.join(draft));
    }

    /// Ends a creation whose data file needs no log, as a clean close would.
    pub fn adopt_data_file(
        &self,
        options: &Options,
        page_size: PageSize,
        last_stamp: Stamp,
    ) -> Stored<()> {
        let log = Log::create(self.directory.clone(), log_config(options, page_size))?;
        log.shrink()?;
        let closed_as = Some(log.incarnation().next());
        Control { recover_from: Lsn(0), last_stamp, closed_as }.write(&self.directory, CREATING)
    }

    /// The part of the log that an open would replay. The claim is one for reading.
    pub fn read_log(&self, options: &Options) -> Stored<Reader> {
        let mut claim = self.clone();
        let from = claim.read_control()?.recover_from;
        let config = log_config(options, claim.open_data_file(DATA)?.page_size());
        let (log, ending) = Log::open(claim.directory, config, from)?;
        log.read(from, ending.end)
    }
}
