//! The background jobs, and the threads that run them. A thread sleeps until its job has work.

use std::sync::Arc;
use std::time::Duration;

use buddydb_access::Priority;
use buddydb_vfs::seam::{self, JoinHandle, Mutex, Signal};
use buddydb_wal::IoContext;

use super::{Access, Store};
use crate::error::Stored;

/// How long tidying waits for more to gather.
const TIDY_DELAY: Duration = Duration::from_millis(5);
/// The longest wait before a job that failed, or that a snapshot holds up, is tried again.
const RETRY_DELAY: Duration = Duration::from_secs(1);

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
}

impl Job {
    /// Every job.
    pub const ALL: [Self; 5] =
        [Self::PrepareLog, Self::Sync, Self::Clean, Self::Checkpoint, Self::Tidy];
}

impl Store {
    /// Does one step of `job`, of at least that priority, and says whether another could be done at once.
    pub fn step(&self, job: Job, least: Priority) -> Stored<bool> {
        match job {
            Job::PrepareLog => self.log().prepare_ahead().map(|()| false),
            Job::Sync => self.sync().map(|()| false),
            Job::Clean => self.pool().clean_ahead(),
            Job::Checkpoint => self.checkpoint_after(1).map(|()| false),
            Job::Tidy if self.tidy_step(least, self.horizon())? => Ok(true),
            Job::Tidy => self.trim_idle_versions(self.horizon()).map(|()| false),
        }
    }

    fn signal(&self, job: Job) -> &Signal {
        match job {
            Job::PrepareLog => self.log().running_low(),
            Job::Sync => &self.unsynced,
            Job::Clean => self.pool().cleaning_wanted(),
            Job::Checkpoint => &self.checkpoints.wanted,
            Job::Tidy => self.forest.chores().added(),
        }
    }

    /// A failure is not reported from here: it either halts the log, or is met again by the commit
    /// that comes to need the same work done.
    fn run(&self, job: Job) {
        let signal = self.signal(job);
        let usual_delay = match job {
            Job::Sync => self.options.sync_interval,
            Job::Tidy => TIDY_DELAY,
            Job::PrepareLog | Job::Clean | Job::Checkpoint => Duration::ZERO,
        };
        let mut delay = usual_delay;
        while signal.wait()
            && let before_the_pause = self.sequencer.visible()
            && signal.pause(delay)
        {
            let mut steps = 0;
            let outcome = loop {
                let is_idle = self.sequencer.visible() == before_the_pause;
                match self.step(job, if is_idle { Priority::Leisure } else { Priority::Pressing }) {
                    Ok(true) => steps += 1,
                    outcome => break outcome,
                }
            };
            let waiting = self.backlog() + self.forest.chores().count(Priority::Leisure);
            let is_held_up = job == Job::Tidy && (waiting > 0 || self.versions.holds_much());
            if is_held_up && self.log().ensure_running().is_ok() {
                signal.raise();
            }
            let backs_off = outcome.is_err() || is_held_up && steps == 0;
            delay = if backs_off {
                delay.saturating_mul(2).clamp(TIDY_DELAY, RETRY_DELAY)
            } else {
                usual_delay
            };
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Background(Mutex<Vec<JoinHandle<()>>>);

impl Background {
    pub fn start(&self, store: &Arc<Store>) -> Stored<()> {
        if store.options.background_threads && matches!(store.access, Access::Writable) {
            for job in Job::ALL {
                let worker = Arc::clone(store);
                let thread = seam::spawn(&format!("buddydb {job:?}"), move || worker.run(job));
                self.0
                    .lock()
                    .push(thread.doing("start a thread for", &store.log().directory().path)?);
            }
        }
        Ok(())
    }

    pub(super) fn stop(&self, store: &Store) {
        Job::ALL.into_iter().for_each(|job| store.signal(job).stop());
        for thread in std::mem::take(&mut *self.0.lock()) {
            // A thread that panicked has said so already, and halted the log if it had to.
            let _ = thread.join();
        }
    }
}
