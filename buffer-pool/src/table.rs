//! The page table: an array from page number to frame, which grows without moving.

use buddydb_sync::{AtomicU32, OnceLock, Ordering};

use crate::PageId;
use crate::frame::FrameId;

const FIRST_BUCKET_BITS: u32 = 4;
const BUCKETS: usize = (u32::BITS - FIRST_BUCKET_BITS + 1) as usize;

/// Set in an entry that names a frame.
const RESIDENT: u32 = 1 << 31;

/// Counts evictions, modulo 2³¹. 0 means never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tick(u32);

impl Tick {
    pub fn next(self) -> Self {
        Self(self.0 % (RESIDENT - 1) + 1)
    }

    pub fn is_within(self, evictions: usize, now: Self) -> bool {
        self.0 != 0 && (now.0.wrapping_sub(self.0) as usize) < evictions
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Residence {
    In(FrameId),
    /// Not in memory since this eviction.
    Out(Tick),
}

/// Each bucket is twice the size of the one before.
#[derive(Debug, Default)]
pub(crate) struct PageTable([OnceLock<Box<[AtomicU32]>>; BUCKETS]);

impl PageTable {
    #[inline]
    fn locate(page: PageId) -> (usize, usize) {
        let position = u64::from(page.0) + (1 << FIRST_BUCKET_BITS);
        let bits = position.ilog2();
        ((bits - FIRST_BUCKET_BITS) as usize, (position - (1 << bits)) as usize)
    }

    fn entry(&self, page: PageId) -> &AtomicU32 {
        let (bucket, index) = Self::locate(page);
        let entries = 1_usize << (bucket as u32 + FIRST_BUCKET_BITS);
        &self.0[bucket].get_or_init(|| (0..entries).map(|_| AtomicU32::new(0)).collect())[index]
    }

    #[inline]
    pub fn get(&self, page: PageId) -> Residence {
        let (bucket, index) = Self::locate(page);
        match self.0[bucket].get().map_or(0, |entries| entries[index].load(Ordering::Acquire)) {
            entry if entry & RESIDENT != 0 => Residence::In(FrameId(entry & !RESIDENT)),
            tick => Residence::Out(Tick(tick)),
        }
    }

    /// Maps `page` to `frame`, unless it has been mapped since it was seen `Out(seen)`.
    pub fn claim(&self, page: PageId, seen: Tick, frame: FrameId) -> bool {
        let entry = self.entry(page);
        entry
            .compare_exchange(seen.0, RESIDENT | frame.0, Ordering::AcqRel, Ordering::Acquire)
            .is_ok()
    }

    /// Unmaps `page`. The caller holds its frame's write latch.
    pub fn release(&self, page: PageId, now: Tick) {
        self.entry(page).store(now.0, Ordering::Release);
    }
}
