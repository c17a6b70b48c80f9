//! Closing: leave the data file whole, and the log empty.

use buddydb_access::Priority;
use buddydb_vfs::seam::Ordering;

use super::control::NEXT_CONTROL;
use super::{Access, Background, Store};
use crate::error::Stored;

impl Store {
    /// The database is closed and unlocked afterwards even if this fails; the next open recovers.
    pub fn close(&self, background: &Background) -> Stored<()> {
        let mut lock = self.lock.lock();
        if lock.is_none() {
            return Ok(());
        }
        self.closed.store(true, Ordering::Release);
        self.sequencer.close();
        background.stop(self);

        let writable = matches!(self.access, Access::Writable);
        // First what was promised, in case the rest fails.
        let synced = if writable { self.sync() } else { Ok(()) };
        while writable && matches!(self.tidy_step(Priority::Leisure, self.horizon()), Ok(true)) {}
        let outcome = self.after_tidying(|| {
            let outcome = synced.and_then(|()| if writable { self.settle_files() } else { Ok(()) });
            // Whoever is still in a call must not touch files that another process may now own.
            self.after_checkpoints(|| self.pool().close());
            outcome
        });
        *lock = None;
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
