//! An owned array of boxes, laid out for the vector tests of `simd`.

use buddydb_wal::codec::Fixed;

use super::Interval;
use super::simd::{Blocks, COLUMN_BYTES, LANES};

#[derive(Debug)]
pub(super) struct BoxArray {
    bytes: Vec<u8>,
    count: usize,
    axes: usize,
}

impl BoxArray {
    /// `count` boxes, each with the same `intervals`.
    pub fn new(count: usize, intervals: impl Iterator<Item = Interval> + Clone) -> Self {
        let sides = intervals.clone().map(|(low, _)| low).chain(intervals.map(|(_, high)| high));
        let mut block = Vec::new();
        sides.for_each(|side| block.extend_from_slice([side.to_le_bytes(); LANES].as_flattened()));
        let axes = block.len() / (2 * COLUMN_BYTES);
        Self { bytes: block.repeat(count.div_ceil(LANES)), count, axes }
    }

    pub fn memory_bytes(count: usize, axes: usize) -> usize {
        count.div_ceil(LANES) * 2 * axes * COLUMN_BYTES
    }

    #[inline]
    pub fn axes(&self) -> usize {
        self.axes
    }

    #[inline]
    pub fn interval(&self, entry: usize, axis: usize) -> Interval {
        self.blocks().interval(entry, axis)
    }

    #[inline]
    pub fn set_side(&mut self, entry: usize, axis: usize, is_high: bool, value: f64) {
        let offset = self.blocks().offset(entry, axis, is_high);
        value.store(&mut self.bytes, offset);
    }

    #[inline]
    pub fn set_interval(&mut self, entry: usize, axis: usize, (low, high): Interval) {
        self.set_side(entry, axis, false, low);
        self.set_side(entry, axis, true, high);
    }

    #[inline]
    pub fn blocks(&self) -> Blocks<'_> {
        let high_offset = self.axes * COLUMN_BYTES;
        Blocks { bytes: &self.bytes, count: self.count, block_bytes: 2 * high_offset, high_offset }
    }
}
