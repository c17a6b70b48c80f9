//! The phases of a commit.

use std::ops::Deref;
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_wal::{Cause, Lsn, Urgency};

use super::Committer;
use super::apply::Applier;
use super::journal::Applied;
use super::rollback::Rollback;
use super::validate::Since;
use crate::error::StorageResult;
use crate::sequencer::{CommitEnd, Earlier, InFlight, Lane, Wait};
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
    Starting,
    /// It has read much, and checks that before it takes a stamp, once these commits have ended.
    Listening(Earlier),
    Entering,
    /// Waiting for the earlier commits that it depends on, and then checking what it read.
    Validating(InFlight),
    Applying(InFlight),
    /// The commit record is appended, and has to be written or synced.
    Flushing(Stamp, Lsn, Lane),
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
    phase: Phase,
    chunks: Chunks,
    applied: Applied,
    /// Whether later commits depend on this one's going on.
    holds_others_up: bool,
    /// Whether it has made a new table's trees, whose ids can serve only once.
    has_new_trees: bool,
    /// Whether other commits tell it of their changes.
    is_listening: bool,
}

impl<C: Deref<Target = Committer>> Commit<C> {
    #[inline]
    pub fn new(committer: C, snapshot: Stamp, mut shared: Arc<TxnState>) -> Result<Self> {
        committer.store.ensure_open()?;
        let txn = Arc::get_mut(&mut shared).expect("nobody knows of it yet");
        txn.writes.seal(committer.store.log().directory()).map_err(Error::storage)?;
        let phase = if txn.changes_nothing() {
            Phase::Confirming
        } else {
            txn.reads.seal();
            Phase::Starting
        };
        let (chunks, applied) = Default::default();
        Ok(Self {
            committer,
            snapshot,
            txn: shared,
            phase,
            chunks,
            applied,
            holds_others_up: false,
            has_new_trees: false,
            is_listening: false,
        })
    }

    pub fn run(&mut self) -> Result<()> {
        let backlog = self.committer.reclaimer.backlog();
        match self.run_once() {
            Ok(()) => {}
            Err(error) => self.after_failure(error)?,
        }
        if !self.txn.changes_nothing() {
            self.committer.retries.note_commit(&self.txn);
            self.help_reclaim(backlog);
        }
        Ok(())
    }

    #[inline]
    fn run_once(&mut self) -> Result<()> {
        while self.step(Wait::Block, CHUNK_WRITES)? != Progress::Done {}
        Ok(())
    }

    #[cold]
    fn after_failure(&mut self, error: Error) -> Result<()> {
        let outcome =
            if error.is_disk_full() { self.run_again_in_freed_space(error) } else { Err(error) };
        self.committer.sequencer.end_watching_if_halted();
        outcome
    }

    /// What fills the disk is often only log, or rows that have been deleted.
    fn run_again_in_freed_space(&mut self, refusal: Error) -> Result<()> {
        let is_freed = self.committer.reclaimer.free_space().is_ok();
        if !is_freed || self.has_new_trees || self.txn.changes_nothing() {
            return Err(refusal);
        }
        (self.phase, self.chunks) = (Phase::Starting, Chunks::default());
        self.run_once()
    }

