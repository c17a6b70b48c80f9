//! Taking back a commit that failed half-way.
//!
//! An undo reads the log and adds to it, which may take a file descriptor. If the host has none to
//! give, the rollback waits here, and every write fails until it has been done.

use std::collections::BTreeSet;

use buddydb_access::Stamp;
use buddydb_sync::{AtomicBool, Mutex, Ordering};
use buddydb_wal::Lsn;

use super::journal::Applied;
use super::{Committer, undo};
use crate::error::StorageResult;
use crate::reclaim::Garbage;
use crate::sequencer::CommitEnd;

#[derive(Debug)]
pub(super) struct Rollback {
    pub stamp: Stamp,
    /// None of the commit's records lies before this.
    pub log_start: Lsn,
    pub applied: Applied,
}

/// The rollbacks that wait for a file descriptor.
#[derive(Debug, Default)]
pub(super) struct Rollbacks {
    waiting: Mutex<Vec<Rollback>>,
    is_any_waiting: AtomicBool,
}

impl Committer {
    #[inline]
    pub fn has_waiting_rollback(&self) -> bool {
        self.rollbacks.is_any_waiting.load(Ordering::Acquire)
    }

    /// Ends a failed commit, now or later. If it cannot be undone at all, its stamp never becomes
    /// visible, and recovery does it.
    pub(super) fn roll_back(&self, mut rollback: Rollback) {
        if let Err(cause) = self.try_rollback(&mut rollback) {
            let mut waiting = self.rollbacks.waiting.lock();
            if self.halts_unless_it_can_wait(&cause) {
                return;
            }
            waiting.push(rollback);
            self.rollbacks.is_any_waiting.store(true, Ordering::Release);
            self.sequencer.set_stall(Some(cause));
            self.store.forest.maintenance().added().raise();
        }
    }

    /// Does the rollbacks that wait, or says why they still have to.
    #[inline]
    pub fn finish_rollbacks(&self) -> StorageResult<()> {
        if self.has_waiting_rollback() { self.retry_rollbacks() } else { Ok(()) }
    }

    /// After a close has begun, none is left waiting.
    #[cold]
    pub fn retry_rollbacks(&self) -> StorageResult<()> {
        let mut waiting = self.rollbacks.waiting.lock();
        while let Some(rollback) = waiting.last_mut() {
            (self.store.log().ensure_running().and_then(|()| self.try_rollback(rollback)))
                .inspect_err(|cause| _ = self.halts_unless_it_can_wait(cause))?;
            waiting.pop();
        }
        self.rollbacks.is_any_waiting.store(false, Ordering::Release);
        self.sequencer.set_stall(None);
        drop(waiting);
        // A commit that gave up waiting may be visible now, and has told nobody.
        self.sequencer.wake_watchers();
        Ok(())
    }

    fn halts_unless_it_can_wait(&self, cause: &buddydb_wal::Error) -> bool {
        let can_wait = cause.is_out_of_descriptors()
            && self.store.log().ensure_running().is_ok()
            && self.store.ensure_open().is_ok();
        if !can_wait {
            self.halt(cause);
            self.rollbacks.is_any_waiting.store(false, Ordering::Release);
        }
        !can_wait
    }

    fn try_rollback(
        &self,
        Rollback { stamp, log_start, applied }: &mut Rollback,
    ) -> StorageResult<()> {
        if applied.needs_undo {
            let stretch = *log_start..self.store.log().end();
            undo(
                &self.store.forest,
                &BTreeSet::from([*stamp]),
                stretch,
                self.store.mvcc.horizon(),
            )?;
        }
        applied.forgive_debt(self.store.log());
        let tables = applied.take_new_trees();
        // No snapshot has seen what it made.
        self.reclaimer
            .discard(Stamp(0), Garbage { pages: std::mem::take(&mut applied.made), tables });
        self.sequencer.end(*stamp, CommitEnd::ABORTED);
        Ok(())
    }

    /// Refuses all later writes, and tells the commits under way.
    pub(super) fn halt(&self, cause: &buddydb_wal::Error) {
        // The first failure is the one to report: after a failed sync, an undo may find the log short.
        let cause = self.store.log().ensure_running().err().unwrap_or_else(|| cause.clone());
        self.store.log().halt(&cause);
        self.sequencer.fail(&cause);
    }
}
