//! A frame: one page's place in memory.

// A mere statistic, which the model checkers need not follow.
use std::sync::atomic::AtomicU64;

use buddydb_sync::{AtomicBool, AtomicU32, Ordering, RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::arena::Block;
use crate::page::PageMut;
use crate::parsed::Parsed;
use crate::published::Published;
use crate::{Format, Page, PageId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FrameId(pub u32);

impl FrameId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a frame's latch guards.
#[derive(Debug)]
pub(crate) struct Slot {
    /// Whoever finds a frame through the page table checks this once it has the latch.
    pub id: PageId,
    pub block: Block,
}

impl Slot {
    #[inline]
    pub fn page(&self) -> Page<'_> {
        Page(&self.block)
    }

    #[inline]
    pub fn page_mut(&mut self) -> PageMut<'_> {
        PageMut(&mut self.block)
    }
}

#[repr(align(64))]
pub(crate) struct Frame<F: Format> {
    pub latch: RwLock<Slot>,
    pub parsed: Published<Parsed<F::Parsed>>,
    /// Whether `parsed` may be set. Raised under the read latch, lowered under the write latch.
    pub is_parsed: AtomicBool,
    /// Whether the frame is in the queue of those with parsed copies.
    pub queued: AtomicBool,
    /// Raised only under the latch, so an evictor that has the write latch can trust a zero.
    pub pins: AtomicU32,
    /// Whether the page has to be written before it is evicted. Raised under the write latch, before
    /// the change is logged; lowered under either latch.
    pub dirty: AtomicBool,
    pub referenced: AtomicBool,
    pub hits: AtomicU64,
}

impl<F: Format> Frame<F> {
    pub fn new(block: Block) -> Self {
        Self {
            latch: RwLock::new(Slot { id: PageId::NONE, block }),
            parsed: Published::empty(),
            is_parsed: AtomicBool::new(false),
            queued: AtomicBool::new(false),
            pins: AtomicU32::new(0),
            dirty: AtomicBool::new(false),
            referenced: AtomicBool::new(false),
            hits: AtomicU64::new(0),
        }
    }

    /// Notes a use. A hot frame's cache line stays shared, since the flag is already up.
    #[inline]
    pub fn touch(&self) {
        if !self.referenced.load(Ordering::Relaxed) {
            self.referenced.store(true, Ordering::Relaxed);
        }
    }

    /// The latch has just made this cache line ours. Two readers may count as one.
    #[inline]
    pub fn count_hit(&self) {
        self.hits.store(self.hits.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_dirty(&self) -> bool {
        self.dirty.load(Ordering::Acquire)
    }

    /// The write latch, if the frame can be given to another page right now.
    pub fn try_vacate(&self) -> Option<RwLockWriteGuard<'_, Slot>> {
        let slot = self.latch.try_write()?;
        (self.pins.load(Ordering::Acquire) == 0 && !self.is_dirty()).then_some(slot)
    }
}

/// A page under its read latch.
pub struct PageGuard<'p>(pub(crate) RwLockReadGuard<'p, Slot>);

impl PageGuard<'_> {
    /// The page.
    #[inline]
    pub fn page(&self) -> Page<'_> {
        self.0.page()
    }
}
