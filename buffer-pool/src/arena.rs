//! The memory of the frames: one mapping, cut into blocks that each have one owner.

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::{MmapMut, MmapRaw};

use crate::PageSize;
use crate::prefetch::{ReadAhead, prefetch_lines};

/// The front of a page, where formats keep what a search reads first.
const FRONT_BYTES: usize = 640;

/// The size of a huge page.
const BACKING_BYTES: usize = 2 << 20;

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

    /// Starts loading the front of a block, without waiting for its latch or reading it. Its end
    /// may lie in another page of the machine's, whose address is then looked up meanwhile too.
    #[inline]
    pub fn prefetch(&self, index: usize) {
        let start = self.mapping.as_ptr().wrapping_add(index * self.block_bytes);
        prefetch_lines(start, FRONT_BYTES);
        prefetch_lines(start.wrapping_add(self.block_bytes - 1), 1);
    }

    #[inline]
    pub fn read_ahead(&self, index: usize) -> ReadAhead {
        let start = self.mapping.as_ptr().addr() + index * self.block_bytes;
        ReadAhead(start..start + self.block_bytes)
    }

    /// Whether, with this many blocks in use, the next ones are worth [backing](Arena::back).
    pub fn is_due_for_backing(&self, used: usize) -> bool {
        used > 0 && (used * self.block_bytes).is_multiple_of(BACKING_BYTES)
    }

    /// Has the operating system back the memory that follows the first `used` blocks, which the
    /// first thread to touch it would otherwise wait for. Only a hint, which changes no byte: so it
    /// does not matter whether those blocks have come into use meanwhile.
    pub fn back(&self, used: usize) {
        let start = (used * self.block_bytes).next_multiple_of(BACKING_BYTES);
        if used * self.block_bytes >= BACKING_BYTES && start < self.mapping.len() {
            let _bytes = (2 * BACKING_BYTES).min(self.mapping.len() - start);
            #[cfg(target_os = "linux")]
            let _ = self.mapping.advise_range(memmap2::Advice::PopulateWrite, start, _bytes);
        }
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
