//! Creating a database, and opening one.

use std::path::Path;

use buddydb_access::{Forest, Pool, Stamp};
use buddydb_buffer_pool::{DataFile, PageSize, PageState};
use buddydb_vfs::seam::{AtomicBool, Mutex, Process, Signal};
use buddydb_wal::{Log, Lsn};

use super::checkpoint::Checkpoints;
use super::claim::{Claim, Content, DATA, missing};
use super::control::{CONTROL, CREATING, Found, NEXT_CONTROL};
use super::tidy::Janitor;
use super::{Access, Replacement, Store, recovery};
use crate::catalog::{CATALOG, Tables};
use crate::error::Stored;
use crate::mvcc::{Snapshots, Versions};
use crate::txn::{Rollbacks, Sequencer, Turns};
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
        let may_create = mode == Mode::Create && !options.read_only;
        let (claim, content) = Claim::take(options, path, None, |content| match content {
            Content::Nothing if !may_create => Err(Error::NotFound { path: path.to_owned() }),
            Content::Remains => Err(Error::storage(missing(&path.join(CONTROL)))),
            Content::Nothing | Content::Database => Ok(()),
        })?;
        let store = if content == Content::Nothing {
            let file = claim
                .begin_creation()
                .and_then(|()| claim.create_data_file(claim.data_path(), page_size));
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
        let log = Log::create(claim.directory.clone(), options.log_config(file.page_size()))?;
        let forest = Forest::new(Pool::new(file, log, options.cache_bytes, Lsn(0))?);
        forest.pool().format_new_file()?;
        assert_eq!(forest.create_tree(CATALOG.id, CATALOG.kind, PageState::Used)?, CATALOG);

        let store = Self::new(options, claim, forest, (Lsn(0), Stamp(0)), Access::Writable, None);
        store.checkpoint_at_rest(CREATING, None)?;
        Ok(store)
    }

    fn load_for_writing(options: &Options, claim: Claim) -> Stored<Self> {
        if let Ok(compaction) = Replacement::of(&claim.directory, DATA, COMPACTED) {
            compaction.discard(&claim.directory);
        }
        match Self::load(options, claim.clone(), Access::Writable) {
            Err(error) if error.is_disk_full() => {
                Self::load(options, claim.in_private(), Access::DiskFull(error))
            }
            loaded => loaded,
        }
    }

    fn load(options: &Options, mut claim: Claim, access: Access) -> Stored<Self> {
        let Found { control, is_outdated, .. } = claim.read_control()?;
        let file = claim.open_data_file(claim.data_path())?;
        let is_writable = matches!(access, Access::Writable);
        if is_outdated && is_writable {
            // Before anything else is written: from here on, earlier releases refuse the database.
            control.write(&claim.directory, NEXT_CONTROL)?;
        }
        let config = options.log_config(file.page_size());
        let (log, ending) = Log::open(claim.directory.clone(), config, control.recover_from)?;
        if !is_writable {
            claim.sync_what_was_found(ending)?;
        }
        let forest = Forest::new(Pool::new(file, log, options.cache_bytes, control.recover_from)?);

        let (last_stamp, recovery) = recovery::replay(&forest, &control, ending)?;
        let start =
            (if recovery.is_some() { control.recover_from } else { ending.end }, last_stamp);
        let store = Self::new(options, claim, forest, start, access, recovery);
        store.tables.load_counter(&store.forest)?;
        if is_writable {
            store.resume()?;
        }
        Ok(store)
    }

    fn new(
        options: &Options,
        claim: Claim,
        forest: Forest,
        (recover_from, last_stamp): (Lsn, Stamp),
        access: Access,
        recovery: Option<Recovery>,
    ) -> Self {
        Self {
            tables: Tables::new(),
            sequencer: Sequencer::new(last_stamp),
            turns: Turns::default(),
            rollbacks: Rollbacks::default(),
            snapshots: Snapshots::new(),
            versions: Versions::new(options.spill_bytes()),
            checkpoints: Checkpoints::new(forest.pool(), recover_from),
            janitor: Janitor::default(),
            unsynced: Signal::default().into(),
            rest_wanted: Signal::default(),
            options: options.clone(),
            closed: AtomicBool::new(false),
            process: Process::current(),
            home: claim.model().to_owned(),
            claim: Mutex::new(Some(claim)),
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
