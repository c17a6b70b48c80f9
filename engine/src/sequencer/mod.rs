//! The order of commits: it gives each a stamp, and makes them visible in the order of those.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use buddydb_access::Stamp;
use buddydb_sync::{self as sync, Condvar, Mutex, MutexGuard};
use buddydb_wal::{Cause, Log, Lsn};
use crossbeam_utils::CachePadded;
use smallvec::SmallVec;

use crate::error::StorageResult;
use crate::store::Store;
use crate::txn::TxnState;
use crate::{Durability, Error, Result};

/// A commit returns only after all earlier ones have ended. So few are admitted at once: one that
/// lost its core half-way would hold up all the rest.
const APPLYING_PER_CORE: usize = 2;

/// How long a commit waits for a stall to end. Its thread may hold what the undo lacks.
const LONGEST_STALL: Duration = Duration::from_secs(2);

pub(crate) struct Sequencer {
    store: Arc<Store>,
    state: CachePadded<Mutex<State>>,
    most_applying: usize,
    admission: Condvar,
    ended: Condvar,
    published: Condvar,
}

#[derive(Debug)]
struct State {
    /// The commits that are not visible yet: the first has the stamp after the visible one.
    commits: VecDeque<Status>,
    last: Stamp,
    applying: usize,
    is_closed: bool,
    /// Why some commit will never be visible, and so no later one either.
    failure: Option<buddydb_wal::Error>,
    /// Why some commit cannot be undone just now.
    stall: Option<buddydb_wal::Error>,
}

#[derive(Debug)]
enum Status {
    /// With no transaction it is a barrier, which every later commit waits for.
    Applying {
        txn: Option<Arc<TxnState>>,
        log_start: Lsn,
    },
    Ended(CommitEnd),
}

/// What has to happen in the log before an ended commit is visible.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CommitEnd {
    pub lsn: Lsn,
    pub durability: Durability,
}

impl CommitEnd {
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

/// A commit that has its stamp, and has not ended.
#[derive(Debug)]
pub(crate) struct InFlight {
    pub stamp: Stamp,
    /// None of the commit's records lies before this.
    pub log_start: Lsn,
    /// The earlier commits that had not ended.
    pub earlier: SmallVec<[(Stamp, Option<Arc<TxnState>>); 4]>,
}

/// Whether a call waits for other threads, or says that it would have to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    Block,
    Poll,
}

impl State {
    fn first(&self) -> Stamp {
        Stamp(self.last.0 + 1 - self.commits.len() as u64)
    }

    fn has_ended(&self, stamp: Stamp) -> bool {
        let status =
            stamp.0.checked_sub(self.first().0).and_then(|index| self.commits.get(index as usize));
        !matches!(status, Some(Status::Applying { .. }))
    }
}

impl Sequencer {
    pub fn new(store: Arc<Store>) -> Self {
        let last = store.mvcc.visible();
        let state = State {
            commits: VecDeque::new(),
            last,
            applying: 0,
            is_closed: false,
            failure: None,
            stall: None,
        };
        Self {
            store,
            state: Mutex::new(state).into(),
            most_applying: APPLYING_PER_CORE * sync::cores().max(2),
            admission: Condvar::new(),
            ended: Condvar::new(),
            published: Condvar::new(),
        }
    }

    /// Takes the next stamp, unless that would need a wait that `wait` does not allow.
    pub fn enter(&self, txn: Option<Arc<TxnState>>, wait: Wait) -> Result<Option<InFlight>> {
        let has_room = |state: &State| state.applying < self.most_applying;
        let Some(mut state) = self.wait_until(&self.admission, wait, has_room).map_err(halted)?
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
        let commits = state.commits.iter().rev().zip((0..=state.last.0).rev());
        let unfinished = commits.filter_map(|(status, stamp)| match status {
            Status::Applying { txn, .. } => Some((Stamp(stamp), txn.clone())),
            Status::Ended(_) => None,
        });
        let (earlier, log_start) =
            (unfinished.take(state.applying).collect(), self.store.log().end());
        state.commits.push_back(Status::Applying { txn, log_start });
        state.applying += 1;
        state.last = state.last.next();
        Ok(Some(InFlight { stamp: state.last, log_start, earlier }))
    }

    /// Says whether the commit `stamp` has its commit record, or its abort record, in the log.
    pub fn await_end(&self, stamp: Stamp, wait: Wait) -> Result<bool> {
        if wait == Wait::Block && sync::spin_until(|| self.store.mvcc.visible() >= stamp) {
            return Ok(true);
        }
        let state = self.wait_until(&self.ended, wait, |state| state.has_ended(stamp));
        Ok(state.map_err(halted)?.is_some())
    }

