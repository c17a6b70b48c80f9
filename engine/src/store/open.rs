//! Creating a database, and opening one.

use std::path::Path;
use std::sync::Arc;

use buddydb_access::{Forest, Pool, Stamp};
use buddydb_buffer_pool::{DataFile, PageSize, PageState};
use buddydb_vfs::OverlayVfs;
use buddydb_vfs::seam::{AtomicBool, Mutex, Signal};
use buddydb_wal::{Directory, Log, Lsn};

use super::checkpoint::Checkpoints;
use super::claim::{Claim, Content, DATA, log_config, missing, overlay};
use super::control::{CONTROL, CREATING};
use super::tidy::Janitor;
use super::{Access, Store, recovery};
use crate::catalog::{CATALOG, Tables};
use crate::error::{Stored, is_disk_full};
use crate::mvcc::{Snapshots, Versions};
use crate::txn::{Sequencer, Turns};
use crate::upkeep::COMPACTED;
use crate::{Error, Options, Recovery, Result};

/// What to do if there is no database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Open,
    Create,
}

impl Store {
    pub fn open(options: &Options, path: &Path, mode: Mode) -> Result<Self> {
        let page_size = check_options(options)?;
        let vfs = if options.read_only { overlay(options) } else { Arc::clone(&options.vfs) };
        let may_create = mode == Mode::Create && !options.read_only;
        let (claim, content) = Claim::take(options, vfs, path, |content| match content {
            Content::Nothing if !may_create => Err(Error::NotFound { path: path.to_owned() }),
            Content::Remains => Err(Error::storage(missing(&path.join(CONTROL)))),
            Content::Nothing | Content::Database => Ok(()),
        })?;
        let store = if content == Content::Nothing {
            let file =
                claim.begin_creation().and_then(|()| claim.create_data_file(DATA, page_size));
            file.and_then(|file| Self::create(options, claim, file))
        } else if options.read_only {
            Self::load(options, claim, Access::ReadOnly)
        } else {
            Self::load_for_writing(options, claim)
        };
        store.map_err(Error::storage)
    }

    /// Makes a database of a new data file.
    pub fn create(options: &Options, claim: Claim, file: DataFile) -> Stored<Self> {
        let log = Log::create(claim.directory.clone(), log_config(options, file.page_size()))?;
        let forest = Forest::new(Pool::new(file, log, options.cache_bytes, Lsn(0))?);
        forest.pool().format_new_file()?;
        assert_eq!(forest.plant(CATALOG.id, CATALOG.kind, PageState::Used)?, CATALOG);

        let store = Self::new(options, claim, forest, Stamp(0), Access::Writable, None);
        store.checkpoint_at_rest(CREATING, None)?;
        Ok(store)
    }

    fn load_for_writing(options: &Options, claim: Claim) -> Stored<Self> {
        claim.remove(COMPACTED);
        match Self::load(options, claim.clone(), Access::Writable) {
            Err(error) if is_disk_full(&error) => {
                let vfs = Arc::new(OverlayVfs::new(claim.directory.vfs));
                let directory = Directory { vfs, ..claim.directory };
                Self::load(options, Claim { directory, ..claim }, Access::DiskFull(error))
            }
            loaded => loaded,
        }
    }

    fn load(options: &Options, mut claim: Claim, access: Access) -> Stored<Self> {
        let control = claim.read_control()?;
        let file = claim.open_data_file(DATA)?;
        let config = log_config(options, file.page_size());
        let (log, ending) = Log::open(claim.directory.clone(), config, control.recover_from)?;
        let forest = Forest::new(Pool::new(file, log, options.cache_bytes, control.recover_from)?);

        let (last_stamp, recovery) = recovery::replay(&forest, control, ending)?;
        let store = Self::new(options, claim, forest, last_stamp, access, recovery);
        store.tables.load_counter(&store.forest)?;
        if let Access::Writable = store.access {
            store.resume()?;
        }
        Ok(store)
    }

    fn new(
        options: &Options,
        claim: Claim,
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
            unsynced: Signal::default().into(),
            options: options.clone(),
            closed: AtomicBool::new(false),
            lock: Mutex::new(Some(claim.lock)),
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
