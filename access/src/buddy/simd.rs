//! Testing many boxes at once with vector instructions. This is the crate's only `unsafe` code.
//!
//! Points and boxes lie in blocks of four, one array for each axis, which is what a vector
//! instruction wants. The instructions are chosen at run time.

#![allow(unsafe_code)]

use std::ops::Range;

use buddydb_wal::codec::Fixed;

use super::Interval;
use super::slots::{Slots, WORD_SLOTS, bits};

/// Boxes in a block.
pub(super) const LANES: usize = 4;

/// The size of one axis's array in a block.
pub(super) const COLUMN_BYTES: usize = LANES * size_of::<f64>();

type Column = [u8; COLUMN_BYTES];

/// How many boxes one call tests.
const BATCH: usize = WORD_SLOTS;

/// Blocks whose low sides come first, an array for each axis.
#[derive(Clone, Copy)]
pub(super) struct Blocks<'a> {
    pub bytes: &'a [u8],
    pub count: usize,
    pub block_bytes: usize,
    /// Where in a block the high sides begin: 0 for points.
    pub high_offset: usize,
}

/// Passed by a box whose low sides are at most `low_at_most` and whose high sides are at least
/// `high_at_least`. That asks either whether it meets a box or whether it contains one.
#[derive(Clone, Copy)]
pub(super) struct BoxTest<'a> {
    pub low_at_most: &'a [f64],
    pub high_at_least: &'a [f64],
}

#[inline(always)]
pub(super) fn load_lanes(column: &Column) -> [f64; LANES] {
    std::array::from_fn(|lane| f64::load(column, lane * f64::BYTES))
}

/// Runs `work`, compiled for the widest vectors that the processor has. It must be inlined.
#[inline(always)]
pub(super) fn with_best_vectors<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: the processor has AVX2, as just detected.
        return unsafe { with_avx2(work) };
    }
    work()
}

