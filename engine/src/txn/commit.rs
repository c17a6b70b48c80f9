//! The phases of a commit.

use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_wal::{Cause, Lsn};

use super::apply::{Applied, Applier};
use super::rollback::Rollback;
use super::sequencer::{Ending, Patience, Ticket};
use super::writes::Chunks;
use super::{Intent, Transaction, validate};
use crate::{Durability, Error, Result, View, moving};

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
    Validating(Ticket),
    Applying(Ticket),
    /// The commit record is appended, and has to be written or synced.
    Settling(Stamp, Lsn),
    /// Waiting for a stamp to be visible, and then ending with this outcome.
    Publishing(Stamp, Result<()>),
    Over,
}

pub(super) struct Commit {
    /// Keeps the snapshot open, and with it the ghosts that validation looks for.
    view: View,
    pub intent: Arc<Intent>,
    durability: Durability,
    has_turn: bool,
    phase: Phase,
    chunks: Chunks,
    applied: Applied,
    /// Whether later commits depend on this one's going on.
    holds_others_up: bool,
    /// Whether it has made a new table's trees, whose ids can serve only once.
    has_planted: bool,
}

impl Commit {
    pub fn new(Transaction { mut view, durability }: Transaction, has_turn: bool) -> Result<Self> {
        let (store, intent) = view.parts_mut();
        store.ensure_open()?;
        intent.writes.seal(store.log().directory()).map_err(Error::storage)?;
        let phase = if intent.changes_nothing() { Phase::Confirming } else { Phase::Entering };
        let intent = Arc::new(std::mem::take(intent));
        let (chunks, applied) = Default::default();
        Ok(Self {
            view,
            intent,
            durability,
            has_turn,
            phase,
            chunks,
            applied,
            holds_others_up: false,
            has_planted: false,
        })
    }

    pub fn run(&mut self) -> Result<()> {
        match self.run_once() {
            Err(error) if error.is_disk_full() => self.run_again_in_freed_space(error)?,
            outcome => outcome?,
        }
        if !self.intent.changes_nothing() {
            self.lend_a_hand();
        }
        Ok(())
    }

    #[inline]
    fn run_once(&mut self) -> Result<()> {
        while self.step(Patience::Wait, CHUNK_WRITES)? != Progress::Done {}
        Ok(())
    }

    /// What fills the disk is often only log, or rows that have been deleted.
    #[cold]
    fn run_again_in_freed_space(&mut self, refusal: Error) -> Result<()> {
        let is_freed = self.view.store().free_space().is_ok();
        if !is_freed || self.has_planted || self.intent.changes_nothing() {
            return Err(refusal);
        }
        (self.phase, self.chunks) = (Phase::Entering, Chunks::default());
        self.run_once()
    }

    /// Does background work in proportion to this commit's, so that none can pile up without bound.
    #[inline]
    fn lend_a_hand(&self) {
        let store = self.view.store();
        store.help_tidy(2 + self.intent.writes.count());
        if self.applied.chain_bytes > 0 {
            store.help_free(self.applied.chain_bytes);
        }
        for (table, _) in self.intent.tables.iter().filter(|(_, is_written)| *is_written) {
            moving::help_rotate(self.view.database(), table);
        }
    }

