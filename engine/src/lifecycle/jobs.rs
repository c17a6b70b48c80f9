//! The background jobs: what each does, and what asks for it.

use std::time::Duration;

use buddydb_access::{Priority, Stamp};
use buddydb_sync::Signal;
use buddydb_wal::Lsn;

use super::Parts;
use crate::error::StorageResult;

/// How long tidying waits for more to gather.
const TIDY_DELAY: Duration = Duration::from_millis(5);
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
pub(super) struct Activity {
    visible: Stamp,
    log_end: Lsn,
}

pub(super) struct Jobs {
    parts: Parts,
    sync_interval: Duration,
    rest_wanted: Signal,
}

impl Jobs {
    pub fn new(parts: Parts, sync_interval: Duration) -> Self {
        Self { parts, sync_interval, rest_wanted: Signal::default() }
    }

    /// Does one step of `job`, of at least that priority, and says whether another could be done at once.
    pub fn step(&self, job: Job, least: Priority) -> StorageResult<bool> {
        match job {
            Job::PrepareLog => self.parts.store.log().prepare_ahead().map(|()| false),
            Job::Sync => self.parts.store.sync().map(|()| false),
            Job::Clean => self.parts.store.pool().clean_ahead(),
            Job::Checkpoint => self.parts.checkpointer.checkpoint_if_due().map(|()| false),
            Job::Tidy => {
                self.parts.committer.finish_rollbacks()?;
                let reclaimer = &self.parts.reclaimer;
                if reclaimer.step(least)? {
                    Ok(true)
                } else {
                    reclaimer.trim_when_idle().map(|()| false)
                }
            }
            Job::Prove => {
                self.rest_wanted.raise();
                self.parts.store.log().prove_last_sync().map(|()| false)
            }
            Job::Rest => self.parts.store.pool().rest().map(|()| false),
        }
    }

    pub fn signal(&self, job: Job) -> &Signal {
        match job {
            Job::PrepareLog => self.parts.store.log().running_low(),
            Job::Sync => &self.parts.committer.unsynced,
            Job::Clean => self.parts.store.pool().cleaning_wanted(),
            Job::Checkpoint => &self.parts.checkpointer.wanted,
            Job::Tidy => self.parts.store.forest.maintenance().added(),
            Job::Prove => self.parts.store.log().idle_work(),
            Job::Rest => &self.rest_wanted,
        }
    }

    pub fn usual_delay(&self, job: Job) -> Duration {
        match job {
            Job::PrepareLog | Job::Clean | Job::Checkpoint => Duration::ZERO,
            Job::Sync => self.sync_interval,
            Job::Tidy => TIDY_DELAY,
            Job::Prove => PROOF_DELAY,
            Job::Rest => REST_DELAY,
        }
    }

    pub fn activity(&self) -> Activity {
        Activity { visible: self.parts.store.mvcc.visible(), log_end: self.parts.store.log().end() }
    }

    /// Runs a job, and says whether it got nowhere and should wait longer next time. A failure is
    /// not reported from here: it halts the log, or is met again by a commit that needs the work done.
    pub fn run(&self, job: Job, before: Activity) -> bool {
        if matches!(job, Job::Prove | Job::Rest) && self.parts.store.log().end() != before.log_end {
            return false;
        }
        self.signal(job).lower();
        let mut steps = 0;
        let outcome = loop {
            let is_idle = self.parts.store.mvcc.visible() == before.visible;
            match self.step(job, if is_idle { Priority::Idle } else { Priority::High }) {
                Ok(true) => steps += 1,
                outcome => break outcome,
            }
        };
        if outcome.is_err() {
            self.parts.sequencer.end_watching_if_halted();
        }
        let is_held_up = match job {
            Job::Tidy => self.parts.reclaimer.has_work(),
            // No later commit may come to ask again.
            Job::Prove => outcome.is_err(),
            _ => false,
        };
        // A rollback is tried again even after a halt, which those who wait for it have to hear of.
        let has_rollback = job == Job::Tidy && self.parts.committer.has_waiting_rollback();
        if has_rollback || is_held_up && self.parts.store.log().ensure_running().is_ok() {
            self.signal(job).raise();
        }
        outcome.is_err() || is_held_up && steps == 0
    }
}