impl Blocks<'_> {
    /// Where in `bytes` one side of a box lies.
    #[inline]
    pub fn offset(self, entry: usize, axis: usize, is_high: bool) -> usize {
        let column = usize::from(is_high) * self.high_offset + axis * COLUMN_BYTES;
        entry / LANES * self.block_bytes + column + entry % LANES * f64::BYTES
    }

    /// The low and the high side of a box on one axis.
    #[inline]
    pub fn interval(self, entry: usize, axis: usize) -> Interval {
        let side = |is_high| f64::load(self.bytes, self.offset(entry, axis, is_high));
        (side(false), side(true))
    }

    /// The boxes that pass, in order.
    #[inline(always)]
    pub fn passing(self, test: BoxTest<'_>) -> impl Iterator<Item = usize> {
        let (mut first, mut next_batch, mut found) = (0, 0, bits(0));
        std::iter::from_fn(
            #[inline(always)]
            move || {
                loop {
                    match found.next() {
                        Some(bit) => return Some(first + bit),
                        None if next_batch >= self.count => return None,
                        None => (first, next_batch) = (next_batch, next_batch + BATCH),
                    }
                    found = bits(self.batch(first..next_batch, test));
                }
            },
        )
    }

    /// The same, of the records of a leaf.
    #[inline]
    pub fn slots(self, test: BoxTest<'_>) -> Slots {
        let mut slots = Slots::default();
        for first in (0..self.count).step_by(BATCH) {
            slots.push_word(self.batch(first..first + BATCH, test));
        }
        slots
    }

    /// One bit for each box in `among`, which starts a block and has at most [`BATCH`].
    #[inline]
    pub fn batch(self, among: Range<usize>, test: BoxTest<'_>) -> u64 {
        let count = among.end.min(self.count) - among.start;
        let bytes = &self.bytes[among.start / LANES * self.block_bytes..]
            [..count.div_ceil(LANES) * self.block_bytes];
        Self { bytes, count, ..self }.mask(test) & u64::MAX >> (BATCH - count)
    }

    #[inline]
    fn mask(self, test: BoxTest<'_>) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx") {
            // SAFETY: the processor has AVX, as just detected.
            return unsafe { self.mask_avx(test) };
        }
        self.mask_portable(test)
    }

    /// Compilers vectorise this for the instructions that every processor of the target has.
    fn mask_portable(self, test: BoxTest<'_>) -> u64 {
        self.fold(test, |low, high, test| {
            let mut passes = [true; LANES];
            for axis in 0..low.len() {
                let (low, high) = (load_lanes(&low[axis]), load_lanes(&high[axis]));
                for lane in 0..LANES {
                    passes[lane] &= (low[lane] <= test.low_at_most[axis])
                        & (high[lane] >= test.high_at_least[axis]);
                }
            }
            (0..LANES).fold(0, |bits, lane| bits | u64::from(passes[lane]) << lane)
        })
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx")]
    fn mask_avx(self, test: BoxTest<'_>) -> u64 {
        use std::arch::x86_64::{
            _CMP_GE_OQ, _CMP_LE_OQ, _mm256_and_pd, _mm256_cmp_pd, _mm256_loadu_pd,
            _mm256_movemask_pd, _mm256_set1_pd,
        };
        self.fold(test, |low, high, test| {
            // SAFETY: the array is the 32 bytes that the load reads, and that needs no alignment.
            let load = |column: &Column| unsafe { _mm256_loadu_pd(column.as_ptr().cast()) };
            let mut passes = _mm256_set1_pd(f64::from_bits(u64::MAX));
            for axis in 0..low.len() {
                let at_most = _mm256_set1_pd(test.low_at_most[axis]);
                let at_least = _mm256_set1_pd(test.high_at_least[axis]);
                passes =
                    _mm256_and_pd(passes, _mm256_cmp_pd::<_CMP_LE_OQ>(load(&low[axis]), at_most));
                passes =
                    _mm256_and_pd(passes, _mm256_cmp_pd::<_CMP_GE_OQ>(load(&high[axis]), at_least));
            }
            _mm256_movemask_pd(passes) as u64
        })
    }

    /// Runs `passes`, which tests one block by its low and its high sides, over every block.
    #[inline(always)]
    fn fold(
        self,
        test: BoxTest<'_>,
        passes: impl Fn(&[Column], &[Column], BoxTest<'_>) -> u64,
    ) -> u64 {
        // With a constant count the inner loop unrolls, and the limits stay in registers.
        match test.low_at_most.len() {
            1 => self.fold_axes(1, test, passes),
            2 => self.fold_axes(2, test, passes),
            4 => self.fold_axes(4, test, passes),
            axes => self.fold_axes(axes, test, passes),
        }
    }

    #[inline(always)]
    fn fold_axes(
        self,
        axes: usize,
        test: BoxTest<'_>,
        passes: impl Fn(&[Column], &[Column], BoxTest<'_>) -> u64,
    ) -> u64 {
        let test = BoxTest {
            low_at_most: &test.low_at_most[..axes],
            high_at_least: &test.high_at_least[..axes],
        };
        let (mut rest, mut mask) = (self.bytes, 0);
        while let Some(start) = rest.len().checked_sub(self.block_bytes) {
            let block = &rest[start..][..self.block_bytes];
            let (low, high) = (block.as_chunks().0, block[self.high_offset..].as_chunks().0);
            (rest, mask) =
                (&rest[..start], mask << LANES | passes(&low[..axes], &high[..axes], test));
        }
        mask
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_agrees_with_a_plain_comparison() {
        let mut rng = fastrand::Rng::with_seed(1);
        let values = [f64::MIN, -1.0, -5e-324, 0.0, 5e-324, 0.5, 1.0, f64::MAX];
        for _ in 0..500 {
            let (axes, count) = (rng.usize(1..6), rng.usize(1..=BATCH));
            let mut draw =
                |count: usize| -> Vec<f64> { (0..count).map(|_| values[rng.usize(..8)]).collect() };
            let numbers = draw(count.next_multiple_of(LANES) * 2 * axes);
            let (low_at_most, high_at_least) = (&draw(axes), &draw(axes));
            let side = |entry: usize, column: usize| {
                numbers[(entry / LANES * 2 * axes + column) * LANES + entry % LANES]
            };
            let passes = |entry: &usize| {
                (0..axes).all(|a| {
                    side(*entry, a) <= low_at_most[a] && side(*entry, axes + a) >= high_at_least[a]
                })
            };
            let expected: Vec<usize> = (0..count).filter(passes).collect();

            let bytes: Vec<u8> = numbers.iter().flat_map(|number| number.to_le_bytes()).collect();
            let high_offset = axes * COLUMN_BYTES;
            let blocks = Blocks { bytes: &bytes, count, block_bytes: 2 * high_offset, high_offset };
            let test = BoxTest { low_at_most, high_at_least };
            assert_eq!(blocks.passing(test).collect::<Vec<_>>(), expected);
            let portable = blocks.mask_portable(test);
            assert_eq!(
                (0..count).filter(|entry| portable >> entry & 1 == 1).collect::<Vec<_>>(),
                expected
            );
        }
    }
}
