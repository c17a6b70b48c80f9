//! Waking many threads at once.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::MutexGuard;

/// A condition variable that wakes all its waiters with one system call. `parking_lot`'s has each
/// wake the next, and cores fall idle in between.
#[derive(Debug, Default)]
pub struct Broadcast {
    /// Counts the notifications.
    count: Mutex<u64>,
    counted: Condvar,
}

impl Broadcast {
    /// Unlocks, sleeps until notified, and locks again.
    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        let before = *self.count();
        MutexGuard::unlocked(guard, || {
            drop(self.counted.wait_while(self.count(), |count| *count == before));
        });
    }

    /// The same, for at most `time`.
    pub fn wait_for<T>(&self, guard: &mut MutexGuard<'_, T>, time: Duration) {
        let before = *self.count();
        MutexGuard::unlocked(guard, || {
            drop(self.counted.wait_timeout_while(self.count(), time, |count| *count == before));
        });
    }

    /// Wakes every waiter.
    pub fn notify_all(&self) {
        *self.count() += 1;
        self.counted.notify_all();
    }

    fn count(&self) -> std::sync::MutexGuard<'_, u64> {
        self.count.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
