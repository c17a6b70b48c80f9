//! Committing a transaction.
//!
//! A commit takes a stamp, waits for the earlier unfinished commits that touch what it read or
//! writes, checks in the trees that nothing it relied on has changed, and applies its writes, in
//! parallel with other commits. `phases` has those steps in order.

mod apply;
mod journal;
mod phases;
mod record;
mod retry;
mod rollback;
mod undo;
mod validate;

use std::sync::Arc;

use buddydb_sync::Signal;
use crossbeam_utils::CachePadded;

pub(crate) use apply::store_row;
pub(crate) use phases::Commit;
pub use phases::Progress;
pub(crate) use record::{CountChange, TxnRecord};
pub(crate) use retry::{Retries, RetryQueue};
pub(crate) use undo::undo;

use self::rollback::Rollbacks;
use crate::checkpoint::Checkpointer;
use crate::reclaim::Reclaimer;
use crate::sequencer::Sequencer;
use crate::store::Store;
use crate::{Error, Result};

/// What the commits of one database share.
pub(crate) struct Committer {
    store: Arc<Store>,
    sequencer: Arc<Sequencer>,
    checkpointer: Arc<Checkpointer>,
    reclaimer: Arc<Reclaimer>,
    rollbacks: Rollbacks,
    pub retries: RetryQueue,
    /// Raised by a commit that returns before it is synced.
    pub unsynced: CachePadded<Signal>,
}

impl Committer {
    pub fn new(
        store: Arc<Store>,
        sequencer: Arc<Sequencer>,
        checkpointer: Arc<Checkpointer>,
        reclaimer: Arc<Reclaimer>,
    ) -> Self {
        let (rollbacks, retries, unsynced) = Default::default();
        Self { store, sequencer, checkpointer, reclaimer, rollbacks, retries, unsynced }
    }

    /// Fails unless the database takes writes just now.
    #[inline]
    pub fn ensure_writable(&self) -> Result<()> {
        self.store.ensure_writable()?;
        self.finish_rollbacks().map_err(Error::storage)
    }
}
