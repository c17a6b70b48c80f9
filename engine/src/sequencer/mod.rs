//! The order of commits: it gives each a stamp, and makes them visible in the order of those.

mod locks;
mod queue;
mod watchers;

use std::sync::Arc;
use std::time::Duration;

use buddydb_access::Stamp;
use buddydb_sync::{self as sync, Condvar, Mutex, MutexGuard, Ordering};
use buddydb_wal::{Cause, Lsn};
use crossbeam_utils::CachePadded;
use smallvec::SmallVec;

pub(crate) use locks::{Lock, Scope};
pub(crate) use queue::CommitEnd;

use self::queue::Queue;
use crate::error::StorageResult;
use crate::store::Store;
use crate::txn::{ReadSet, TxnState};
use crate::watch::Watchers;
use crate::{Error, Result};

/// A commit returns only after all earlier ones have ended. So few are admitted at once: one that
/// lost its core half-way would hold up all the rest.
const APPLYING_PER_CORE: usize = 2;

/// How long a commit waits for a stall to end. Its thread may hold what the undo lacks.
const LONGEST_STALL: Duration = Duration::from_secs(2);

pub(crate) struct Sequencer {
    store: Arc<Store>,
    state: CachePadded<Mutex<State>>,
    most_applying: usize,
    /// From this many rows read, a commit is validated before it takes a stamp.
    many_reads: usize,
    admission: Condvar,
    /// A lock was released, or a large commit has stopped holding others back.
    unblocked: Condvar,
    ended: Condvar,
    published: Condvar,
}

#[derive(Debug)]
struct State {
    queue: Queue,
    locks: Vec<Scope>,
    /// The commits that wait for a lock or a large commit.
    held_back: Vec<Arc<TxnState>>,
    /// Those that are validated without a stamp.
    listeners: Vec<Arc<TxnState>>,
    watchers: Watchers,
    is_closed: bool,
    /// Why some commit will never be visible, and so no later one either.
    failure: Option<buddydb_wal::Error>,
    /// Why some commit cannot be undone just now.
    stall: Option<buddydb_wal::Error>,
}

/// The earlier commits that had not ended.
pub(crate) type Earlier = SmallVec<[(Stamp, Arc<TxnState>); 4]>;

/// A commit that has its stamp, and has not ended.
#[derive(Debug)]
pub(crate) struct InFlight {
    pub stamp: Stamp,
    /// The last commit before it, apart from large ones that share no table with it.
    pub previous: Stamp,
    /// None of the commit's records lies before this.
    pub log_start: Lsn,
    pub earlier: Earlier,
    /// The transactions that have to be told if it changes what they read.
    pub listeners: Vec<Arc<TxnState>>,
    pub watchers: Watchers,
    pub lane: Lane,
}

