//! Running the background jobs when they are asked for, on threads that all databases share.

use std::sync::{Arc, Weak};
use std::time::Duration;

use buddydb_sync::{Condvar, Mutex, Scheduler, TaskId, Workers};
use buddydb_wal::IoContext;

use super::Parts;
use super::jobs::{Activity, Job, Jobs};
use crate::config::Config;
use crate::error::StorageResult;

/// The shortest and the longest wait before a job that got nowhere is tried again.
const FIRST_BACKOFF: Duration = Duration::from_millis(5);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);

/// Runs the jobs of one database, each on one thread at a time.
pub(super) struct Background {
    pub jobs: Arc<Jobs>,
    /// `None` if the database has no background threads, and once it has stopped.
    running: Mutex<Option<(Arc<Runner>, Arc<Workers>)>>,
}

struct Runner {
    jobs: Weak<Jobs>,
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
    pub fn without_threads(parts: &Parts, config: &Config) -> Self {
        Self {
            jobs: Arc::new(Jobs::new(parts.clone(), config.sync_interval)),
            running: Mutex::new(None),
        }
    }

    pub fn start(parts: &Parts, config: &Config) -> StorageResult<Self> {
        let idle = Self::without_threads(parts, config);
        if !config.background_threads || !parts.store.is_writable() {
            return Ok(idle);
        }
        let jobs = idle.jobs;
        let path = &parts.store.log().directory().path;
        let workers = Workers::shared().doing("start a thread for", path)?;
        let runner = Arc::new(Runner {
            jobs: Arc::downgrade(&jobs),
            scheduler: workers.scheduler(),
            state: Mutex::default(),
            job_ended: Condvar::new(),
        });
        for job in Job::ALL {
            let runner = Arc::clone(&runner);
            jobs.signal(job).listen(move || runner.schedule(job, &mut runner.state.lock()));
        }
        // Only now, since a job that runs may raise any signal.
        Job::ALL.into_iter().for_each(|job| runner.schedule(job, &mut runner.state.lock()));
        Ok(Self { jobs, running: Mutex::new(Some((runner, workers))) })
    }

    /// Waits for the jobs that are running, and starts no more.
    pub fn stop(&self) {
        let Some((runner, _workers)) = self.running.lock().take() else { return };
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
            && let Some(jobs) = self.jobs.upgrade()
            && jobs.signal(job).is_raised()
        {
            let (runner, before) = (Arc::clone(self), jobs.activity());
            let delay = jobs.usual_delay(job).max(*backoff);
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
        running.backs_off = self.jobs.upgrade().is_some_and(|jobs| jobs.run(job, before));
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
        let longer =
            (2 * state.jobs[self.job as usize].backoff).clamp(FIRST_BACKOFF, LONGEST_BACKOFF);
        let backoff = if self.backs_off { longer } else { Duration::ZERO };
        state.jobs[self.job as usize] = JobState { task: None, backoff };
        self.runner.schedule(self.job, &mut state);
        state.running -= 1;
        self.runner.job_ended.notify_all();
    }
}
