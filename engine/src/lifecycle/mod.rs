//! An open database as a whole: opening it, recovering it, its background jobs, and closing it.
//!
//! This is where the engine's parts are wired together. None of them knows of the whole.

mod background;
mod close;
mod damaged;
mod jobs;
mod open;
mod opened;
mod reader;
mod recovery;
mod trail;

use std::path::PathBuf;
use std::sync::{Arc, Weak};

use buddydb_access::Priority;
use buddydb_sync::Mutex;
use buddydb_wal::Lsn;

pub(crate) use damaged::DamagedDatabase;
pub use jobs::Job;
pub(crate) use open::Mode;
pub(crate) use opened::Opened;
pub use recovery::Recovery;
pub(crate) use trail::Trail;

use self::background::Background;
use self::reader::Reader;
use crate::checkpoint::Checkpointer;
use crate::commit::Committer;
use crate::config::Config;
use crate::error::{Error, Result, StorageResult};
use crate::files::LockedDirectory;
use crate::reclaim::Reclaimer;
use crate::sequencer::{Lock, Scope, Sequencer};
use crate::store::Store;

/// About how much one step of building a table logs.
const BUILD_STEP_BYTES: u64 = 256 << 10;

/// The parts, each of which has been handed those that it needs.
#[derive(Clone)]
pub(crate) struct Parts {
    pub store: Arc<Store>,
    pub sequencer: Arc<Sequencer>,
    pub checkpointer: Arc<Checkpointer>,
    pub reclaimer: Arc<Reclaimer>,
    pub committer: Arc<Committer>,
}

impl Parts {
    fn new(store: Store, config: &Config, recover_from: Lsn, has_crashed: bool) -> Self {
        let store = Arc::new(store);
        let sequencer = Arc::new(Sequencer::new(store.clone(), config.large_commit));
        let checkpointer = Arc::new(Checkpointer::new(
            store.clone(),
            sequencer.clone(),
            recover_from,
            has_crashed,
            config.background_threads,
        ));
        let reclaimer = Arc::new(Reclaimer::new(store.clone(), checkpointer.clone()));
        let committer = Committer::new(
            store.clone(),
            sequencer.clone(),
            checkpointer.clone(),
            reclaimer.clone(),
        );
        Self { store, sequencer, checkpointer, reclaimer, committer: Arc::new(committer) }
    }
}

/// An open database. Dropping it closes it.
///
/// Aligned so that the count of references, which every transaction changes, has a cache line to itself.
#[repr(align(128))]
pub(crate) struct Engine {
    pub parts: Parts,
    pub config: Config,
    pub recovery: Option<Recovery>,
    /// Where the database is, wherever the process goes.
    pub home: PathBuf,
    /// `None` once it is closed.
    directory: Mutex<Option<LockedDirectory>>,
    background: Background,
    /// The read-only open of which it shows one moment, if any.
    reader: Weak<Reader>,
}

impl Engine {
    fn start(
        parts: Parts,
        config: &Config,
        directory: LockedDirectory,
        recovery: Option<Recovery>,
    ) -> StorageResult<Arc<Self>> {
        let background = Background::start(&parts, config)?;
        Ok(Arc::new(Self::new(parts, config, directory, recovery, (background, Weak::new()))))
    }

    fn of_reader(
        reader: &Arc<Reader>,
        parts: Parts,
        directory: LockedDirectory,
        recovery: Option<Recovery>,
    ) -> Arc<Self> {
        let ties = (Background::without_threads(&parts, reader.config()), Arc::downgrade(reader));
        Arc::new(Self::new(parts, reader.config(), directory, recovery, ties))
    }

    fn new(
        parts: Parts,
        config: &Config,
        directory: LockedDirectory,
        recovery: Option<Recovery>,
        (background, reader): (Background, Weak<Reader>),
    ) -> Self {
        let (config, home) = (config.clone(), directory.model().to_owned());
        let directory = Mutex::new(Some(directory));
        Self { parts, config, recovery, home, directory, background, reader }
    }

    #[inline]
    pub fn store(&self) -> &Store {
        &self.parts.store
    }

    #[inline]
    pub fn ensure_writable(&self) -> Result<()> {
        self.parts.committer.ensure_writable()
    }

    /// Makes a failure the user's, and tells the watchers if it has halted the log.
    #[cold]
    pub fn failure(&self, error: buddydb_wal::Error) -> Error {
        self.parts.sequencer.end_watching_if_halted();
        Error::storage(error)
    }

    /// Keeps the directory locked beyond the close, which has not happened yet.
    pub fn keep_locked(&self) -> LockedDirectory {
        self.directory.lock().clone().expect("the database is open")
    }

    /// Does one step of a background job, and says whether another could be done at once.
    pub fn step(&self, job: Job) -> Result<bool> {
        // As in the background, even after a halt: those who wait for a rollback have to hear of it.
        self.parts.committer.finish_rollbacks().map_err(Error::storage)?;
        self.ensure_writable()?;
        self.background.jobs.step(job, Priority::Idle).map_err(Error::storage)
    }

    /// Runs one step of building trees that no commit knows of: beside commits, but not while
    /// the database is quiesced or closed.
    pub fn build_step<R>(&self, step: impl FnOnce() -> StorageResult<R>) -> Result<R> {
        self.ensure_writable()?;
        self.parts.checkpointer.request_if_due();
        self.parts.checkpointer.pace(BUILD_STEP_BYTES).map_err(Error::storage)?;
        self.parts.reclaimer.as_step(step).map_err(Error::storage)
    }

    /// Waits for the commits that `scope` names, and holds back all later ones.
    pub fn hold_back(&self, scope: Scope) -> Result<Lock<'_>> {
        self.store().ensure_open()?;
        self.parts.committer.finish_rollbacks().map_err(Error::storage)?;
        self.parts.sequencer.lock(scope)
    }

    /// Runs `look` while no tree changes.
    pub fn while_quiesced<R>(&self, look: impl FnOnce() -> Result<R>) -> Result<R> {
        let _no_commits = self.hold_back(Scope::Everything)?;
        self.parts.reclaimer.while_paused(look)
    }
}
