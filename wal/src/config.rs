//! The sizes that shape the log.

use crate::BLOCK_BYTES;

/// Between two checkpoints the log grows by this many times the size of the data.
const CYCLE_PER_DATA: u64 = 4;

/// The sizes that shape the log.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// The most that a caller expects to append after one call to [`make_room`](crate::Log::make_room).
    pub action_bytes: u64,
    /// How much is appended between two checkpoints, if there is little data.
    pub min_cycle_bytes: u64,
    /// The same, if there is much.
    pub max_cycle_bytes: u64,
    /// The most log that is kept for readers. By default it depends on how much data there is.
    pub lease_bytes: Option<u64>,
}

impl Config {
    /// Sizes that do not depend on how much data there is.
    pub const fn fixed(action_bytes: u64, cycle_bytes: u64) -> Self {
        Self {
            action_bytes,
            min_cycle_bytes: cycle_bytes,
            max_cycle_bytes: cycle_bytes,
            lease_bytes: None,
        }
    }

    #[inline]
    pub(crate) fn cycle_bytes(&self, data_bytes: u64) -> u64 {
        (CYCLE_PER_DATA * data_bytes).max(self.min_cycle_bytes).min(self.max_cycle_bytes)
    }

    pub(crate) fn lease_bytes(&self, data_bytes: u64) -> u64 {
        self.lease_bytes.unwrap_or((4 * data_bytes).max(1 << 30))
    }

    /// What the reserve holds beyond the log's debts, for a user to delete with.
    pub(crate) fn cushion_bytes(&self, data_bytes: u64) -> u64 {
        (data_bytes / 8).min(32 << 20).max(self.action_bytes * 5 / 2).max(32 * BLOCK_BYTES)
    }

    pub(crate) fn first_segment_bytes(&self) -> u64 {
        (4 * self.action_bytes).next_power_of_two().max(4 * BLOCK_BYTES)
    }

    /// The segments reach this far past every record written, and few records are longer. So records
    /// that break off nearer than this to the last segment's end show that the next one is lost.
    pub(crate) fn blank_bytes(&self) -> u64 {
        (self.action_bytes / 2).max(BLOCK_BYTES)
    }

    #[inline]
    pub(crate) fn largest_segment_bytes(&self, data_bytes: u64) -> u64 {
        // Small beside the data: on a full disk, a segment's room comes back only once it is used up.
        let share = (self.cycle_bytes(data_bytes) / 16).max(self.min_cycle_bytes / 4);
        (1 << share.clamp(1, 16 << 20).ilog2()).max(self.first_segment_bytes())
    }
}
