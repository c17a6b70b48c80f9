//! Locking a database's directory, telling what it holds, and opening its files.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use buddydb_access::Stamp;
use buddydb_buffer_pool::{DataFile, LsnRoot, LsnTable, PageSize};
use buddydb_sync as sync;
use buddydb_vfs::{File, OpenMode, OverlayVfs, Vfs};
use buddydb_wal::{DatabaseId, Directory, IoContext, Lease, Log, LogEnd, Lsn};

use super::control::{CONTROL, CREATING, Control, Found, NEXT_CONTROL, RowCounts};
use super::database_vfs::DatabaseVfs;
use super::lock::{self, Claim, LOCK};
use crate::config::Config;
use crate::error::StorageResult;
use crate::{Error, Result};

pub(crate) const DATA: &str = "data";
/// The draft of a compacted data file.
pub(crate) const COMPACTED: &str = "data.new";

/// How long a reader waits for a lease. A writer locks one for a moment, to see whether it is held.
const LEASE_PATIENCE: Duration = Duration::from_secs(1);

/// A directory that is locked, or leased, for as long as a clone of this lives.
#[derive(Clone, Debug)]
pub(crate) struct LockedDirectory {
    pub directory: Directory,
    /// The files themselves, even if `directory` is a private view of them.
    files: Arc<DatabaseVfs>,
    claim: Claim,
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
        let unlocked = Self::unclaimed(config, path, model)?;
        let unlocked = if config.read_only { unlocked.in_private() } else { unlocked };
        let vfs = &unlocked.directory.vfs;
        let look =
            || Content::of(&**vfs, path).and_then(|content| accept(content).map(|()| content));
        if look()? == Content::Nothing {
            vfs.create_dir(path).doing("create", path).map_err(Error::storage)?;
        }
        let claim = lock::wait_for(config.lock_timeout, || lock::lock(&**vfs, path))?;
        // Again, now that no other process can be creating it.
        let content = look()?;
        Ok((Self { claim, ..unlocked }, content))
    }

    fn unclaimed(config: &Config, path: &Path, model: Option<&Path>) -> Result<Self> {
        let files = DatabaseVfs::new(Arc::clone(&config.vfs), path, model);
        let files = Arc::new(files.doing("find", path).map_err(Error::storage)?);
        let id = DatabaseId(config.seed.unwrap_or_else(sync::random));
        let directory = Directory { vfs: files.clone(), path: path.to_owned(), id };
        Ok(Self { directory, files, claim: Claim::Nothing })
    }

    /// The database at `path`, with no lock or lease, and its control file.
    pub fn look_at(config: &Config, path: &Path) -> Result<(Self, Found)> {
        let mut unclaimed = Self::unclaimed(config, path, None)?;
        match unclaimed.read_control() {
            Ok(found) => Ok((unclaimed, found)),
            Err(error) => Err(match Content::of(&*unclaimed.files, path)? {
                Content::Nothing => Error::NotFound { path: path.to_owned() },
                Content::Database | Content::Remains => Error::storage(error),
            }),
        }
    }

    /// The same directory, with a lease on its last checkpoint, and the control file of that.
    pub fn leased(&self, config: &Config) -> Result<(Self, Control)> {
        let mut leased = Self { claim: Claim::Nothing, ..self.clone() };
        let (claim, control) =
            lock::wait_for(config.lock_timeout.max(LEASE_PATIENCE), || leased.claim_checkpoint())?;
        Ok((Self { claim, ..leased }, control))
    }

    /// A claim counts only if the control file is the same before and after it.
    fn claim_checkpoint(&mut self) -> Result<(Claim, Control)> {
        let place = |found: &Found| (found.control.recover_from, found.is_outdated);
        let mut found = self.read_control().map_err(Error::storage)?;
        let mut has_no_lease = found.is_outdated;
        loop {
            let claim = match has_no_lease {
                true => lock::share_lock(&self.directory).map(Some),
                false => lock::lease(&self.directory, found.control.recover_from),
            };
            let before =
                std::mem::replace(&mut found, self.read_control().map_err(Error::storage)?);
            if place(&before) != place(&found) {
                has_no_lease = found.is_outdated;
            } else if let Some(claim) = claim? {
                return Ok((claim, found.control));
            } else {
                has_no_lease = true;
            }
        }
    }

    /// Its lease, if that is what it has.
    pub fn lease(&self) -> Weak<Lease> {
        if let Claim::Lease(lease) = &self.claim { Arc::downgrade(lease) } else { Weak::new() }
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

    /// Syncs what a writer has left unsynced, for one who recovers in private. That changes no
    /// byte, and keeps a power loss from taking back what is about to be shown.
    pub fn sync_what_was_found(&self, log_end: LogEnd) -> StorageResult<()> {
        let real = Directory { vfs: self.files.clone(), ..self.directory.clone() };
        let unsynced = (log_end.synced < log_end.end).then(|| real.segment_paths(log_end.synced));
        let is_gone = |error: &io::Error| error.kind() == ErrorKind::NotFound;
        for path in unsynced.transpose()?.unwrap_or_default() {
            let sync = |mode| real.vfs.open(&path, mode)?.sync();
            // Windows syncs only what is open for writing.
            let synced = sync(OpenMode::Read).or_else(|error| match error.kind() {
                ErrorKind::PermissionDenied => sync(OpenMode::Write),
                _ => Err(error),
            });
            // A writer removes a segment only once what it held is durable elsewhere.
            if !synced.as_ref().is_err_and(is_gone) {
                unless_not_allowed(synced).doing("sync", &path)?;
            }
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
        log.leases().offer(Lsn(0))?;
        let closed_as = Some(log.incarnation().next());
        Control { last_stamp, counts, closed_as, ..Control::default() }
            .write(&self.directory, CREATING)
    }
}
