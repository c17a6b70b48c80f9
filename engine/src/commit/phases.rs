//! The phases of a commit.

use std::ops::Deref;
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_wal::{Cause, Lsn};

use super::apply::{Applied, Applier};
use super::rollback::Rollback;
use super::{Committer, validate};
use crate::sequencer::{CommitEnd, InFlight, Wait};
use crate::txn::{Chunks, TxnState};
use crate::{Durability, Error, Result};

/// How many writes are applied in one step.
const CHUNK_WRITES: usize = 1024;

/// What a step of a commit came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It has more to do.
    Advanced,
    /// It is waiting for another commit.
    Blocked,
    /// It is visible.
    Done,
}

enum Phase {
    /// It has nothing to write, but what it has read may not be as durable as it asks.
    Confirming,
    /// No stamp yet: a failure costs nothing.
    Entering,
    /// Waiting for the earlier commits that it depends on, and then checking what it read.
    Validating(InFlight),
    Applying(InFlight),
    /// The commit record is appended, and has to be written or synced.
    Flushing(Stamp, Lsn),
    /// Waiting for a stamp to be visible, and then ending with this outcome.
    Publishing(Stamp, Result<()>),
    Over,
}

/// Its caller keeps the snapshot open meanwhile, and with it the ghosts that validation looks for.
/// Dropping it half-way halts the database, as a panic in it would.
pub(crate) struct Commit<C: Deref<Target = Committer>> {
    committer: C,
    snapshot: Stamp,
    pub txn: Arc<TxnState>,
    /// Whether it goes ahead of the retry queue.
    has_priority: bool,
    phase: Phase,
    chunks: Chunks,
    applied: Applied,
    /// Whether later commits depend on this one's going on.
    holds_others_up: bool,
    /// Whether it has made a new table's trees, whose ids can serve only once.
    has_new_trees: bool,
}

impl<C: Deref<Target = Committer>> Commit<C> {
    #[inline]
    pub fn new(
        committer: C,
        snapshot: Stamp,
        mut txn: TxnState,
        has_priority: bool,
    ) -> Result<Self> {
        committer.store.ensure_open()?;
        txn.writes.seal(committer.store.log().directory()).map_err(Error::storage)?;
        let phase = if txn.changes_nothing() { Phase::Confirming } else { Phase::Entering };
        let (chunks, applied) = Default::default();
        Ok(Self {
            committer,
            snapshot,
            txn: Arc::new(txn),
            has_priority,
            phase,
            chunks,
            applied,
            holds_others_up: false,
            has_new_trees: false,
        })
    }

    pub fn run(&mut self) -> Result<()> {
        match self.run_once() {
            Err(error) if error.is_disk_full() => self.run_again_in_freed_space(error)?,
            outcome => outcome?,
        }
        if !self.txn.changes_nothing() {
            self.help_reclaim();
        }
        Ok(())
    }

    #[inline]
    fn run_once(&mut self) -> Result<()> {
        while self.step(Wait::Block, CHUNK_WRITES)? != Progress::Done {}
        Ok(())
    }

    /// What fills the disk is often only log, or rows that have been deleted.
    #[cold]
    fn run_again_in_freed_space(&mut self, refusal: Error) -> Result<()> {
        let is_freed = self.committer.reclaimer.free_space().is_ok();
        if !is_freed || self.has_new_trees || self.txn.changes_nothing() {
            return Err(refusal);
        }
        (self.phase, self.chunks) = (Phase::Entering, Chunks::default());
        self.run_once()
    }

    /// Does background work in proportion to this commit's, so that none can pile up without bound.
    #[inline]
    fn help_reclaim(&self) {
        self.committer.reclaimer.help(2 + self.txn.writes.count());
        if self.applied.chain_bytes > 0 {
            self.committer.reclaimer.help_free(self.applied.chain_bytes);
        }
    }

    /// Takes one step, applying at most `writes` writes, and never waits for another commit.
    pub fn poll(&mut self, writes: usize) -> Result<Progress> {
        self.step(Wait::Poll, writes.max(1))
    }

    /// Its place in the order of commits, from the step that gave it one until it is over.
    pub fn stamp(&self) -> Option<Stamp> {
        match &self.phase {
            Phase::Validating(in_flight) | Phase::Applying(in_flight) => Some(in_flight.stamp),
            Phase::Flushing(stamp, _) | Phase::Publishing(stamp, Ok(())) => Some(*stamp),
            _ => None,
        }
    }

    #[inline]
    fn step(&mut self, wait: Wait, chunk_writes: usize) -> Result<Progress> {
        let before = std::mem::discriminant(&self.phase);
        let next = match std::mem::replace(&mut self.phase, Phase::Over) {
            Phase::Confirming => self.confirm()?,
            Phase::Entering => self.enter(wait)?,
            Phase::Validating(in_flight) => self.validate(in_flight, wait),
            Phase::Applying(in_flight) => self.apply(in_flight, chunk_writes),
            Phase::Flushing(stamp, lsn) => self.flush(stamp, lsn),
            Phase::Publishing(stamp, outcome) => self.publish(stamp, outcome, wait)?,
            Phase::Over => Phase::Over,
        };
        self.phase = next;
        Ok(match &self.phase {
            Phase::Over => Progress::Done,
            Phase::Applying(_) => Progress::Advanced,
            phase if std::mem::discriminant(phase) == before => Progress::Blocked,
            _ => Progress::Advanced,
        })
    }

