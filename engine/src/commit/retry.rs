//! Turns for transactions that keep meeting conflicts, so that each gets through.
//!
//! After a few conflicts a transaction joins a queue. While it is first, the commits that would make
//! it lose wait. At first those are judged by what its last attempt read; if it still loses, by the
//! tables that its attempts have used; and in the end all wait. Every wait is bounded, since the
//! transaction runs user code.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use buddydb_sync::{self as sync, AtomicBool, AtomicU64, Condvar, Mutex, MutexGuard, Ordering};

use crate::Error;
use crate::txn::TxnState;

const CONFLICTS_BEFORE_TURN: u32 = 3;

/// After this many losses in its turn, every commit waits for a transaction.
const LOSSES_BEFORE_ALL_WAIT: usize = 5;

/// It is given up after this many attempts that its own thread made it lose.
const MOST_SELF_INFLICTED: u32 = 5;

/// How long anyone waits for an attempt, unless the transaction is known to be slower.
const LEAST_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct RetryQueue {
    /// The first has its turn.
    queue: Mutex<VecDeque<Waiter>>,
    is_anyone_waiting: AtomicBool,
    passed: Condvar,
    /// How often a commit has waited for a turn.
    pub waits: AtomicU64,
}

#[derive(Debug)]
struct Waiter {
    thread: usize,
    /// The attempt that it lost before it joined, which names it.
    first: Arc<TxnState>,
    /// Those that it has lost since.
    later: Vec<Arc<TxnState>>,
    patience: Duration,
    /// Whether its own thread has made its current attempt lose.
    is_self_inflicted: bool,
}

impl Waiter {
    fn would_lose_to(&self, txn: &TxnState) -> bool {
        self.first.would_lose_to(txn)
            || self.later.iter().any(|attempt| attempt.relies_on_a_table_changed_by(txn))
    }

    fn holds_back(&self, txn: &TxnState) -> bool {
        self.later.len() >= LOSSES_BEFORE_ALL_WAIT || self.would_lose_to(txn)
    }
}

impl RetryQueue {
    /// Waits for the transaction that has its turn, if `txn` would make it lose. A thread that has a
    /// place in the queue never waits: it would be waiting for itself.
    #[inline]
    pub(super) fn give_way(&self, txn: &TxnState) {
        if self.is_anyone_waiting.load(Ordering::Acquire) {
            let mut queue = self.queue.lock();
            let has_place = queue.iter().any(|waiter| waiter.thread == sync::thread_number());
            if !has_place && queue.front().is_some_and(|first| first.holds_back(txn)) {
                self.waits.fetch_add(1, Ordering::Relaxed);
                self.wait_for_first(&mut queue);
            }
        }
    }

    /// This thread has committed `txn`, perhaps in the middle of an attempt at another transaction.
    #[inline]
    pub(super) fn note_commit(&self, txn: &TxnState) {
        if self.is_anyone_waiting.load(Ordering::Acquire) {
            let mut queue = self.queue.lock();
            let own = queue.iter_mut().filter(|waiter| waiter.thread == sync::thread_number());
            own.for_each(|waiter| waiter.is_self_inflicted |= waiter.would_lose_to(txn));
        }
    }

    /// Says whether the first has left the queue in time.
    fn wait_for_first(&self, queue: &mut MutexGuard<'_, VecDeque<Waiter>>) -> bool {
        let Some(Waiter { first, patience, .. }) = queue.front() else { return true };
        let (holder, deadline) = (Arc::clone(first), sync::now() + *patience);
        let is_holder = |waiter: &Waiter| Arc::ptr_eq(&waiter.first, &holder);
        while queue.front().is_some_and(is_holder) {
            if self.passed.wait_for(queue, deadline.saturating_sub(sync::now())).timed_out() {
                return false;
            }
        }
        true
    }
}

/// The attempts at one transaction.
pub(crate) struct Retries<'q> {
    queue: &'q RetryQueue,
    attempts: u32,
    most_attempts: u32,
    /// Its name in the queue, once it has joined.
    place: Option<Arc<TxnState>>,
    /// When the current attempt began, from the second on, and how long the quickest took.
    began: Option<Duration>,
    quickest: Duration,
    self_inflicted: u32,
}

impl<'q> Retries<'q> {
    #[inline]
    pub fn new(queue: &'q RetryQueue, most_attempts: u32) -> Self {
        Self {
            queue,
            attempts: 0,
            most_attempts,
            place: None,
            began: None,
            quickest: Duration::MAX,
            self_inflicted: 0,
        }
    }

    #[inline]
    pub fn has_place(&self) -> bool {
        self.place.is_some()
    }

    /// Readies the attempt after `lost`, or gives up.
    #[cold]
    pub fn after_conflict(&mut self, lost: Arc<TxnState>) -> Result<(), Error> {
        self.attempts += 1;
        if let Some(began) = self.began {
            self.quickest = self.quickest.min(sync::now().saturating_sub(began));
        }
        if self.has_place() {
            self.widen_turn(lost);
        } else if self.attempts == CONFLICTS_BEFORE_TURN && self.attempts < self.most_attempts {
            self.join(lost);
        }
        self.began = Some(sync::now());
        if self.attempts == self.most_attempts || self.self_inflicted == MOST_SELF_INFLICTED {
            return Err(Error::TooManyConflicts {
                attempts: self.attempts,
                is_self_inflicted: self.self_inflicted > 0,
            });
        }
        Ok(())
    }

    fn patience(&self) -> Duration {
        self.quickest.saturating_mul(2).max(LEAST_PATIENCE)
    }

    /// Waits to be first, unless some holder takes too long or this thread has a place already.
    fn join(&mut self, lost: Arc<TxnState>) {
        let (thread, mut queue) = (sync::thread_number(), self.queue.queue.lock());
        let is_nested = queue.iter().any(|waiter| waiter.thread == thread);
        queue.push_back(Waiter {
            thread,
            first: Arc::clone(&lost),
            later: Vec::new(),
            patience: self.patience(),
            is_self_inflicted: false,
        });
        self.queue.is_anyone_waiting.store(true, Ordering::Release);
        while !is_nested
            && queue.front().is_some_and(|first| !Arc::ptr_eq(&first.first, &lost))
            && self.queue.wait_for_first(&mut queue)
        {}
        self.place = Some(lost);
    }

    fn widen_turn(&mut self, lost: Arc<TxnState>) {
        let mut queue = self.queue.queue.lock();
        let is_own = |waiter: &&mut Waiter| {
            self.place.as_ref().is_some_and(|place| Arc::ptr_eq(place, &waiter.first))
        };
        let Some(waiter) = queue.iter_mut().find(is_own) else { return };
        waiter.patience = self.patience();
        if std::mem::take(&mut waiter.is_self_inflicted) {
            self.self_inflicted += 1;
        } else if waiter.later.len() < LOSSES_BEFORE_ALL_WAIT {
            waiter.later.push(lost);
        }
    }
}

impl Drop for Retries<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(place) = &self.place {
            let mut queue = self.queue.queue.lock();
            queue.retain(|waiter| !Arc::ptr_eq(&waiter.first, place));
            self.queue.is_anyone_waiting.store(!queue.is_empty(), Ordering::Release);
            self.queue.passed.notify_all();
        }
    }
}