    #[inline]
    fn step(&mut self, patience: Patience, chunk_writes: usize) -> Result<Progress> {
        let before = std::mem::discriminant(&self.phase);
        let next = match std::mem::replace(&mut self.phase, Phase::Over) {
            Phase::Confirming => self.confirm()?,
            Phase::Entering => self.enter(patience)?,
            Phase::Validating(ticket) => self.validate(ticket, patience),
            Phase::Applying(ticket) => self.apply(ticket, chunk_writes),
            Phase::Settling(stamp, lsn) => self.settle(stamp, lsn),
            Phase::Publishing(stamp, outcome) => self.publish(stamp, outcome, patience)?,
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
        let (store, lsn) = (self.view.store(), self.view.store().sequencer.visible_lsn());
        let confirmed = match self.durability {
            Durability::Synced => store.log().sync(lsn),
            Durability::Written => store.log().write(lsn),
            Durability::Deferred => Ok(()),
        };
        confirmed.map(|()| Phase::Over).map_err(Error::storage)
    }

    fn enter(&mut self, patience: Patience) -> Result<Phase> {
        let store = self.view.store();
        store.ensure_writable()?;
        store.bound_log().map_err(Error::storage)?;
        self.intent
            .tables
            .iter()
            .filter(|(_, is_written)| *is_written)
            .for_each(|(table, _)| table.wait_at_gate());
        if !self.has_turn && patience == Patience::Wait {
            store.turns.give_way(&self.intent);
        }
        let ticket =
            store.sequencer.enter(Some(Arc::clone(&self.intent)), store.log(), patience)?;
        self.holds_others_up = ticket.is_some();
        Ok(ticket.map_or(Phase::Entering, Phase::Validating))
    }

    fn validate(&mut self, mut ticket: Ticket, patience: Patience) -> Phase {
        let (store, snapshot, own) = (self.view.store(), self.view.stamp(), ticket.stamp);
        while let Some((stamp, earlier)) = ticket.earlier.last() {
            if earlier.as_ref().is_none_or(|earlier| self.intent.depends_on(earlier)) {
                match store.sequencer.await_end(*stamp, patience) {
                    Ok(true) => {}
                    Ok(false) => return Phase::Validating(ticket),
                    Err(error) => return self.abort(&ticket, Stamp(0), error),
                }
            }
            ticket.earlier.pop();
        }
        if own != snapshot.next() {
            match validate::find_conflict(&store.forest, &self.intent, snapshot, own) {
                Ok(None) => {}
                // The loser returns only once the winner is visible, or a retry would lose again.
                Ok(Some(winner)) => {
                    return self.abort(
                        &ticket,
                        winner.min(store.sequencer.last()),
                        Error::Conflict,
                    );
                }
                Err(error) => return self.abort(&ticket, Stamp(0), Error::storage(error)),
            }
        }
        match (Applier { store, intent: &self.intent, stamp: own, applied: &mut self.applied })
            .apply_schema()
        {
            Ok(()) => Phase::Applying(ticket),
            Err(error) => self.abort(&ticket, Stamp(0), Error::storage(error)),
        }
    }

    fn apply(&mut self, ticket: Ticket, chunk_writes: usize) -> Phase {
        let (store, stamp) = (self.view.store(), ticket.stamp);
        let mut applier =
            Applier { store, intent: &self.intent, stamp, applied: &mut self.applied };
        let chunk = self.chunks.next(&self.intent.writes, chunk_writes).map_err(Error::storage);
        let lsn = match chunk.and_then(|chunk| applier.apply_chunk(&chunk).map(|()| chunk.is_last))
        {
            Ok(true) => applier.finish(),
            Ok(false) => return Phase::Applying(ticket),
            Err(error) => return self.abort(&ticket, Stamp(0), error),
        };
        // Those who wait to write the same keys should not wait for a sync. A write is quick enough.
        if self.durability == Durability::Synced {
            store.sequencer.end(stamp, Ending { lsn, durability: self.durability }, store.log());
        }
        Phase::Settling(stamp, lsn)
    }

    fn settle(&mut self, stamp: Stamp, lsn: Lsn) -> Phase {
        let (store, log) = (self.view.store(), self.view.store().log());
        let settled = match self.durability {
            Durability::Synced => log.sync(lsn),
            Durability::Written => log.write(lsn),
            Durability::Deferred => log.ensure_running(),
        };
        match settled {
            Err(error) => store.sequencer.fail(&error),
            Ok(()) if self.durability != Durability::Synced => {
                store.sequencer.end(stamp, Ending { lsn, durability: self.durability }, log);
                store.unsynced.raise();
            }
            Ok(()) if store.sequencer.visible() < stamp => store.sequencer.publish(log),
            Ok(()) => {}
        }
        self.holds_others_up = false;
        store.suggest_checkpoint();
        Phase::Publishing(stamp, Ok(()))
    }

    fn publish(&mut self, stamp: Stamp, outcome: Result<()>, patience: Patience) -> Result<Phase> {
        match self.view.store().sequencer.await_visible(stamp, patience) {
            Ok(false) => Ok(Phase::Publishing(stamp, outcome)),
            Ok(true) => outcome.map(|()| Phase::Over),
            Err(cause) => {
                outcome.and(Err(Error::OutcomeUnknown { cause: Box::new(Error::storage(cause)) }))
            }
        }
    }

    /// Takes back whatever was applied, and reports `error` once `awaited` is visible.
    #[cold]
    fn abort(&mut self, ticket: &Ticket, awaited: Stamp, error: Error) -> Phase {
        let applied = std::mem::take(&mut self.applied);
        self.has_planted = applied.has_planted();
        self.view.store().roll_back(Rollback {
            stamp: ticket.stamp,
            log_start: ticket.log_start,
            applied,
        });
        self.holds_others_up = false;
        Phase::Publishing(awaited, Err(error))
    }
}

impl Drop for Commit {
    #[inline]
    fn drop(&mut self) {
        if self.holds_others_up {
            self.view.store().halt(&Cause::Limit("a commit was abandoned half-way").into());
        }
    }
}

/// A commit that its caller drives a step at a time, so that one thread can have many in flight.
/// Dropping it half-way halts the database, as a panic in it would.
pub struct SteppedCommit(Commit);

impl SteppedCommit {
    /// Readies `transaction` to be committed.
    pub fn new(transaction: Transaction) -> Result<Self> {
        Commit::new(transaction, false).map(Self)
    }

    /// Takes one step, applying at most `writes` writes, and never waits for another commit.
    pub fn step(&mut self, writes: usize) -> Result<Progress> {
        self.0.step(Patience::Poll, writes.max(1))
    }

    /// Its place in the order of commits, from the step that gave it one until it is over.
    pub fn stamp(&self) -> Option<u64> {
        match &self.0.phase {
            Phase::Validating(ticket) | Phase::Applying(ticket) => Some(ticket.stamp.0),
            Phase::Settling(stamp, _) | Phase::Publishing(stamp, Ok(())) => Some(stamp.0),
            _ => None,
        }
    }
}
