//! The memory of a chunk of frames: one mapping, cut into blocks that each have one owner.

#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::{MmapMut, MmapRaw};

use crate::PageSize;
use crate::prefetch::{ReadAhead, prefetch_lines};

/// The front of a page, where formats keep what a search reads first.
const FRONT_BYTES: usize = 640;

pub(crate) const HUGE_PAGE_BYTES: usize = 2 << 20;

/// The operating system backs the mapping as it is touched.
#[derive(Debug)]
pub(crate) struct Arena {
    mapping: Arc<MmapRaw>,
    /// Where in the mapping the blocks lie.
    #[cfg_attr(not(unix), expect(dead_code, reason = "only Unix takes advice"))]
    offsets: Range<usize>,
    address: usize,
    block_bytes: usize,
}

impl Arena {
    /// Huge pages spare a lookup its TLB misses, but the first `small_bytes` do without them: a
    /// small database would otherwise take a whole one.
    pub fn new(
        count: usize,
        size: PageSize,
        small_bytes: usize,
    ) -> io::Result<(Self, impl Iterator<Item = Block>)> {
        let block_bytes = size.bytes();
        let bytes = count.checked_mul(block_bytes).ok_or(io::ErrorKind::OutOfMemory)?;
        let alignment = if bytes >= small_bytes + HUGE_PAGE_BYTES { HUGE_PAGE_BYTES } else { 1 };
        let mapping = Arc::new(MmapRaw::from(MmapMut::map_anon(bytes + alignment - 1)?));
        let address = mapping.as_ptr().addr().next_multiple_of(alignment);
        let first = address - mapping.as_ptr().addr();
        #[cfg(target_os = "linux")]
        {
            let _ = mapping.advise(memmap2::Advice::HugePage);
            let small = (first + small_bytes).min(mapping.len());
            let _ = mapping.advise_range(memmap2::Advice::NoHugePage, 0, small);
        }

        let offsets = first..first + bytes;
        let arena =
            Self { mapping: Arc::clone(&mapping), offsets: offsets.clone(), address, block_bytes };
        let blocks = offsets.step_by(block_bytes).map(move |offset| {
            let start = mapping.as_mut_ptr().wrapping_add(offset);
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
        let start = std::ptr::without_provenance::<u8>(self.address + index * self.block_bytes);
        prefetch_lines(start, FRONT_BYTES);
        prefetch_lines(start.wrapping_add(self.block_bytes - 1), 1);
    }

    #[inline]
    pub fn read_ahead(&self, index: usize) -> ReadAhead {
        let start = self.address + index * self.block_bytes;
        ReadAhead(start..start + self.block_bytes)
    }

    /// Has the operating system back a huge page's worth of blocks, which the first thread to touch
    /// them would otherwise wait for. It changes no byte, so they may have come into use meanwhile.
    pub fn prefault(&self, first: usize) {
        #[cfg(target_os = "linux")]
        {
            let start = self.offsets.start + first * self.block_bytes;
            let bytes = HUGE_PAGE_BYTES.min(self.offsets.end - start);
            let _ = self.mapping.advise_range(memmap2::Advice::PopulateWrite, start, bytes);
        }
        #[cfg(not(target_os = "linux"))]
        let _ = (&self.mapping, first);
    }

    /// Gives the memory of its last blocks back to the operating system. They may then hold anything.
    #[cfg(unix)]
    pub fn discard<'b>(&self, blocks: impl DoubleEndedIterator<Item = &'b mut Block>) {
        /// A multiple of the page size of every machine.
        const ALIGNMENT: usize = 64 << 10;
        let end = self.address + self.offsets.len();
        let mut start = end;
        for block in blocks.rev() {
            assert_eq!(block.as_ptr().addr() + block.len(), start, "these are not the last blocks");
            start -= block.len();
        }
        let (start, end) = (start.next_multiple_of(ALIGNMENT), end - end % ALIGNMENT);
        if start < end {
            let (advice, offset) =
                (memmap2::UncheckedAdvice::DontNeed, start - self.mapping.as_ptr().addr());
            // SAFETY: the range lies wholly in `blocks`, which are borrowed exclusively.
            let _ = unsafe { self.mapping.unchecked_advise_range(advice, offset, end - start) };
        }
    }

    /// The system pages out what is not used.
    #[cfg(not(unix))]
    pub fn discard<'b>(&self, _blocks: impl DoubleEndedIterator<Item = &'b mut Block>) {}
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
