//! Hands out the reports in order, so that the threads agree on the time however they are scheduled.

use std::collections::BTreeSet;
use std::ops::Range;

use parking_lot::Mutex;

const REPORTS_A_COMMIT: u64 = 100;

pub struct Clock(Mutex<State>);

struct State {
    next: u64,
    /// The first report of each commit that is under way.
    unfinished: BTreeSet<u64>,
}

impl Clock {
    pub fn new(made: u64) -> Self {
        Self(Mutex::new(State { next: made, unfinished: BTreeSet::new() }))
    }

    /// The numbers of the reports for one commit, unless `end` has been reached.
    pub fn begin(&self, end: u64) -> Option<Range<u64>> {
        let mut state = self.0.lock();
        let first = (state.next < end).then_some(state.next)?;
        state.next = end.min(first + REPORTS_A_COMMIT);
        state.unfinished.insert(first);
        Some(first..state.next)
    }

    pub fn finish(&self, commit: Range<u64>) {
        self.0.lock().unfinished.remove(&commit.start);
    }

    /// Every report before this has been committed.
    pub fn settled(&self) -> u64 {
        let state = self.0.lock();
        state.unfinished.first().copied().unwrap_or(state.next)
    }

    /// No report from this on has been begun.
    pub fn begun(&self) -> u64 {
        self.0.lock().next
    }
}
