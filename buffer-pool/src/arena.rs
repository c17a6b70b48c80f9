//! The memory of the frames: one mapping, cut into blocks that each have one owner.

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::{MmapMut, MmapRaw};

use crate::PageSize;

const CACHE_LINE_BYTES: usize = 64;

/// The operating system backs the mapping as it is touched, so an idle cache costs nothing.
#[derive(Debug)]
pub(crate) struct Arena {
    mapping: Arc<MmapRaw>,
    block_bytes: usize,
}

impl Arena {
    pub fn new(count: usize, size: PageSize) -> io::Result<(Self, impl Iterator<Item = Block>)> {
        let block_bytes = size.bytes();
        let bytes = count.checked_mul(block_bytes).ok_or(io::ErrorKind::OutOfMemory)?;
        let mapping = Arc::new(MmapRaw::from(MmapMut::map_anon(bytes)?));
        // Only a hint: huge pages spare a lookup its TLB misses.
        #[cfg(target_os = "linux")]
        let _ = mapping.advise(memmap2::Advice::HugePage);

        let arena = Self { mapping: Arc::clone(&mapping), block_bytes };
        let blocks = (0..count).map(move |index| {
            let start = mapping.as_mut_ptr().wrapping_add(index * block_bytes);
            let start = NonNull::new(start).expect("a mapping is never at address 0");
            let bytes = NonNull::slice_from_raw_parts(start, block_bytes);
            Block { bytes, _mapping: Arc::clone(&mapping) }
        });
        Ok((arena, blocks))
    }

    /// Starts loading the front of a block, without waiting for its latch or reading it.
    #[inline]
    pub fn prefetch(&self, index: usize, bytes: usize) {
        prefetch_lines(self.mapping.as_ptr().wrapping_add(index * self.block_bytes), bytes);
    }
}

/// One page's worth of the arena, owned as a `Box<[u8]>` would be.
#[derive(Debug)]
pub(crate) struct Block {
    bytes: NonNull<[u8]>,
    _mapping: Arc<MmapRaw>,
}

// SAFETY: a block is the only way to its bytes, and lends them by the rules of references.
unsafe impl Send for Block {}
// SAFETY: as above; `&Block` gives only `&[u8]`.
unsafe impl Sync for Block {}

impl Deref for Block {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are initialised, lie in the mapping that `self` keeps alive, and
        // overlap no other block.
        unsafe { self.bytes.as_ref() }
    }
}

impl DerefMut for Block {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`, and `&mut self` excludes every other borrow.
        unsafe { self.bytes.as_mut() }
    }
}

/// Asks the processor to start loading `bytes` into its cache.
#[inline]
pub fn prefetch(bytes: &[u8]) {
    prefetch_lines(bytes.as_ptr(), bytes.len());
}

#[inline]
pub(crate) fn prefetch_value<T>(value: &T) {
    prefetch_lines(std::ptr::from_ref(value).cast(), size_of::<T>());
}

#[inline]
fn prefetch_lines(start: *const u8, bytes: usize) {
    for line in (0..bytes).step_by(CACHE_LINE_BYTES).map(|offset| start.wrapping_add(offset)) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE is part of x86-64, and a prefetch neither reads memory nor faults.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(line.cast());
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = line;
    }
}
