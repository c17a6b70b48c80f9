//! Waking many threads at once.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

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
            if cfg!(windows) && time <= Duration::from_millis(1) {
                // A sleep there lasts until the next tick of the clock, up to 15.6 ms away.
                let start = Instant::now();
                while *self.count() == before && start.elapsed() < time {
                    std::thread::yield_now();
                }
            } else {
                drop(self.counted.wait_timeout_while(self.count(), time, |count| *count == before));
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_that_take_turns_miss_no_notification() {
        let (threads, rounds) = (4, 2000);
        let (turn, passed) = (crate::Mutex::new(0), Broadcast::default());
        std::thread::scope(|scope| {
            for first in 0..threads {
                let (turn, passed) = (&turn, &passed);
                scope.spawn(move || {
                    for own in (first..threads * rounds).step_by(threads) {
                        let mut turn = turn.lock();
                        while *turn != own {
                            match first {
                                0 => passed.wait_for(&mut turn, Duration::from_secs(3600)),
                                _ => passed.wait(&mut turn),
                            }
                        }
                        *turn += 1;
                        drop(turn);
                        passed.notify_all();
                    }
                });
            }
        });
        let mut turn = turn.lock();
        passed.wait_for(&mut turn, Duration::from_millis(1));
        assert_eq!(*turn, threads * rounds);
    }
}
