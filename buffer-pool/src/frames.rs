//! All the frames of a pool. They are made a chunk at a time, so a cache costs only what it uses.

use std::io;
use std::ops::Index;
// Chunks are only ever added, and a thread learns of a frame through the page table or `used`.
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize as Hint;

use buddydb_sync::{AtomicUsize, Ordering};

use crate::arena::{Arena, HUGE_PAGE_BYTES};
use crate::frame::{Frame, FrameId};
use crate::prefetch::{ReadAhead, prefetch_value};
use crate::{Format, PageSize};

const MIN_CHUNK_FRAMES: usize = 1024;

/// A larger cache has larger chunks.
const MOST_CHUNKS: usize = 4096;

pub(crate) struct Frames<F: Format> {
    chunks: Box<[OnceLock<Chunk<F>>]>,
    /// A chunk has two to this power of frames.
    chunk_bits: u32,
    page_size: PageSize,
    /// How many there may be. It falls if the operating system refuses more memory.
    capacity: Hint,
    /// How many have ever held a page: they are the first.
    used: AtomicUsize,
    /// The memory of this many has been asked for ahead of their use.
    prefaulted: Hint,
}

struct Chunk<F: Format> {
    frames: Box<[Frame<F>]>,
    arena: Arena,
}

impl<F: Format> Frames<F> {
    pub fn new(capacity: usize, page_size: PageSize) -> io::Result<Self> {
        let chunk_frames = (capacity / MOST_CHUNKS).next_power_of_two().max(MIN_CHUNK_FRAMES);
        let frames = Self {
            chunks: (0..capacity.div_ceil(chunk_frames)).map(|_| OnceLock::new()).collect(),
            chunk_bits: chunk_frames.ilog2(),
            page_size,
            capacity: Hint::new(capacity),
            used: AtomicUsize::new(0),
            prefaulted: Hint::new(0),
        };
        frames.make_chunk_of(0)?;
        Ok(frames)
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity.load(Ordering::Relaxed)
    }

    pub fn used(&self) -> usize {
        self.used.load(Ordering::Acquire)
    }

    /// The frames that have ever held a page.
    pub fn iter(&self) -> impl Iterator<Item = (FrameId, &Frame<F>)> {
        (0..self.used() as u32).map(FrameId).map(|id| (id, &self[id]))
    }

    /// A frame that has never been used, if there may be another. One thread calls it at a time.
    pub fn add(&self) -> Option<FrameId> {
        let used = self.used();
        if used >= self.capacity() {
            return None;
        }
        if self.make_chunk_of(used).is_err() {
            self.capacity.store(used, Ordering::Relaxed);
            return None;
        }
        self.used.store(used + 1, Ordering::Release);
        Some(FrameId(used as u32))
    }

    /// Gives back the memory of the frames from `first` on, which hold no page and never will again.
    pub fn give_up_from(&self, first: usize) {
        self.capacity.store(first.min(self.capacity()), Ordering::Relaxed);
        for (number, chunk) in self.chunks.iter().enumerate() {
            let Some(Chunk { frames, arena }) = chunk.get() else { continue };
            let given_up = frames.iter().skip(first.saturating_sub(number << self.chunk_bits));
            let mut slots: Vec<_> = given_up.map(|frame| frame.latch.write()).collect();
            arena.discard(slots.iter_mut().map(|slot| &mut slot.block));
        }
    }

    fn make_chunk_of(&self, index: usize) -> io::Result<()> {
        let number = index >> self.chunk_bits;
        if self.chunks[number].get().is_none() {
            let left = self.capacity().saturating_sub(number << self.chunk_bits);
            let small_bytes = if number == 0 { HUGE_PAGE_BYTES } else { 0 };
            let (arena, blocks) =
                Arena::new(left.min(1 << self.chunk_bits), self.page_size, small_bytes)?;
            // If another thread was quicker, this one is dropped.
            let _ =
                self.chunks[number].set(Chunk { frames: blocks.map(Frame::new).collect(), arena });
        }
        Ok(())
    }

    #[inline]
    fn locate(&self, id: FrameId) -> (&Chunk<F>, usize) {
        let chunk = self.chunks[id.index() >> self.chunk_bits].get();
        (chunk.expect("a frame in use has a chunk"), id.index() & ((1 << self.chunk_bits) - 1))
    }

    /// The frame, with the front of its page on the way into the processor's cache.
    #[inline]
    pub fn prefetched(&self, id: FrameId) -> &Frame<F> {
        let (chunk, index) = self.locate(id);
        chunk.arena.prefetch(index);
        &chunk.frames[index]
    }

    #[inline]
    pub fn read_ahead(&self, id: FrameId) -> ReadAhead {
        let (chunk, index) = self.locate(id);
        prefetch_value(&chunk.frames[index]);
        chunk.arena.read_ahead(index)
    }

    fn frames_per_huge_page(&self) -> usize {
        HUGE_PAGE_BYTES / self.page_size.bytes()
    }

    /// Whether, now that `newest` has come into use, [`Frames::prefault`] has work to do.
    pub fn is_due_for_prefault(&self, newest: FrameId) -> bool {
        newest.index() > 0 && newest.index().is_multiple_of(self.frames_per_huge_page())
    }

    /// Readies the memory of the next frames to be used, unless the cache is still small.
    pub fn prefault(&self) {
        let (used, step) = (self.used(), self.frames_per_huge_page());
        if used < step {
            return;
        }
        let next = used.next_multiple_of(step);
        let end = self.capacity().min(next + 2 * step);
        let start = self.prefaulted.swap(end, Ordering::Relaxed).max(next);
        for first in (start..end).step_by(step.min(1 << self.chunk_bits)) {
            if self.make_chunk_of(first).is_ok() {
                let (chunk, index) = self.locate(FrameId(first as u32));
                chunk.arena.prefault(index);
            }
        }
    }
}

impl<F: Format> Index<FrameId> for Frames<F> {
    type Output = Frame<F>;

    #[inline]
    fn index(&self, id: FrameId) -> &Frame<F> {
        let (chunk, index) = self.locate(id);
        &chunk.frames[index]
    }
}
