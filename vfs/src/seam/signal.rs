//! Waking a background thread.

use std::time::Duration;

use super::{AtomicBool, Condvar, Mutex, Ordering};

/// A flag that many threads raise and one thread sleeps on.
#[derive(Debug, Default)]
pub struct Signal {
    raised: AtomicBool,
    stopped: Mutex<bool>,
    changed: Condvar,
}

impl Signal {
    /// Wakes the sleeper. Whatever the caller did before is seen by the sleeper's next round.
    pub fn raise(&self) {
        if !self.raised.swap(true, Ordering::AcqRel) {
            let _sleeper_is_parked_or_will_look = self.stopped.lock();
            self.changed.notify_all();
        }
    }

    /// Makes every present and later wait return `false`.
    pub fn stop(&self) {
        *self.stopped.lock() = true;
        self.changed.notify_all();
    }

    /// Sleeps until the flag is raised, and lowers it. Returns `false` once stopped.
    pub fn wait(&self) -> bool {
        let mut stopped = self.stopped.lock();
        while !*stopped && !self.raised.swap(false, Ordering::AcqRel) {
            self.changed.wait(&mut stopped);
        }
        !*stopped
    }

    /// Sleeps for `time`, whether or not the flag is raised. Returns `false` once stopped.
    pub fn pause(&self, time: Duration) -> bool {
        let deadline = super::now().saturating_add(time);
        let mut stopped = self.stopped.lock();
        while !*stopped {
            let left = deadline.saturating_sub(super::now());
            if self.changed.wait_for(&mut stopped, left).timed_out() {
                break;
            }
        }
        !*stopped
    }
}
