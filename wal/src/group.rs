//! Group commit: one thread syncs for all who wait.

use buddydb_vfs::seam::{Condvar, Mutex};

use crate::lsn::Watermark;
use crate::{Lsn, Result};

#[derive(Debug)]
pub(crate) struct Group {
    /// Everything before this is durable.
    pub synced: Watermark,
    has_leader: Mutex<bool>,
    round_over: Condvar,
}

impl Group {
    pub fn new(synced: Lsn) -> Self {
        Self {
            synced: Watermark::new(synced),
            has_leader: Mutex::new(false),
            round_over: Condvar::new(),
        }
    }

    /// Returns once the log is durable up to `lsn`. If no other thread's sync gets it there, calls
    /// `sync`, which makes all that has been appended durable and returns how far that is.
    pub fn wait(&self, lsn: Lsn, sync: impl FnOnce() -> Result<Lsn>) -> Result<()> {
        let mut has_leader = self.has_leader.lock();
        while *has_leader && self.synced.get() < lsn {
            self.round_over.wait(&mut has_leader);
        }
        if self.synced.get() >= lsn {
            return Ok(());
        }
        *has_leader = true;
        drop(has_leader);

        let outcome = sync().map(|reached| self.synced.set(reached));
        *self.has_leader.lock() = false;
        self.round_over.notify_all();
        outcome
    }
}
