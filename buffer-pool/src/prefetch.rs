//! Hints to the processor's cache. None reads memory, so none needs a latch or a valid address.

#![allow(unsafe_code)]

use std::ops::Range;

const CACHE_LINE_BYTES: usize = 64;

/// A page on its way into the processor's cache, a line at a time. Asking for all of it at once
/// would stall the processor, which can wait for only a few lines while it works on.
#[derive(Debug, Default)]
pub struct ReadAhead(pub(crate) Range<usize>);

impl ReadAhead {
    /// Asks for the next `lines`, unless the page has ended.
    #[inline(always)]
    pub fn advance(&mut self, lines: usize) {
        if self.0.start < self.0.end {
            prefetch_lines(std::ptr::without_provenance(self.0.start), lines * CACHE_LINE_BYTES);
            self.0.start += lines * CACHE_LINE_BYTES;
        }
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
pub(crate) fn prefetch_lines(start: *const u8, bytes: usize) {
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
