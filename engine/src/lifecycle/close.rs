//! Closing a database, which leaves the data file whole and the log empty.

use buddydb_access::Priority;
use buddydb_wal::Cause;

use super::{Engine, Parts};
use crate::error::StorageResult;
use crate::files::NEXT_CONTROL;

impl Engine {
    /// The database is closed and unlocked afterwards even if this fails; the next open recovers.
    pub fn close(&self) -> StorageResult<()> {
        let Parts { store, sequencer, checkpointer, reclaimer, committer } = &self.parts;
        if store.is_inherited() {
            // The files are the parent's. All that is ours is a descriptor of the lock.
            self.directory.try_lock().map(|mut directory| directory.take());
            return Err(Cause::Forked.into());
        }
        let mut directory = self.directory.lock();
        if directory.is_none() {
            return Ok(());
        }
        store.mark_closed();
        // A failure halts the log, and is reported below.
        let _ = committer.retry_rollbacks();
        sequencer.close();
        self.background.stop();

        let writable = store.is_writable();
        // First what was promised, in case the rest fails.
        let synced = if writable { store.sync() } else { Ok(()) };
        while writable && matches!(reclaimer.step(Priority::Idle), Ok(true)) {}
        let outcome = reclaimer.while_paused(|| {
            let outcome = synced.and_then(|()| if writable { self.finish_files() } else { Ok(()) });
            // Whoever is still in a call must not touch files that another process may now own.
            checkpointer.while_paused(|| store.pool().close());
            outcome
        });
        *directory = None;
        outcome
    }

    fn finish_files(&self) -> StorageResult<()> {
        let log = self.store().log();
        if self.config.keep_log {
            return log.prove(log.end());
        }
        self.parts.checkpointer.checkpoint_at_rest(NEXT_CONTROL, Some(log.incarnation().next()))?;
        // A reader may still need pages that are free by now.
        if !log.is_leased() {
            self.store().pool().trim()?;
        }
        log.shrink()
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        // Nobody is left to tell of a failure, and the next open recovers from it.
        let _ = self.close();
    }
}
