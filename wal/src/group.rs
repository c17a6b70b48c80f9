//! Group commit: one thread syncs for all who wait.
//!
//! Left to themselves, the threads fall into two groups that take turns, since those that one sync
//! releases just miss the next. So a sync waits a little for as many as there were last time.

use std::time::Duration;

use buddydb_sync::{self as sync, Broadcast, Mutex};

use crate::lsn::Watermark;
use crate::{Lsn, Result};

/// The wait is as long as the last sync was, but no longer than this.
const LONGEST_GATHERING: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(crate) struct Group {
    /// Everything before this is durable.
    pub synced: Watermark,
    round: Mutex<Round>,
    round_over: Broadcast,
}

#[derive(Debug, Default)]
struct Round {
    /// Counts the syncs begun.
    number: u64,
    is_syncing: bool,
    /// The threads that have come since the last sync began.
    arrived: usize,
    /// Whether one of them is waiting for the rest.
    is_gathering: bool,
    /// How many the last sync served, and how many came while it ran.
    expected: usize,
    patience: Duration,
}

impl Group {
    pub fn new(synced: Lsn) -> Self {
        Self {
            synced: Watermark::new(synced),
            round: Mutex::default(),
            round_over: Broadcast::default(),
        }
    }

    /// Returns once the log is durable up to `lsn`. If no other thread's sync gets it there, calls
    /// `sync`, which makes all that has been appended durable and returns how far that is.
    pub fn wait(&self, lsn: Lsn, sync: impl FnOnce() -> Result<Lsn>) -> Result<()> {
        let mut round = self.round.lock();
        round.arrived += 1;
        loop {
            if self.synced.get() >= lsn {
                return Ok(());
            } else if !round.is_syncing && round.arrived >= round.expected {
                break;
            } else if round.is_syncing || round.is_gathering {
                self.round_over.wait(&mut round);
            } else {
                round.is_gathering = true;
                let (number, patience) = (round.number, round.patience);
                self.round_over.wait_for(&mut round, patience);
                if round.number == number {
                    break;
                }
            }
        }
        let served = std::mem::take(&mut round.arrived);
        (round.number, round.is_syncing, round.is_gathering) = (round.number + 1, true, false);
        drop(round);

        let _syncing = Syncing { group: self, served, start: sync::now() };
        sync().map(|reached| self.synced.set(reached))
    }
}

/// Ends a round, even if its sync panics.
struct Syncing<'g> {
    group: &'g Group,
    served: usize,
    start: Duration,
}

impl Drop for Syncing<'_> {
    fn drop(&mut self) {
        let patience = sync::now().saturating_sub(self.start).min(LONGEST_GATHERING);
        let mut round = self.group.round.lock();
        (round.is_syncing, round.expected, round.patience) =
            (false, self.served + round.arrived, patience);
        drop(round);
        self.group.round_over.notify_all();
    }
}
