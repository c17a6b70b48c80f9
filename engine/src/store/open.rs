//! Finding, locking, creating and opening a database's files.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use buddydb_access::{Forest, Pool, Stamp};
use buddydb_buffer_pool::{DataFile, PageSize, PageState};
use buddydb_vfs::seam::{self, AtomicBool, Mutex, Signal};
use buddydb_vfs::{File, Lock, OpenMode, OverlayVfs, Vfs};
use buddydb_wal::{Config, DatabaseId, Directory, IoContext, Log, Lsn};

use super::checkpoint::Checkpoints;
use super::control::{CONTROL, CREATING, Control};
use super::tidy::Janitor;
use super::{Access, Store, recovery};
use crate::catalog::{CATALOG, Tables};
use crate::error::{Stored, is_disk_full};
use crate::mvcc::{Snapshots, Versions};
use crate::txn::{Sequencer, Turns};
use crate::{Error, Options, Recovery, Result};

const DATA: &str = "data";
const LOCK: &str = "lock";

/// What to do if there is no database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Open,
    Create,
}

impl Store {
    pub fn open(options: &Options, path: &Path, mode: Mode) -> Result<Self> {
        let page_size = check_options(options)?;
        let overlay = || -> Arc<dyn Vfs> { Arc::new(OverlayVfs::new(Arc::clone(&options.vfs))) };
        let vfs = if options.read_only { overlay() } else { Arc::clone(&options.vfs) };
        let may_create = mode == Mode::Create && !options.read_only;
        if !holds_database(&*vfs, path, may_create)? {
            vfs.create_dir(path).doing("create", path).map_err(Error::storage)?;
        }
        let lock = take_lock(&*vfs, path)?;

        // Again, now that no other process can be creating it.
        let store = if !holds_database(&*vfs, path, may_create)? {
            Self::create(options, vfs, path, page_size)
        } else if options.read_only {
            Self::load(options, vfs, path, Access::ReadOnly)
        } else {
            Self::load(options, vfs, path, Access::Writable).or_else(|error| {
                match is_disk_full(&error) {
                    true => Self::load(options, overlay(), path, Access::DiskFull(error)),
                    false => Err(error),
                }
            })
        };
        let store = store.map_err(Error::storage)?;
        *store.lock.lock() = Some(lock);
        Ok(store)
    }

    /// The control file comes last, so a crash leaves a whole database or one that is plainly
    /// unfinished, never one that could be mistaken for the remains of a damaged one.
    fn create(
        options: &Options,
        vfs: Arc<dyn Vfs>,
        path: &Path,
        page_size: PageSize,
    ) -> Stored<Self> {
        let id = DatabaseId(options.seed.unwrap_or_else(seam::random));
        let directory = Directory { vfs, path: path.to_owned(), id };
        let create = |name| {
            let path = path.join(name);
            directory
                .vfs
                .open(&path, OpenMode::Create)
                .doing("create", &path)
                .map(|file| (file, path))
        };
        create(CREATING)?;
        directory.sync()?;

        let (file, data_path) = create(DATA)?;
        let file = DataFile::create(file, data_path, id, page_size)?;
        let log = Log::create(directory.clone(), log_config(options, page_size))?;
        let forest = Forest::new(Pool::new(file, log, options.cache_bytes, Lsn(0))?);
        forest.pool().format_new_file()?;
        assert_eq!(forest.plant(CATALOG.id, CATALOG.kind, PageState::Used)?, CATALOG);

        let store = Self::new(options, forest, Stamp(0), Access::Writable, None);
        store.checkpoint_at_rest(CREATING, None)?;
        Ok(store)
    }

    fn load(options: &Options, vfs: Arc<dyn Vfs>, path: &Path, access: Access) -> Stored<Self> {
        let (id, control) = Control::read(&*vfs, path)?;
        let data_path = path.join(DATA);
        let file = match vfs.open(&data_path, OpenMode::Write) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(missing(&data_path)),
            file => file.doing("open", &data_path)?,
        };
        let file = DataFile::open(file, data_path, id)?;
        let (directory, config) =
            (Directory { vfs, path: path.to_owned(), id }, log_config(options, file.page_size()));
        let (log, ending) = Log::open(directory, config, control.recover_from)?;
        let forest = Forest::new(Pool::new(file, log, options.cache_bytes, control.recover_from)?);

        let (last_stamp, recovery) = recovery::replay(&forest, control, ending)?;
        let store = Self::new(options, forest, last_stamp, access, recovery);
        store.tables.load_counter(&store.forest)?;
        if let Access::Writable = store.access {
            store.resume()?;
        }
        Ok(store)
    }

    fn new(
        options: &Options,
        forest: Forest,
        last_stamp: Stamp,
        access: Access,
        recovery: Option<Recovery>,
    ) -> Self {
        Self {
            tables: Tables::new(),
            sequencer: Sequencer::new(last_stamp),
            turns: Turns::default(),
            snapshots: Snapshots::new(),
            versions: Versions::new(options.spill_bytes()),
            checkpoints: Checkpoints::new(forest.pool()),
            janitor: Janitor::default(),
            unsynced: Signal::default(),
            options: options.clone(),
            closed: AtomicBool::new(false),
            lock: Mutex::new(None),
            forest,
            recovery,
            access,
        }
    }
}

fn check_options(options: &Options) -> Result<PageSize> {
    let invalid = |option, cause| Error::InvalidOption { option, cause };
    if options.max_attempts == 0 {
        return Err(invalid("max_attempts", "it must be at least 1"));
    }
    PageSize::new(options.page_bytes)
        .ok_or(invalid("page_bytes", "it must be a power of two from 512 to 32768"))
}

fn log_config(options: &Options, page_size: PageSize) -> Config {
    // A split that reaches the root logs two or three pages for each level.
    Config { reserve_bytes: 16 * page_size.bytes() as u64, cycle_bytes: options.checkpoint_bytes }
}

fn missing(file: &Path) -> buddydb_wal::Error {
    buddydb_wal::Error::damaged(file, "the file is missing")
}

/// Says whether there is a database at `path`, and fails if there is none and none may be made.
fn holds_database(vfs: &dyn Vfs, path: &Path, may_create: bool) -> Result<bool> {
    let not_a_database = || Error::NotADatabase { path: path.to_owned() };
    let names = match vfs.list(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) if error.kind() == ErrorKind::NotADirectory => return Err(not_a_database()),
        names => names.doing("list", path).map_err(Error::storage)?,
    };
    let has = |name: &str| names.iter().any(|own| own == name);
    let is_litter =
        |name: &std::ffi::OsString| name == LOCK || name.as_encoded_bytes().starts_with(b".");
    if has(CONTROL) {
        Ok(true)
    } else if has(CREATING) || names.iter().all(is_litter) {
        if may_create { Ok(false) } else { Err(Error::NotFound { path: path.to_owned() }) }
    } else if has(DATA) && has(LOCK) {
        Err(Error::storage(missing(&path.join(CONTROL))))
    } else {
        Err(not_a_database())
    }
}

/// An overlay makes this a shared lock.
fn take_lock(vfs: &dyn Vfs, directory: &Path) -> Result<Box<dyn File>> {
    let path = directory.join(LOCK);
    let file = vfs.open(&path, OpenMode::Create).doing("open", &path).map_err(Error::storage)?;
    let is_ours = file.try_lock(Lock::Exclusive).doing("lock", &path).map_err(Error::storage)?;
    if is_ours { Ok(file) } else { Err(Error::Locked { path: directory.to_owned() }) }
}