impl InFlight {
    /// Has each listener lose whose reads the commit `changes`.
    #[inline]
    pub fn tell_listeners(&self, changes: impl Fn(&ReadSet) -> bool) {
        for listener in &self.listeners {
            if listener.overtaken_by.load(Ordering::Relaxed) == 0 && changes(&listener.reads) {
                listener.overtaken_by.store(self.stamp.0, Ordering::Release);
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Ordinary,
    /// An ordinary commit, while a large one is under way.
    Passing,
    Large,
}

/// Whether a call waits for other threads, or says that it would have to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    Block,
    Poll,
}

impl State {
    #[inline]
    fn is_locked_out(&self, txn: &TxnState) -> bool {
        self.locks.iter().any(|scope| scope.covers(txn))
    }

    /// Whether `txn` has to wait before it takes a stamp. A large commit need not wait for another,
    /// since it can take a stamp beyond that one's; but it does not overtake ordinary ones that wait.
    #[inline]
    fn holds_back(&self, txn: &TxnState) -> bool {
        let is_due_first = |other: &Arc<TxnState>| {
            !self.queue.is_large(other)
                && !self.is_locked_out(other)
                && txn.shares_a_table_with(other)
        };
        self.is_locked_out(txn)
            || match self.queue.is_large(txn) {
                true => self.held_back.iter().any(is_due_first),
                false => self.queue.large_sharing(txn).next().is_some(),
            }
    }

    /// The last commit that could matter to `txn`, and those up to it that have not ended.
    #[inline]
    fn before(&self, txn: &TxnState) -> (Stamp, Earlier) {
        let unfinished = self.queue.ordinary.iter().rev().filter(|entry| entry.end.is_none());
        let entries = unfinished.take(self.queue.applying).chain(self.queue.large_sharing(txn));
        let earlier: Earlier = entries.map(|entry| (entry.stamp, Arc::clone(&entry.txn))).collect();
        (earlier.last().map_or(self.queue.last, |(stamp, _)| self.queue.last.max(*stamp)), earlier)
    }

    #[inline]
    fn ensure_open(&self) -> Result<()> {
        match &self.failure {
            Some(failure) => Err(halted(failure.clone())),
            None if self.is_closed => Err(Error::Closed),
            None if self.queue.last == Stamp::MAX => {
                Err(Error::Limit("the database has run out of commit stamps"))
            }
            None => Ok(()),
        }
    }
}

impl Sequencer {
    pub fn new(store: Arc<Store>, large_commit: usize) -> Self {
        let state = State {
            queue: Queue::after(store.mvcc.visible(), large_commit),
            locks: Vec::new(),
            held_back: Vec::new(),
            listeners: Vec::new(),
            watchers: None,
            is_closed: false,
            failure: None,
            stall: None,
        };
        Self {
            store,
            state: Mutex::new(state).into(),
            most_applying: APPLYING_PER_CORE * sync::cores().max(2),
            many_reads: large_commit,
            admission: Condvar::new(),
            unblocked: Condvar::new(),
            ended: Condvar::new(),
            published: Condvar::new(),
        }
    }

    /// Whether validating `txn` is too much work to do with a stamp in hand.
    #[inline]
    pub fn has_read_much(&self, txn: &TxnState) -> bool {
        txn.reads.rows >= self.many_reads && txn.relies_on_reads()
    }

    /// Has every commit that takes a stamp from now on tell `txn` if it changes what that has read.
    /// Returns the last stamp and the commits that will not, unless it would have to wait.
    pub fn listen(&self, txn: &Arc<TxnState>, wait: Wait) -> Result<Option<(Stamp, Earlier)>> {
        let mut state = self.state.lock();
        if !self.await_way(&mut state, txn, wait).map_err(halted)? {
            return Ok(None);
        }
        state.ensure_open()?;
        state.listeners.push(Arc::clone(txn));
        Ok(Some(state.before(txn)))
    }

    pub fn stop_listening(&self, txn: &Arc<TxnState>) {
        self.state.lock().listeners.retain(|other| !Arc::ptr_eq(other, txn));
    }

    /// Takes a stamp, unless that would need a wait that `wait` does not allow.
    pub fn enter(&self, txn: &Arc<TxnState>, wait: Wait) -> Result<Option<InFlight>> {
        let has_room = |state: &State| state.queue.applying < self.most_applying;
        let mut state = self.state.lock();
        loop {
            if !self.wait_on(&mut state, &self.admission, wait, has_room).map_err(halted)? {
                return Ok(None);
            }
            if !state.holds_back(txn) {
                break;
            }
            // The place that we may have been woken for is still free.
            self.admission.notify_one();
            if !self.await_way(&mut state, txn, wait).map_err(halted)? {
                return Ok(None);
            }
        }
        state.ensure_open().inspect_err(|_| _ = self.admission.notify_one())?;
        state.listeners.retain(|other| !Arc::ptr_eq(other, txn));
        let listeners = state.listeners.iter().filter(|other| txn.shares_a_table_with(other));
        let ((previous, earlier), listeners) = (state.before(txn), listeners.cloned().collect());
        let (queue, log_start) = (&mut state.queue, self.store.log().end());
        let (stamp, lane) = if queue.is_large(txn) {
            self.admission.notify_one();
            (queue.push_large(Arc::clone(txn), previous, log_start), Lane::Large)
        } else {
            let lane = if queue.large.is_empty() { Lane::Ordinary } else { Lane::Passing };
            (queue.push(Arc::clone(txn), log_start), lane)
        };
        if queue.merge_large() {
            self.unblocked.notify_all();
        }
        let watchers = state.watchers.clone();
        Ok(Some(InFlight { stamp, previous, log_start, earlier, listeners, watchers, lane }))
    }

    /// Says whether `txn` is free of locks and large commits.
    fn await_way(
        &self,
        state: &mut MutexGuard<'_, State>,
        txn: &Arc<TxnState>,
        wait: Wait,
    ) -> StorageResult<bool> {
        state.held_back.push(Arc::clone(txn));
        let is_free = self.wait_on(state, &self.unblocked, wait, |state| !state.holds_back(txn));
        state.held_back.retain(|other| !Arc::ptr_eq(other, txn));
        self.unblocked.notify_all();
        is_free
    }

    /// Says whether the commit `stamp` has its commit record, or its abort record, in the log.
    pub fn await_end(&self, stamp: Stamp, wait: Wait) -> Result<bool> {
        if wait == Wait::Block && sync::spin_until(|| self.store.mvcc.visible() >= stamp) {
            return Ok(true);
        }
        let has_ended = |state: &State| state.queue.has_ended(stamp);
        self.wait_on(&mut self.state.lock(), &self.ended, wait, has_ended).map_err(halted)
    }

    pub fn end(&self, stamp: Stamp, end: CommitEnd) {
        let mut state = self.state.lock();
        state.queue.end(stamp, end);
        if state.queue.merge_large() {
            self.unblocked.notify_all();
        }
        self.publish_under(state);
        self.ended.notify_all();
        self.admission.notify_one();
    }

    /// Makes visible the commits that the log has caught up with.
    pub fn publish(&self) {
        self.publish_under(self.state.lock());
    }

    fn publish_under(&self, mut state: MutexGuard<'_, State>) {
        if let Some((stamp, lsn)) = state.queue.take_finished(self.store.log()) {
            self.store.mvcc.publish(stamp, lsn);
            drop(state);
            self.published.notify_all();
        }
    }

    /// Says whether `stamp` is visible. Fails if it never will be.
    pub fn await_visible(&self, stamp: Stamp, wait: Wait) -> StorageResult<bool> {
        if wait == Wait::Block && sync::spin_until(|| self.store.mvcc.visible() >= stamp) {
            return Ok(true);
        }
        let is_visible = |_: &State| self.store.mvcc.visible() >= stamp;
        self.wait_on(&mut self.state.lock(), &self.published, wait, is_visible)
    }

    /// The last stamp handed out, those of unfinished large commits apart.
    pub fn last(&self) -> Stamp {
        self.state.lock().queue.last
    }

    /// The last that could matter to `txn`.
    pub fn last_for(&self, txn: &TxnState) -> Stamp {
        self.state.lock().before(txn).0
    }

    /// Where the log begins that has all the records of every commit that is not visible.
    pub fn oldest_needed(&self) -> Lsn {
        let state = self.state.lock();
        state
            .queue
            .all()
            .map(|entry| entry.log_start)
            .min()
            .unwrap_or_else(|| self.store.log().end())
    }

    /// Tells all who wait that some commit will never be visible. The log has halted.
    pub fn fail(&self, cause: &buddydb_wal::Error) {
        self.state.lock().failure.get_or_insert_with(|| cause.clone());
        self.wake_all();
        self.end_watching(cause);
    }

    /// While there is a cause, those who wait for other commits soon fail with it.
    pub fn set_stall(&self, cause: Option<buddydb_wal::Error>) {
        self.state.lock().stall = cause;
        self.wake_all();
    }

    fn wake_all(&self) {
        for waiters in [&self.admission, &self.unblocked, &self.ended, &self.published] {
            waiters.notify_all();
        }
    }

    /// Admits no more commits, and waits for those under way.
    pub fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        let last = state.queue.all().last().map_or(Stamp(0), |entry| entry.stamp);
        drop(state);
        // If they fail, the log has halted, and whatever the caller does next will say so.
        let _ = self.await_visible(last, Wait::Block);
        self.end_watching(&Cause::Closed.into());
    }

    /// Waits for the ordinary commits that have a stamp, or for their failure.
    pub fn await_ordinary(&self) {
        let _ = self.await_visible(self.last(), Wait::Block);
    }

    /// Says whether `is_ready` holds, which it does unless `wait` forbids waiting.
    #[inline]
    fn wait_on(
        &self,
        state: &mut MutexGuard<'_, State>,
        changed: &Condvar,
        wait: Wait,
        is_ready: impl Fn(&State) -> bool,
    ) -> StorageResult<bool> {
        let mut deadline = None;
        while !is_ready(state) {
            match (&state.failure, &state.stall) {
                (Some(failure), _) => return Err(failure.clone()),
                _ if wait == Wait::Poll => return Ok(false),
                (None, None) => changed.wait(state),
                (None, Some(cause)) => {
                    let deadline = *deadline.get_or_insert_with(|| sync::now() + LONGEST_STALL);
                    let left = deadline.checked_sub(sync::now()).ok_or_else(|| cause.clone())?;
                    changed.wait_for(state, left);
                }
            }
        }
        Ok(true)
    }
}

fn halted(cause: buddydb_wal::Error) -> Error {
    match cause.cause() {
        Cause::Halted(_) => Error::storage(cause),
        _ if cause.is_out_of_descriptors() => Error::storage(cause),
        _ => Error::storage(Cause::Halted(cause).into()),
    }
}
