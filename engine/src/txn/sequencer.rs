//! Hands out stamps, and makes commits visible in their order.

use std::collections::VecDeque;
use std::sync::Arc;

use buddydb_access::Stamp;
use buddydb_vfs::seam::{self, AtomicU64, Condvar, Mutex, MutexGuard, Ordering};
use buddydb_wal::{Cause, Log, Lsn};
use crossbeam_utils::CachePadded;
use smallvec::SmallVec;

use super::Intent;
use crate::error::Stored;
use crate::{Durability, Error, Result};

/// A commit returns only after all earlier ones have ended. So few are admitted at once: one that
/// lost its core half-way would hold up all the rest.
const APPLYING_PER_CORE: usize = 2;

#[derive(Debug)]
pub(crate) struct Sequencer {
    visible: CachePadded<Visible>,
    state: CachePadded<Mutex<State>>,
    most_applying: usize,
    admission: Condvar,
    ended: Condvar,
    published: Condvar,
}

#[derive(Debug)]
struct Visible {
    stamp: AtomicU64,
    /// The commits up to that stamp have all their records before this. It moves first.
    lsn: AtomicU64,
}

#[derive(Debug)]
struct State {
    /// The commits that are not visible yet: the first has the stamp after the visible one.
    flights: VecDeque<Flight>,
    last: Stamp,
    applying: usize,
    is_closed: bool,
    /// Why some commit will never be visible, and so no later one either.
    failure: Option<buddydb_wal::Error>,
}

#[derive(Debug)]
enum Flight {
    /// With no intent it is a barrier, which every later commit waits for.
    Applying {
        intent: Option<Arc<Intent>>,
        log_start: Lsn,
    },
    Ended(Ending),
}

/// What has to happen in the log before an ended commit is visible.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ending {
    pub lsn: Lsn,
    pub durability: Durability,
}

impl Ending {
    /// Of a commit that has left no trace.
    pub const ABORTED: Self = Self { lsn: Lsn(0), durability: Durability::Deferred };

    fn is_reached(self, log: &Log) -> bool {
        match self.durability {
            Durability::Synced => self.lsn <= log.synced(),
            Durability::Written => self.lsn <= log.written(),
            Durability::Deferred => true,
        }
    }
}

/// A place in the order of commits.
#[derive(Debug)]
pub(crate) struct Ticket {
    pub stamp: Stamp,
    /// None of the commit's records lies before this.
    pub log_start: Lsn,
    /// The earlier commits that had not ended.
    pub earlier: SmallVec<[(Stamp, Option<Arc<Intent>>); 4]>,
}

/// Whether a call waits for other threads, or says that it would have to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Patience {
    Wait,
    Poll,
}

impl State {
    fn first(&self) -> Stamp {
        Stamp(self.last.0 + 1 - self.flights.len() as u64)
    }

    fn has_ended(&self, stamp: Stamp) -> bool {
        let flight =
            stamp.0.checked_sub(self.first().0).and_then(|index| self.flights.get(index as usize));
        !matches!(flight, Some(Flight::Applying { .. }))
    }
}

impl Sequencer {
    pub fn new(last: Stamp) -> Self {
        let state =
            State { flights: VecDeque::new(), last, applying: 0, is_closed: false, failure: None };
        Self {
            visible: Visible { stamp: AtomicU64::new(last.0), lsn: AtomicU64::new(0) }.into(),
            state: Mutex::new(state).into(),
            most_applying: APPLYING_PER_CORE * seam::cores().max(2),
            admission: Condvar::new(),
            ended: Condvar::new(),
            published: Condvar::new(),
        }
    }

    /// Every commit up to this one has ended, and is as durable as it asked to be.
    #[inline]
    pub fn visible(&self) -> Stamp {
        Stamp(self.visible.stamp.load(Ordering::Acquire))
    }

    /// The log up to here has every commit that a snapshot sees.
    pub fn visible_lsn(&self) -> Lsn {
        Lsn(self.visible.lsn.load(Ordering::Relaxed))
    }

    /// Takes the next stamp, unless that would need a wait that `patience` does not allow.
    pub fn enter(
        &self,
        intent: Option<Arc<Intent>>,
        log: &Log,
        patience: Patience,
    ) -> Result<Option<Ticket>> {
        let has_room = |state: &State| state.applying < self.most_applying;
        let Some(mut state) =
            self.wait_until(&self.admission, patience, has_room).map_err(halted)?
        else {
            return Ok(None);
        };
        if let Some(failure) = &state.failure {
            return Err(halted(failure.clone()));
        }
        if state.is_closed || state.last == Stamp::MAX {
            // The place that we were woken for is still free.
            self.admission.notify_one();
            return Err(if state.is_closed {
                Error::Closed
            } else {
                Error::Limit("the database has run out of commit stamps")
            });
        }
        let flights = state.flights.iter().rev().zip((0..=state.last.0).rev());
        let unfinished = flights.filter_map(|(flight, stamp)| match flight {
            Flight::Applying { intent, .. } => Some((Stamp(stamp), intent.clone())),
            Flight::Ended(_) => None,
        });
        let (earlier, log_start) = (unfinished.take(state.applying).collect(), log.end());
        state.flights.push_back(Flight::Applying { intent, log_start });
        state.applying += 1;
        state.last = state.last.next();
        Ok(Some(Ticket { stamp: state.last, log_start, earlier }))
    }

