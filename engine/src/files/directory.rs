//! Locking a database's directory, telling what it holds, and opening its files.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_buffer_pool::{DataFile, LsnRoot, LsnTable, PageSize};
use buddydb_sync as sync;
use buddydb_vfs::{File, Lock, OpenMode, OverlayVfs, Vfs};
use buddydb_wal::{DatabaseId, Directory, IoContext, Log, LogEnd, Reader};

use super::control::{CONTROL, CREATING, Control, Found, NEXT_CONTROL, RowCounts};
use super::database_vfs::DatabaseVfs;
use crate::config::Config;
use crate::error::StorageResult;
use crate::{Error, Result};

pub(crate) const DATA: &str = "data";
/// The draft of a compacted data file.
pub(crate) const COMPACTED: &str = "data.new";
pub(super) const LOCK: &str = "lock";

/// A directory that is locked for as long as a clone of this lives.
#[derive(Clone, Debug)]
pub(crate) struct LockedDirectory {
    pub directory: Directory,
    /// The files themselves, even if `directory` is a private view of them.
    files: Arc<DatabaseVfs>,
    _lock: Arc<dyn File>,
}

/// What a directory turns out to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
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

pub(crate) fn missing(file: &Path) -> buddydb_wal::Error {
    buddydb_wal::Error::damaged(file, "the file is missing")
}

fn unless_not_allowed(synced: io::Result<()>) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    synced.or_else(|error| match error.kind() {
        PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported => Ok(()),
        _ => Err(error),
    })
}

impl LockedDirectory {
    /// Locks `path` if `accept` is content with what it holds, and returns that. The id is a new
    /// one, until a control file has been read. New files take after the database at `model`, if any.
    /// If the settings are for reading only, the lock is shared and every change is private.
    pub fn take(
        config: &Config,
        path: &Path,
        model: Option<&Path>,
        accept: impl Fn(Content) -> Result<()>,
    ) -> Result<(Self, Content)> {
        let files = DatabaseVfs::new(Arc::clone(&config.vfs), path, model);
        let files = Arc::new(files.doing("find", path).map_err(Error::storage)?);
        let mut vfs: Arc<dyn Vfs> = files.clone();
        if config.read_only {
            vfs = Arc::new(OverlayVfs::new(vfs));
        }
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
        let (content, id) = (look()?, DatabaseId(config.seed.unwrap_or_else(sync::random)));
        let directory = Directory { vfs, path: path.to_owned(), id };
        Ok((Self { directory, files, _lock: lock.into() }, content))
    }

    /// A directory for a copy of the database at `model`, in which a creation has begun.
    pub fn vacant(config: &Config, path: &Path, model: Option<&Path>) -> Result<Self> {
        let (locked, _) =
            Self::take(&Config { read_only: false, ..config.clone() }, path, model, |content| {
                match content {
                    Content::Nothing => Ok(()),
                    _ => Err(Error::DatabaseExists { path: path.to_owned() }),
                }
            })?;
        locked.begin_creation().map(|()| locked).map_err(Error::storage)
    }

    /// A database, however damaged, of which nothing is to be changed.
    pub fn for_reading(config: &Config, path: &Path) -> Result<Self> {
        let accept = |content| match content {
            Content::Nothing => Err(Error::NotFound { path: path.to_owned() }),
            _ => Ok(()),
        };
        Self::take(&Config { read_only: true, ..config.clone() }, path, None, accept)
            .map(|(locked, _)| locked)
    }

    /// The same directory, with every change private.
    pub fn in_private(&self) -> Self {
        let vfs = Arc::new(OverlayVfs::new(Arc::clone(&self.directory.vfs)));
        Self { directory: Directory { vfs, ..self.directory.clone() }, ..self.clone() }
    }

    /// The database whose owner and permissions new files take.
    pub fn model(&self) -> &Path {
        &self.files.model
    }

    /// Makes durable a rename that was interrupted behind a link. The log does as much for the
    /// database's own directory.
    pub fn sync_link_targets(&self) -> StorageResult<()> {
        [DATA, CONTROL].into_iter().try_for_each(|name| {
            let path = self.directory.path.join(name);
            let target = self.files.link_target(&path).doing("follow", &path)?;
            let Some(parent) = target.as_deref().and_then(Path::parent) else { return Ok(()) };
            unless_not_allowed(self.files.sync_dir(parent)).doing("sync", parent)
        })
    }

