//! The checker's condition variable, with the interface of `parking_lot`'s, and with timeouts.

use std::sync::PoisonError;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::checker::sync;
use super::{MutexGuard, yield_now};

/// A timed wait yields once for each millisecond, up to this many times.
const MOST_YIELDS: u128 = 64;

/// A condition variable.
#[derive(Debug, Default)]
pub struct Condvar {
    waiters: sync::Condvar,
    /// Polled by timed waits. Not the checker's atomic: it must not count as synchronisation.
    notifications: AtomicU64,
}

/// How a timed wait ended.
#[derive(Clone, Copy, Debug)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out before a notification came.
    pub fn timed_out(self) -> bool {
        self.0
    }
}

impl Condvar {
    /// A condition variable with no waiters.
    pub fn new() -> Self {
        Self::default()
    }

    /// Unlocks, sleeps until notified, and locks again.
    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        let woken = guard.held.take().map(|held| self.waiters.wait(held));
        guard.held = woken.map(|held| held.unwrap_or_else(PoisonError::into_inner));
    }

    /// As `wait`, but it may time out. The checkers' own timed waits never do.
    pub fn wait_for<T>(&self, guard: &mut MutexGuard<'_, T>, time: Duration) -> WaitTimeoutResult {
        let before = self.notifications.load(Ordering::Relaxed);
        let deadline = super::now().saturating_add(time);
        guard.held = None;
        let notified = (0..time.as_millis().clamp(1, MOST_YIELDS)).any(|_| {
            yield_now();
            self.notifications.load(Ordering::Relaxed) != before
        });
        *guard = guard.mutex.lock();
        if !notified {
            super::pass_time_until(deadline);
        }
        WaitTimeoutResult(!notified)
    }

    /// Wakes one waiter.
    pub fn notify_one(&self) {
        self.notifications.fetch_add(1, Ordering::Relaxed);
        self.waiters.notify_one();
    }

    /// Wakes every waiter.
    pub fn notify_all(&self) {
        self.notifications.fetch_add(1, Ordering::Relaxed);
        self.waiters.notify_all();
    }
}
