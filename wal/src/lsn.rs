//! Positions in the log.

use std::ops::{Add, Sub};

use buddydb_sync::{AtomicU64, Ordering};

use crate::BLOCK_BYTES;

/// A byte position in the log. A record's LSN is the position just past its last byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(pub u64);

impl Lsn {
    pub(crate) fn block_start(self) -> Self {
        Self(self.0 - self.0 % BLOCK_BYTES)
    }

    pub(crate) fn block_end(self) -> Self {
        Self(self.0.next_multiple_of(BLOCK_BYTES))
    }
}

impl Add<u64> for Lsn {
    type Output = Self;

    fn add(self, bytes: u64) -> Self {
        Self(self.0 + bytes)
    }
}

impl Sub for Lsn {
    type Output = u64;

    /// The bytes from `earlier` up to `self`, or 0 if it is not earlier.
    fn sub(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

/// A position that one thread at a time advances, and any thread reads.
#[derive(Debug)]
pub(crate) struct Watermark(AtomicU64);

impl Watermark {
    pub fn new(lsn: Lsn) -> Self {
        Self(AtomicU64::new(lsn.0))
    }

    #[inline]
    pub fn get(&self) -> Lsn {
        Lsn(self.0.load(Ordering::Acquire))
    }

    #[inline]
    pub fn set(&self, lsn: Lsn) {
        self.0.store(lsn.0, Ordering::Release);
    }
}