    /// Syncs what a killed writer left unsynced, for one who recovers in private. That changes no
    /// byte, and keeps a power loss from taking back what is about to be shown.
    pub fn sync_what_was_found(&self, log_end: LogEnd) -> StorageResult<()> {
        let real = Directory { vfs: self.files.clone(), ..self.directory.clone() };
        let unsynced = (log_end.synced < log_end.end).then(|| real.segment_paths(log_end.synced));
        for path in unsynced.transpose()?.unwrap_or_default() {
            let sync = |mode| real.vfs.open(&path, mode)?.sync();
            // Windows syncs only what is open for writing.
            let synced = sync(OpenMode::Read).or_else(|error| match error.kind() {
                ErrorKind::PermissionDenied => sync(OpenMode::Write),
                _ => Err(error),
            });
            unless_not_allowed(synced).doing("sync", &path)?;
        }
        unless_not_allowed(real.vfs.sync_dir(&real.path)).doing("sync", &real.path)
    }

    /// The control file comes last, so a crash leaves a whole database or one that is plainly
    /// unfinished, never one that could be mistaken for the remains of a damaged one.
    pub fn begin_creation(&self) -> StorageResult<()> {
        self.open(CREATING, OpenMode::Create)?;
        self.directory.sync()
    }

    /// Whether the directory is known to hold no database yet.
    pub fn is_unfinished(&self) -> bool {
        matches!(Content::of(&*self.directory.vfs, &self.directory.path), Ok(Content::Nothing))
    }

    /// Reads the control file, and takes its id.
    pub fn read_control(&mut self) -> StorageResult<Found> {
        let file = self.open(CONTROL, OpenMode::Read)?;
        let found = Control::read(&*file, &self.directory.path.join(CONTROL))?;
        self.directory.id = found.id;
        Ok(found)
    }

    pub fn open(&self, name: &str, mode: OpenMode) -> StorageResult<Box<dyn File>> {
        self.open_path(&self.directory.path.join(name), mode)
    }

    fn open_path(&self, path: &Path, mode: OpenMode) -> StorageResult<Box<dyn File>> {
        match self.directory.vfs.open(path, mode) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(missing(path)),
            file => file.doing(if mode == OpenMode::Create { "create" } else { "open" }, path),
        }
    }

    pub fn data_path(&self) -> PathBuf {
        self.directory.path.join(DATA)
    }

    pub fn create_data_file(&self, path: PathBuf, page_size: PageSize) -> StorageResult<DataFile> {
        DataFile::create(
            self.open_path(&path, OpenMode::Create)?,
            path,
            self.directory.id,
            page_size,
        )
    }

    pub fn open_data_file(&self, path: PathBuf) -> StorageResult<DataFile> {
        DataFile::open(self.open_path(&path, OpenMode::Write)?, path, self.directory.id)
    }

    /// Makes the control file of a closed database suit a copy of its data file as well. The copy's
    /// pages have no LSNs, and stamps up to `last_stamp`.
    pub fn admit_copy(&mut self, last_stamp: Stamp) -> StorageResult<()> {
        let old = self.read_control()?.control;
        let last_stamp = last_stamp.max(old.last_stamp);
        Control { last_stamp, counts: RowCounts::new(), lsns: LsnRoot::default(), ..old }
            .write(&self.directory, NEXT_CONTROL)?;
        LsnTable::remove_file(&self.directory);
        Ok(())
    }

    /// Once the copy has taken the data file's place.
    pub fn record_counts(&mut self, counts: RowCounts) -> StorageResult<()> {
        Control { counts, ..self.read_control()?.control }.write(&self.directory, NEXT_CONTROL)
    }

    /// Ends a creation whose data file needs no log, as a clean close would.
    pub fn adopt_data_file(
        &self,
        config: &Config,
        page_size: PageSize,
        last_stamp: Stamp,
        counts: RowCounts,
    ) -> StorageResult<()> {
        let log = Log::create(self.directory.clone(), config.log_config(page_size))?;
        log.shrink()?;
        let closed_as = Some(log.incarnation().next());
        Control { last_stamp, counts, closed_as, ..Control::default() }
            .write(&self.directory, CREATING)
    }

    /// The part of the log that an open would replay. The lock is one for reading.
    pub fn read_log(&self, config: &Config) -> StorageResult<Reader> {
        let mut locked = self.clone();
        let from = locked.read_control()?.control.recover_from;
        let log_config = config.log_config(locked.open_data_file(locked.data_path())?.page_size());
        let (log, log_end) = Log::open(locked.directory, log_config, from)?;
        log.read(from, log_end.end)
    }
}