    fn confirm(&self) -> Result<Phase> {
        let (store, lsn) = (&self.committer.store, self.committer.store.mvcc.visible_lsn());
        let confirmed = match self.txn.durability {
            Durability::Synced => store.log().sync(lsn),
            Durability::Written => store.log().write(lsn),
            Durability::Deferred => Ok(()),
        };
        confirmed.map(|()| Phase::Over).map_err(Error::storage)
    }

    fn enter(&mut self, wait: Wait) -> Result<Phase> {
        self.committer.ensure_writable()?;
        self.committer.checkpointer.bound_log().map_err(Error::storage)?;
        self.txn
            .tables
            .iter()
            .filter(|(_, is_written)| *is_written)
            .for_each(|(table, _)| table.wait_at_gate());
        if !self.has_priority && wait == Wait::Block {
            self.committer.retries.give_way(&self.txn);
        }
        let in_flight = self.committer.sequencer.enter(Some(Arc::clone(&self.txn)), wait)?;
        self.holds_others_up = in_flight.is_some();
        Ok(in_flight.map_or(Phase::Entering, Phase::Validating))
    }

    fn validate(&mut self, mut in_flight: InFlight, wait: Wait) -> Phase {
        let (store, snapshot, own) = (&*self.committer.store, self.snapshot, in_flight.stamp);
        while let Some((stamp, earlier)) = in_flight.earlier.last() {
            if earlier.as_ref().is_none_or(|earlier| self.txn.depends_on(earlier)) {
                match self.committer.sequencer.await_end(*stamp, wait) {
                    Ok(true) => {}
                    Ok(false) => return Phase::Validating(in_flight),
                    Err(error) => return self.abort(&in_flight, Stamp(0), error),
                }
            }
            in_flight.earlier.pop();
        }
        if own != snapshot.next() {
            match validate::find_conflict(&store.forest, &self.txn, snapshot, own) {
                Ok(None) => {}
                // The loser returns only once the winner is visible, or a retry would lose again.
                Ok(Some(winner)) => {
                    return self.abort(
                        &in_flight,
                        winner.min(self.committer.sequencer.last()),
                        Error::Conflict,
                    );
                }
                Err(error) => return self.abort(&in_flight, Stamp(0), Error::storage(error)),
            }
        }
        match (Applier { store, txn: &self.txn, stamp: own, applied: &mut self.applied })
            .apply_schema()
        {
            Ok(()) => Phase::Applying(in_flight),
            Err(error) => self.abort(&in_flight, Stamp(0), Error::storage(error)),
        }
    }

    fn apply(&mut self, in_flight: InFlight, chunk_writes: usize) -> Phase {
        let (store, stamp) = (&*self.committer.store, in_flight.stamp);
        let mut applier = Applier { store, txn: &self.txn, stamp, applied: &mut self.applied };
        let chunk = self.chunks.next(&self.txn.writes, chunk_writes).map_err(Error::storage);
        let lsn = match chunk.and_then(|chunk| applier.apply_chunk(&chunk).map(|()| chunk.is_last))
        {
            Ok(true) => applier.finish(&self.committer.reclaimer),
            Ok(false) => return Phase::Applying(in_flight),
            Err(error) => return self.abort(&in_flight, Stamp(0), error),
        };
        // Those who wait to write the same keys should not wait for a sync. A write is quick enough.
        if self.txn.durability == Durability::Synced {
            self.committer.sequencer.end(stamp, CommitEnd { lsn, durability: self.txn.durability });
        }
        Phase::Flushing(stamp, lsn)
    }

    fn flush(&mut self, stamp: Stamp, lsn: Lsn) -> Phase {
        let (store, log) = (&*self.committer.store, self.committer.store.log());
        let flushed = match self.txn.durability {
            Durability::Synced => log.sync(lsn),
            Durability::Written => log.write(lsn),
            Durability::Deferred => log.ensure_running(),
        };
        match flushed {
            Err(error) => self.committer.sequencer.fail(&error),
            Ok(()) if self.txn.durability != Durability::Synced => {
                self.committer
                    .sequencer
                    .end(stamp, CommitEnd { lsn, durability: self.txn.durability });
                self.committer.unsynced.raise();
            }
            Ok(()) if store.mvcc.visible() < stamp => self.committer.sequencer.publish(),
            Ok(()) => {}
        }
        self.holds_others_up = false;
        self.committer.checkpointer.request_if_due();
        Phase::Publishing(stamp, Ok(()))
    }

    fn publish(&mut self, stamp: Stamp, outcome: Result<()>, wait: Wait) -> Result<Phase> {
        match self.committer.sequencer.await_visible(stamp, wait) {
            Ok(false) => Ok(Phase::Publishing(stamp, outcome)),
            Ok(true) => outcome.map(|()| Phase::Over),
            Err(cause) => {
                outcome.and(Err(Error::OutcomeUnknown { cause: Box::new(Error::storage(cause)) }))
            }
        }
    }

    /// Takes back whatever was applied, and reports `error` once `awaited` is visible.
    #[cold]
    fn abort(&mut self, in_flight: &InFlight, awaited: Stamp, error: Error) -> Phase {
        let applied = std::mem::take(&mut self.applied);
        self.has_new_trees = applied.has_new_trees();
        self.committer.roll_back(Rollback {
            stamp: in_flight.stamp,
            log_start: in_flight.log_start,
            applied,
        });
        self.holds_others_up = false;
        Phase::Publishing(awaited, Err(error))
    }
}

impl<C: Deref<Target = Committer>> Drop for Commit<C> {
    #[inline]
    fn drop(&mut self) {
        if self.holds_others_up {
            self.committer.halt(&Cause::Limit("a commit was abandoned half-way").into());
        }
    }
}
