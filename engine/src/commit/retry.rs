//! Priority for a transaction that keeps meeting conflicts, so that each gets through.
//!
//! After a few conflicts it joins a queue. While it is first, commits that would conflict with its
//! last attempt wait. Every wait is bounded, since the transaction runs user code.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use buddydb_sync::{self as sync, AtomicBool, Condvar, Mutex, MutexGuard, Ordering};

use crate::txn::TxnState;

pub(crate) const CONFLICTS_BEFORE_PRIORITY: u32 = 3;

/// How long anyone waits for one transaction that has priority.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct RetryQueue {
    /// The last attempts of those who wait. The first has priority.
    queue: Mutex<VecDeque<Arc<TxnState>>>,
    is_anyone_waiting: AtomicBool,
    passed: Condvar,
}

/// A place in the queue.
pub(crate) struct QueuePlace<'t> {
    retries: &'t RetryQueue,
    attempt: Arc<TxnState>,
}

impl RetryQueue {
    /// Waits for the transaction that has priority, if `txn` would make it lose.
    #[inline]
    pub(super) fn give_way(&self, txn: &TxnState) {
        if self.is_anyone_waiting.load(Ordering::Acquire) {
            let holder = self.queue.lock().front().cloned();
            if let Some(holder) = holder.filter(|holder| holder.depends_on(txn)) {
                self.wait_for(&mut self.queue.lock(), &holder);
            }
        }
    }

    /// Joins the queue, and waits to be first unless some holder takes too long.
    pub fn join(&self, attempt: Arc<TxnState>) -> QueuePlace<'_> {
        let mut queue = self.queue.lock();
        queue.push_back(Arc::clone(&attempt));
        self.is_anyone_waiting.store(true, Ordering::Release);
        while let Some(holder) =
            queue.front().filter(|holder| !Arc::ptr_eq(holder, &attempt)).cloned()
            && self.wait_for(&mut queue, &holder)
        {}
        QueuePlace { retries: self, attempt }
    }

    /// Says whether `holder` left the queue in time.
    fn wait_for(
        &self,
        queue: &mut MutexGuard<'_, VecDeque<Arc<TxnState>>>,
        holder: &Arc<TxnState>,
    ) -> bool {
        let deadline = sync::now() + LONGEST_WAIT;
        while queue.front().is_some_and(|first| Arc::ptr_eq(first, holder)) {
            if self.passed.wait_for(queue, deadline.saturating_sub(sync::now())).timed_out() {
                return false;
            }
        }
        true
    }
}

impl Drop for QueuePlace<'_> {
    fn drop(&mut self) {
        let mut queue = self.retries.queue.lock();
        queue.retain(|attempt| !Arc::ptr_eq(attempt, &self.attempt));
        self.retries.is_anyone_waiting.store(!queue.is_empty(), Ordering::Release);
        self.retries.passed.notify_all();
    }
}