    /// Says whether the commit `stamp` has its commit record, or its abort record, in the log.
    pub fn await_end(&self, stamp: Stamp, patience: Patience) -> Result<bool> {
        if patience == Patience::Wait && seam::spin_until(|| self.visible() >= stamp) {
            return Ok(true);
        }
        let state = self.wait_until(&self.ended, patience, |state| state.has_ended(stamp));
        Ok(state.map_err(halted)?.is_some())
    }

    pub fn end(&self, stamp: Stamp, ending: Ending, log: &Log) {
        let mut state = self.state.lock();
        let index = (stamp.0 - state.first().0) as usize;
        let applying = std::mem::replace(&mut state.flights[index], Flight::Ended(ending));
        state.applying -= 1;
        self.publish_under(state, log);
        self.ended.notify_all();
        self.admission.notify_one();
        drop(applying);
    }

    /// Makes visible the commits that the log has caught up with.
    pub fn publish(&self, log: &Log) {
        self.publish_under(self.state.lock(), log);
    }

    fn publish_under(&self, mut state: MutexGuard<'_, State>, log: &Log) {
        let (before, mut lsn) = (state.flights.len(), Lsn(0));
        while let Some(Flight::Ended(ending)) = state.flights.front()
            && ending.is_reached(log)
        {
            lsn = lsn.max(ending.lsn);
            state.flights.pop_front();
        }
        if state.flights.len() < before {
            self.visible.lsn.store(lsn.max(self.visible_lsn()).0, Ordering::Relaxed);
            self.visible.stamp.store(state.first().0 - 1, Ordering::Release);
            drop(state);
            self.published.notify_all();
        }
    }

    /// Says whether `stamp` is visible. Fails if it never will be.
    pub fn await_visible(&self, stamp: Stamp, patience: Patience) -> Stored<bool> {
        if patience == Patience::Wait && seam::spin_until(|| self.visible() >= stamp) {
            return Ok(true);
        }
        Ok(self.wait_until(&self.published, patience, |state| state.first() > stamp)?.is_some())
    }

    /// The last stamp handed out.
    pub fn last(&self) -> Stamp {
        self.state.lock().last
    }

    /// Where the log begins that is needed to undo every unfinished commit, and the last stamp.
    pub fn oldest_needed(&self, log: &Log) -> (Lsn, Stamp) {
        let state = self.state.lock();
        let start = state.flights.iter().find_map(|flight| match flight {
            Flight::Applying { intent: Some(_), log_start } => Some(*log_start),
            _ => None,
        });
        (start.unwrap_or_else(|| log.end()), state.last)
    }

    /// Tells all who wait that some commit will never be visible. The log has halted.
    pub fn fail(&self, cause: &buddydb_wal::Error) {
        self.state.lock().failure.get_or_insert_with(|| cause.clone());
        for waiters in [&self.admission, &self.ended, &self.published] {
            waiters.notify_all();
        }
    }

    /// Waits until every earlier commit is visible, and holds back all later ones.
    pub fn barrier<'s>(&'s self, log: &'s Log) -> Result<Barrier<'s>> {
        let ticket =
            self.enter(None, log, Patience::Wait)?.expect("a patient caller gets its ticket");
        let barrier = Barrier { sequencer: self, log, stamp: ticket.stamp };
        self.await_visible(Stamp(ticket.stamp.0 - 1), Patience::Wait).map_err(halted)?;
        Ok(barrier)
    }

    /// Admits no more commits, and waits for those under way.
    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.await_all();
    }

    /// Waits for the commits that have a stamp. If they fail, the log has halted, and whatever the
    /// caller does next will say so.
    pub fn await_all(&self) {
        let _ = self.await_visible(self.last(), Patience::Wait);
    }

    fn wait_until(
        &self,
        changed: &Condvar,
        patience: Patience,
        is_ready: impl Fn(&State) -> bool,
    ) -> Stored<Option<MutexGuard<'_, State>>> {
        let mut state = self.state.lock();
        while !is_ready(&state) {
            match (&state.failure, patience) {
                (Some(failure), _) => return Err(failure.clone()),
                (None, Patience::Poll) => return Ok(None),
                (None, Patience::Wait) => changed.wait(&mut state),
            }
        }
        Ok(Some(state))
    }
}

fn halted(cause: buddydb_wal::Error) -> Error {
    match cause.cause() {
        Cause::Halted(_) => Error::storage(cause),
        _ => Error::storage(Cause::Halted(cause).into()),
    }
}

pub(crate) struct Barrier<'s> {
    sequencer: &'s Sequencer,
    log: &'s Log,
    stamp: Stamp,
}

impl Drop for Barrier<'_> {
    fn drop(&mut self) {
        self.sequencer.end(self.stamp, Ending::ABORTED, self.log);
    }
}
