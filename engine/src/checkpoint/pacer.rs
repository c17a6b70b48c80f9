//! Keeping writers in step with a checkpoint that runs in the background.
//!
//! While one runs, writers may log a quarter of a cycle, and the rest of a cycle in proportion as it
//! gets on. A writer that is ahead of that waits, for a time in proportion to its own size.
//! If writers log little, it is the checkpoint that waits: their syncs would queue behind its writes.

use std::time::Duration;

use buddydb_sync::{self as sync, Condvar, Mutex};

/// How long a writer waits for each 4 KiB that it is about to log.
const WAIT_PER_BLOCK: Duration = Duration::from_millis(1);

/// A checkpoint that gives way pauses this many times as long as it has worked, within a limit.
const PAUSE_PER_WORK: u32 = 3;
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Pacer {
    state: Mutex<State>,
    advanced: Condvar,
}

/// Positions count the bytes logged, page images apart.
#[derive(Debug, Default)]
struct State {
    /// Writers wait while the log is beyond this.
    limit: u64,
    /// How much writers have logged since the last checkpoint because they had waited long enough.
    overdraft: u64,
    has_failed: bool,
    /// Whether someone waits for the checkpoint to end.
    is_awaited: bool,
}

impl Pacer {
    /// Lets the log grow up to `limit`.
    pub fn allow(&self, limit: u64) {
        self.state.lock().limit = limit;
        self.advanced.notify_all();
    }

    /// Pauses the checkpoint after a step that took `worked`, unless someone waits for it.
    pub fn give_way(&self, worked: Duration) {
        let mut state = self.state.lock();
        if !state.is_awaited {
            self.advanced.wait_for(&mut state, LONGEST_PAUSE.min(worked * PAUSE_PER_WORK));
        }
    }

    pub fn hurry(&self) {
        self.state.lock().is_awaited = true;
        self.advanced.notify_all();
    }

    /// A checkpoint is over. After a failure the writers take the next, and so hear of its error.
    pub fn restart(&self, limit: u64, has_failed: bool) {
        *self.state.lock() = State { limit, has_failed, ..State::default() };
        self.advanced.notify_all();
    }

    /// Waits until `bytes` more may be logged at `position`. Says no if the checkpoint is getting
    /// nowhere, and the overdraft would pass `most_overdraft`.
    pub fn admit(&self, position: u64, bytes: u64, most_overdraft: u64) -> bool {
        let blocks = bytes.min(most_overdraft).div_ceil(4096).max(1);
        let (deadline, mut state) =
            (sync::now() + WAIT_PER_BLOCK * blocks as u32, self.state.lock());
        while position > state.limit && !state.has_failed {
            if self.advanced.wait_for(&mut state, deadline.saturating_sub(sync::now())).timed_out()
            {
                let may_overdraw = state.overdraft + bytes <= most_overdraft;
                state.overdraft += if may_overdraw { bytes } else { 0 };
                return may_overdraw;
            }
        }
        !state.has_failed
    }
}
