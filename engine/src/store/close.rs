//! Closing: leave the data file whole, and the log empty.

use buddydb_access::Priority;
use buddydb_vfs::seam::Ordering;
use buddydb_wal::Cause;

use super::control::NEXT_CONTROL;
use super::{Access, Background, Store};
use crate::error::Stored;

impl Store {
    /// The database is closed and unlocked afterwards even if this fails; the next open recovers.
    pub fn close(&self, background: &Background) -> Stored<()> {
        if !self.process.is_current() {
            // The files are the parent's. All that is ours is a descriptor of the lock.
            self.claim.try_lock().map(|mut claim| claim.take());
            return Err(Cause::Forked.into());
        }
        let mut claim = self.claim.lock();
        if claim.is_none() {
            return Ok(());
        }
        self.closed.store(true, Ordering::Release);
        // A failure halts the log, and is reported below.
        let _ = self.retry_rollbacks();
        self.sequencer.close();
        background.stop();

        let writable = matches!(self.access, Access::Writable);
        // First what was promised, in case the rest fails.
        let synced = if writable { self.sync() } else { Ok(()) };
        while writable && matches!(self.tidy_in_any_room(Priority::Idle), Ok(true)) {}
        let outcome = self.after_tidying(|| {
            let outcome = synced.and_then(|()| if writable { self.settle_files() } else { Ok(()) });
            // Whoever is still in a call must not touch files that another process may now own.
            self.after_checkpoints(|| self.pool().close());
            outcome
        });
        *claim = None;
        outcome
    }

    fn settle_files(&self) -> Stored<()> {
        if self.options.keep_log {
            return self.log().prove(self.log().end());
        }
        self.checkpoint_at_rest(NEXT_CONTROL, Some(self.log().incarnation().next()))?;
        self.pool().trim()?;
        self.log().shrink()
    }
}
