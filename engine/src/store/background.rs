//! The background jobs. Each runs when its signal is raised, on a thread that all databases share.

use std::sync::{Arc, Weak};
use std::time::Duration;

use buddydb_access::{Priority, Stamp};
use buddydb_vfs::seam::{Condvar, Mutex, Scheduler, Signal, TaskId, Workers};
use buddydb_wal::{IoContext, Lsn};

use super::{Access, Store};
use crate::error::Stored;

/// How long tidying waits for more to gather.
const TIDY_DELAY: Duration = Duration::from_millis(5);
/// The longest wait before a job that failed, or that a snapshot holds up, is tried again.
const RETRY_DELAY: Duration = Duration::from_secs(1);
/// How long the log has to be quiet before its last sync is proven.
const PROOF_DELAY: Duration = Duration::from_millis(100);
/// How much longer, before what only writing needs is given back.
const REST_DELAY: Duration = Duration::from_secs(1);

/// Something that is done off the path of commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    /// Make the next log segment ready.
    PrepareLog,
    /// Sync the commits that did not wait for it.
    Sync,
    /// Write a batch of dirty pages, if there are many.
    Clean,
    /// Take a checkpoint, if one is due.
    Checkpoint,
    /// Post, purge, consolidate or free something.
    Tidy,
    /// Once the log is quiet, have a record vouch for its last sync.
    Prove,
    /// Once it stays quiet, give back spare segments and buffers.
    Rest,
}

impl Job {
    /// Every job.
    pub const ALL: [Self; 7] = [
        Self::PrepareLog,
        Self::Sync,
        Self::Clean,
        Self::Checkpoint,
        Self::Tidy,
        Self::Prove,
        Self::Rest,
    ];
}

/// How far the database had got when a job was scheduled.
#[derive(Clone, Copy)]
struct Activity {
    visible: Stamp,
    log_end: Lsn,
}

impl Store {
    /// Does one step of `job`, of at least that priority, and says whether another could be done at once.
    pub fn step(&self, job: Job, least: Priority) -> Stored<bool> {
        match job {
            Job::PrepareLog => self.log().prepare_ahead().map(|()| false),
            Job::Sync => self.sync().map(|()| false),
            Job::Clean => self.pool().clean_ahead(),
            Job::Checkpoint => self.checkpoint_after(1).map(|()| false),
            Job::Tidy if self.finish_rollbacks().and_then(|()| self.tidy_in_any_room(least))? => {
                Ok(true)
            }
            Job::Tidy => self.trim_idle_versions(self.horizon()).map(|()| false),
            Job::Prove => {
                self.rest_wanted.raise();
                self.log().prove_last_sync().map(|()| false)
            }
            Job::Rest => self.pool().rest().map(|()| false),
        }
    }

    fn signal(&self, job: Job) -> &Signal {
        match job {
            Job::PrepareLog => self.log().running_low(),
            Job::Sync => &self.unsynced,
            Job::Clean => self.pool().cleaning_wanted(),
            Job::Checkpoint => &self.checkpoints.wanted,
            Job::Tidy => self.forest.maintenance().added(),
            Job::Prove => self.log().has_synced(),
            Job::Rest => &self.rest_wanted,
        }
    }

    fn usual_delay(&self, job: Job) -> Duration {
        match job {
            Job::PrepareLog | Job::Clean | Job::Checkpoint => Duration::ZERO,
            Job::Sync => self.options.sync_interval,
            Job::Tidy => TIDY_DELAY,
            Job::Prove => PROOF_DELAY,
            Job::Rest => REST_DELAY,
        }
    }

    fn activity(&self) -> Activity {
        Activity { visible: self.sequencer.visible(), log_end: self.log().end() }
    }

