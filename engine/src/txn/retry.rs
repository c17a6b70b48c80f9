//! Retrying a transaction, so that even under heavy contention each gets through.
//!
//! One that has lost a few times queues for a turn. While it has the turn, commits that would
//! conflict with its last attempt give way. Every wait is bounded, since the holder runs user code.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use buddydb_vfs::seam::{self, AtomicBool, Condvar, Mutex, MutexGuard, Ordering};

use super::commit::Commit;
use super::{Intent, Transaction};
use crate::{Database, Error};

const LOSSES_BEFORE_A_TURN: u32 = 3;

/// How long anyone waits for one holder of the turn.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct Turns {
    /// The last attempts of those who wait. The first has the turn.
    queue: Mutex<VecDeque<Arc<Intent>>>,
    is_anyone_waiting: AtomicBool,
    passed: Condvar,
}

/// A place in the queue.
struct Turn<'t> {
    turns: &'t Turns,
    attempt: Arc<Intent>,
}

impl Turns {
    /// Waits for the holder of the turn, if `intent` would make it lose.
    #[inline]
    pub(super) fn give_way(&self, intent: &Intent) {
        if self.is_anyone_waiting.load(Ordering::Acquire) {
            let holder = self.queue.lock().front().cloned();
            if let Some(holder) = holder.filter(|holder| holder.depends_on(intent)) {
                self.outlast(&mut self.queue.lock(), &holder);
            }
        }
    }

    /// Joins the queue, and waits to be first unless some holder takes too long.
    fn take(&self, attempt: Arc<Intent>) -> Turn<'_> {
        let mut queue = self.queue.lock();
        queue.push_back(Arc::clone(&attempt));
        self.is_anyone_waiting.store(true, Ordering::Release);
        while let Some(holder) =
            queue.front().filter(|holder| !Arc::ptr_eq(holder, &attempt)).cloned()
            && self.outlast(&mut queue, &holder)
        {}
        Turn { turns: self, attempt }
    }

    /// Says whether `holder` gave up the turn in time.
    fn outlast(
        &self,
        queue: &mut MutexGuard<'_, VecDeque<Arc<Intent>>>,
        holder: &Arc<Intent>,
    ) -> bool {
        let deadline = seam::now() + LONGEST_WAIT;
        while queue.front().is_some_and(|first| Arc::ptr_eq(first, holder)) {
            if self.passed.wait_for(queue, deadline.saturating_sub(seam::now())).timed_out() {
                return false;
            }
        }
        true
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut queue = self.turns.queue.lock();
        queue.retain(|attempt| !Arc::ptr_eq(attempt, &self.attempt));
        self.turns.is_anyone_waiting.store(!queue.is_empty(), Ordering::Release);
        self.turns.passed.notify_all();
    }
}

impl Transaction {
    pub(crate) fn run_with_retries<T, E: From<Error>>(
        db: &Database,
        mut body: impl FnMut(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let store = db.store();
        let (attempts, mut turn) = (store.options.max_attempts, None);
        for attempt in 1..=attempts {
            if turn.is_some() {
                // Those who did not give way must be in the snapshot.
                store.sequencer.await_all();
            }
            let mut tx = db.begin();
            let value = body(&mut tx)?;
            let mut commit = Commit::new(tx, turn.is_some())?;
            match commit.run() {
                Err(Error::Conflict) if attempt == LOSSES_BEFORE_A_TURN => {
                    let lost = Arc::clone(&commit.intent);
                    drop(commit);
                    turn = Some(store.turns.take(lost));
                }
                Err(Error::Conflict) => {}
                outcome => return Ok(outcome.map(|()| value)?),
            }
        }
        Err(Error::TooManyConflicts { attempts }.into())
    }
}