    pub fn end(&self, stamp: Stamp, end: CommitEnd) {
        let mut state = self.state.lock();
        let index = (stamp.0 - state.first().0) as usize;
        let applying = std::mem::replace(&mut state.commits[index], Status::Ended(end));
        state.applying -= 1;
        self.publish_under(state);
        self.ended.notify_all();
        self.admission.notify_one();
        drop(applying);
    }

    /// Makes visible the commits that the log has caught up with.
    pub fn publish(&self) {
        self.publish_under(self.state.lock());
    }

    fn publish_under(&self, mut state: MutexGuard<'_, State>) {
        let (before, mut lsn) = (state.commits.len(), Lsn(0));
        while let Some(Status::Ended(end)) = state.commits.front()
            && end.is_reached(self.store.log())
        {
            lsn = lsn.max(end.lsn);
            state.commits.pop_front();
        }
        if state.commits.len() < before {
            self.store.mvcc.publish(Stamp(state.first().0 - 1), lsn);
            drop(state);
            self.published.notify_all();
        }
    }

    /// Says whether `stamp` is visible. Fails if it never will be.
    pub fn await_visible(&self, stamp: Stamp, wait: Wait) -> StorageResult<bool> {
        if wait == Wait::Block && sync::spin_until(|| self.store.mvcc.visible() >= stamp) {
            return Ok(true);
        }
        Ok(self.wait_until(&self.published, wait, |state| state.first() > stamp)?.is_some())
    }

    /// The last stamp handed out.
    pub fn last(&self) -> Stamp {
        self.state.lock().last
    }

    /// Where the log begins that is needed to undo every unfinished commit, and the last stamp.
    pub fn oldest_needed(&self) -> (Lsn, Stamp) {
        let state = self.state.lock();
        let start = state.commits.iter().find_map(|status| match status {
            Status::Applying { txn: Some(_), log_start } => Some(*log_start),
            _ => None,
        });
        (start.unwrap_or_else(|| self.store.log().end()), state.last)
    }

    /// Tells all who wait that some commit will never be visible. The log has halted.
    pub fn fail(&self, cause: &buddydb_wal::Error) {
        self.state.lock().failure.get_or_insert_with(|| cause.clone());
        self.wake_all();
    }

    /// While there is a cause, those who wait for other commits soon fail with it.
    pub fn set_stall(&self, cause: Option<buddydb_wal::Error>) {
        self.state.lock().stall = cause;
        self.wake_all();
    }

    fn wake_all(&self) {
        for waiters in [&self.admission, &self.ended, &self.published] {
            waiters.notify_all();
        }
    }

    /// Waits until every earlier commit is visible, and holds back all later ones.
    pub fn barrier<'s>(&'s self) -> Result<Barrier<'s>> {
        let in_flight = self.enter(None, Wait::Block)?.expect("a caller that blocks is admitted");
        let barrier = Barrier { sequencer: self, stamp: in_flight.stamp };
        self.await_visible(Stamp(in_flight.stamp.0 - 1), Wait::Block).map_err(halted)?;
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
        let _ = self.await_visible(self.last(), Wait::Block);
    }

    fn wait_until(
        &self,
        changed: &Condvar,
        wait: Wait,
        is_ready: impl Fn(&State) -> bool,
    ) -> StorageResult<Option<MutexGuard<'_, State>>> {
        let (mut state, mut deadline) = (self.state.lock(), None);
        while !is_ready(&state) {
            match (&state.failure, wait) {
                (Some(failure), _) => return Err(failure.clone()),
                (None, Wait::Poll) => return Ok(None),
                (None, Wait::Block) => match &state.stall {
                    None => changed.wait(&mut state),
                    Some(cause) => {
                        let deadline = *deadline.get_or_insert_with(|| sync::now() + LONGEST_STALL);
                        let left =
                            deadline.checked_sub(sync::now()).ok_or_else(|| cause.clone())?;
                        changed.wait_for(&mut state, left);
                    }
                },
            }
        }
        Ok(Some(state))
    }
}

fn halted(cause: buddydb_wal::Error) -> Error {
    match cause.cause() {
        Cause::Halted(_) => Error::storage(cause),
        _ if cause.is_out_of_descriptors() => Error::storage(cause),
        _ => Error::storage(Cause::Halted(cause).into()),
    }
}

pub(crate) struct Barrier<'s> {
    sequencer: &'s Sequencer,
    stamp: Stamp,
}

impl Drop for Barrier<'_> {
    fn drop(&mut self) {
        self.sequencer.end(self.stamp, CommitEnd::ABORTED);
    }
}