    /// Does background work in proportion to this commit's, so that none can pile up without bound.
    /// What it has added to the `backlog` that it found is for others to do.
    #[inline]
    fn help_reclaim(&self, backlog: usize) {
        self.committer.reclaimer.help(2 + self.txn.writes.count().min(backlog));
        if !self.txn.ranges.is_empty() {
            self.committer.reclaimer.help_sweep();
        }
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
            Phase::Flushing(stamp, ..) | Phase::Publishing(stamp, Ok(())) => Some(*stamp),
            _ => None,
        }
    }

    #[inline]
    fn step(&mut self, wait: Wait, chunk_writes: usize) -> Result<Progress> {
        let before = std::mem::discriminant(&self.phase);
        let next = match std::mem::replace(&mut self.phase, Phase::Over) {
            Phase::Confirming => self.confirm()?,
            Phase::Starting => self.start(wait)?,
            Phase::Listening(earlier) => self.validate_early(earlier, wait)?,
            Phase::Entering => self.enter(wait)?,
            Phase::Validating(in_flight) => self.validate(in_flight, wait),
            Phase::Applying(in_flight) => self.apply(in_flight, chunk_writes),
            Phase::Flushing(stamp, lsn, lane) => self.flush(stamp, lsn, lane),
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
        self.reach(self.committer.store.mvcc.visible_lsn())
            .map(|()| Phase::Over)
            .map_err(Error::storage)
    }

    /// Makes the log up to `lsn` as durable as the commit asks.
    #[inline]
    fn reach(&self, lsn: Lsn) -> StorageResult<()> {
        match self.txn.durability {
            Durability::Synced => self.committer.store.log().sync(lsn),
            Durability::Written => self.committer.store.log().write(lsn),
            Durability::Deferred => Ok(()),
        }
    }

    fn start(&mut self, wait: Wait) -> Result<Phase> {
        let Committer { sequencer, checkpointer, .. } = &*self.committer;
        self.committer.ensure_writable()?;
        match checkpointer.pace(self.txn.log_bytes()) {
            // Dropping its table is the way to be rid of a page that no checkpoint can write.
            Err(error) if error.is_damage() && self.txn.urgency() == Urgency::Freeing => {}
            paced => paced.map_err(Error::storage)?,
        }
        if !sequencer.has_read_much(&self.txn) {
            return self.enter(wait).map(|phase| match phase {
                Phase::Entering => Phase::Starting,
                phase => phase,
            });
        }
        let Some((last, earlier)) = sequencer.listen(&self.txn, wait)? else {
            return Ok(Phase::Starting);
        };
        self.is_listening = true;
        Ok(if last == self.snapshot { Phase::Entering } else { Phase::Listening(earlier) })
    }

    fn since(&self) -> Since<'_> {
        Since { store: &self.committer.store, txn: &self.txn, snapshot: self.snapshot }
    }

    /// Says whether those of `earlier` that matter have ended.
    #[inline]
    fn await_earlier(&self, earlier: &mut Earlier, wait: Wait) -> Result<bool> {
        while let Some((stamp, other)) = earlier.last() {
            // Comparing many reads would take longer than the wait.
            let matters = match self.is_listening || self.committer.sequencer.has_read_much(other) {
                true => self.txn.shares_a_table_with(other),
                false => self.txn.depends_on(other),
            };
            if matters && !self.committer.sequencer.await_end(*stamp, wait)? {
                return Ok(false);
            }
            earlier.pop();
        }
        Ok(true)
    }

    fn validate_early(&mut self, mut earlier: Earlier, wait: Wait) -> Result<Phase> {
        if !self.await_earlier(&mut earlier, wait)? {
            return Ok(Phase::Listening(earlier));
        }
        Ok(
            match self.since().reads().map_err(|error| self.committer.store.read_failure(error))? {
                None => Phase::Entering,
                Some(winner) => {
                    Phase::Publishing(self.first_stamp_to_retry_at(winner), Err(Error::Conflict))
                }
            },
        )
    }

    /// The loser returns only once the winner is visible, or a retry would lose again.
    fn first_stamp_to_retry_at(&self, winner: Stamp) -> Stamp {
        winner.min(self.committer.sequencer.last_for(&self.txn))
    }

    #[inline]
    fn enter(&mut self, wait: Wait) -> Result<Phase> {
        if wait == Wait::Block {
            self.committer.retries.give_way(&self.txn);
        }
        let in_flight = self.committer.sequencer.enter(&self.txn, wait)?;
        self.holds_others_up = in_flight.is_some();
        Ok(in_flight.map_or(Phase::Entering, Phase::Validating))
    }

    fn validate(&mut self, mut in_flight: InFlight, wait: Wait) -> Phase {
        match self.await_earlier(&mut in_flight.earlier, wait) {
            Ok(true) => {}
            Ok(false) => return Phase::Validating(in_flight),
            Err(error) => return self.abort(&in_flight, Stamp(0), error),
        }
        let has_listened = std::mem::take(&mut self.is_listening);
        if in_flight.previous != self.snapshot {
            match self.since().find_conflict(in_flight.stamp, has_listened) {
                Ok(None) => {}
                Ok(Some(winner)) => {
                    return self.abort(
                        &in_flight,
                        self.first_stamp_to_retry_at(winner),
                        Error::Conflict,
                    );
                }
                Err(error) => return self.abort(&in_flight, Stamp(0), Error::storage(error)),
            }
        }
        let (Committer { store, reclaimer, .. }, applied) = (&*self.committer, &mut self.applied);
        let mut applier = Applier { store, reclaimer, txn: &self.txn, commit: &in_flight, applied };
        applier.find_watchers();
        match applier.apply_schema().and_then(|()| applier.log_ranges(self.snapshot)) {
            Ok(()) => Phase::Applying(in_flight),
            Err(error) => self.abort(&in_flight, Stamp(0), Error::storage(error)),
        }
    }

    fn apply(&mut self, in_flight: InFlight, chunk_writes: usize) -> Phase {
        let (Committer { store, reclaimer, .. }, applied) = (&*self.committer, &mut self.applied);
        let mut applier = Applier { store, reclaimer, txn: &self.txn, commit: &in_flight, applied };
        let chunk = self.chunks.next(&self.txn.writes, chunk_writes).map_err(Error::storage);
        let lsn = match chunk.and_then(|chunk| applier.apply_chunk(&chunk).map(|()| chunk.is_last))
        {
            Ok(true) => applier.finish(),
            Ok(false) => return Phase::Applying(in_flight),
            Err(error) => return self.abort(&in_flight, Stamp(0), error),
        };
        let InFlight { stamp, lane, .. } = in_flight;
        if self.ends_before_flush(lane) {
            self.committer.sequencer.end(stamp, CommitEnd { lsn, durability: self.txn.durability });
        }
        Phase::Flushing(stamp, lsn, lane)
    }

    /// Those who wait to write the same keys should not wait for a sync. A write is quick enough; and
    /// a large commit that has ended can no longer be passed.
    #[inline]
    fn ends_before_flush(&self, lane: Lane) -> bool {
        self.txn.durability == Durability::Synced && lane != Lane::Large
    }

    fn flush(&mut self, stamp: Stamp, lsn: Lsn, lane: Lane) -> Phase {
        let store = &*self.committer.store;
        let flushed = match self.txn.durability {
            Durability::Deferred => store.log().ensure_running(),
            _ => self.reach(lsn),
        };
        match flushed {
            Err(error) => self.committer.sequencer.fail(&error),
            Ok(()) if !self.ends_before_flush(lane) => {
                self.committer
                    .sequencer
                    .end(stamp, CommitEnd { lsn, durability: self.txn.durability });
                if self.txn.durability != Durability::Synced {
                    self.committer.unsynced.raise();
                }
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
            Ok(true) => {
                self.applied.gathering.take().inspect(|gathering| gathering.wake());
                outcome.map(|()| Phase::Over)
            }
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
        if self.is_listening {
            self.committer.sequencer.stop_listening(&self.txn);
        }
        if self.holds_others_up {
            self.committer.halt(&Cause::Limit("a commit was abandoned half-way").into());
        }
    }
}
