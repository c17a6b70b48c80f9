//! The name of a tree.

use std::cell::Cell;
use std::cmp::Ordering;

use buddydb_wal::fixed_newtype;

/// Names a tree in each of its nodes. No two trees of a database ever have the same.
#[derive(Clone, Copy, Debug, Eq)]
pub struct TreeId(pub u64);

fixed_newtype!(TreeId(u64));

thread_local!(static COMPARISONS: Cell<u64> = const { Cell::new(0) });

impl TreeId {
    /// How often this thread has compared two, in a build with debug assertions. Tests use it to
    /// show that the work on many tables is no worse than linear.
    pub fn comparisons() -> u64 {
        COMPARISONS.get()
    }
}

impl Ord for TreeId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if cfg!(debug_assertions) {
            COMPARISONS.set(COMPARISONS.get() + 1);
        }
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for TreeId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for TreeId {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}