    /// Runs a job, and says whether it got nowhere and should wait longer next time. A failure is
    /// not reported from here: it halts the log, or is met again by a commit that needs the work done.
    fn run(&self, job: Job, before: Activity) -> bool {
        if matches!(job, Job::Prove | Job::Rest) && self.log().end() != before.log_end {
            return false;
        }
        self.signal(job).lower();
        let mut steps = 0;
        let outcome = loop {
            let is_idle = self.sequencer.visible() == before.visible;
            match self.step(job, if is_idle { Priority::Idle } else { Priority::High }) {
                Ok(true) => steps += 1,
                outcome => break outcome,
            }
        };
        let is_held_up = match job {
            Job::Tidy => self.has_tidying_left(),
            // No later commit may come to ask again.
            Job::Prove => outcome.is_err(),
            _ => false,
        };
        if is_held_up && self.log().ensure_running().is_ok() {
            self.signal(job).raise();
        }
        outcome.is_err() || is_held_up && steps == 0
    }
}

/// Runs the jobs of one database, each on one thread at a time.
#[derive(Default)]
pub(crate) struct Background(Mutex<Option<(Arc<Runner>, Arc<Workers>)>>);

struct Runner {
    store: Weak<Store>,
    scheduler: Scheduler,
    state: Mutex<State>,
    job_ended: Condvar,
}

#[derive(Default)]
struct State {
    jobs: [JobState; Job::ALL.len()],
    running: usize,
    is_stopped: bool,
}

#[derive(Default)]
struct JobState {
    /// From when it is scheduled until it has run.
    task: Option<TaskId>,
    backoff: Duration,
}

impl Background {
    pub fn start(&self, store: &Arc<Store>) -> Stored<()> {
        if !store.options.background_threads || !matches!(store.access, Access::Writable) {
            return Ok(());
        }
        let workers =
            Workers::shared().doing("start a thread for", &store.log().directory().path)?;
        let runner = Arc::new(Runner {
            store: Arc::downgrade(store),
            scheduler: workers.scheduler(),
            state: Mutex::default(),
            job_ended: Condvar::new(),
        });
        for job in Job::ALL {
            let runner = Arc::clone(&runner);
            store.signal(job).listen(move || runner.schedule(job, &mut runner.state.lock()));
        }
        // Only now, since a job that runs may raise any signal.
        Job::ALL.into_iter().for_each(|job| runner.schedule(job, &mut runner.state.lock()));
        *self.0.lock() = Some((runner, workers));
        Ok(())
    }

    /// Waits for the jobs that are running, and starts no more.
    pub(super) fn stop(&self) {
        let Some((runner, _workers)) = self.0.lock().take() else { return };
        let mut state = runner.state.lock();
        state.is_stopped = true;
        state.jobs.iter().filter_map(|job| job.task).for_each(|task| runner.scheduler.cancel(task));
        while state.running > 0 {
            runner.job_ended.wait(&mut state);
        }
    }
}

impl Runner {
    /// Has `job` run after its delay, if it is wanted and is not on its way.
    fn schedule(self: &Arc<Self>, job: Job, state: &mut State) {
        let JobState { task, backoff } = &mut state.jobs[job as usize];
        if !state.is_stopped
            && task.is_none()
            && let Some(store) = self.store.upgrade()
            && store.signal(job).is_raised()
        {
            let (runner, before) = (Arc::clone(self), store.activity());
            let delay = store.usual_delay(job).max(*backoff);
            *task = Some(self.scheduler.run_after(delay, move || runner.run(job, before)));
        }
    }

    fn run(self: &Arc<Self>, job: Job, before: Activity) {
        let mut state = self.state.lock();
        if state.is_stopped {
            return;
        }
        state.running += 1;
        drop(state);
        let mut running = Running { runner: self, job, backs_off: true };
        running.backs_off = self.store.upgrade().is_some_and(|store| store.run(job, before));
    }
}

/// Ends a run of a job, even if it panics.
struct Running<'r> {
    runner: &'r Arc<Runner>,
    job: Job,
    backs_off: bool,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let mut state = self.runner.state.lock();
        let longer = (2 * state.jobs[self.job as usize].backoff).clamp(TIDY_DELAY, RETRY_DELAY);
        let backoff = if self.backs_off { longer } else { Duration::ZERO };
        state.jobs[self.job as usize] = JobState { task: None, backoff };
        self.runner.schedule(self.job, &mut state);
        state.running -= 1;
        self.runner.job_ended.notify_all();
    }
}
