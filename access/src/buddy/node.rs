//! The page layout of a buddy node, and reading it.
//!
//! ```text
//!  3 axes u8, plus 128 if the records are boxes, or 64 if they are moving points
//! 28 hole bytes u16 | term bytes u16
//! 32 region: low f64, high f64 for each axis and the hash axis
//!    bound:  low f32, high f32 for each axis
//!    holes:  page u32 | sides                     (the unposted one, if any, is last)
//!    index:  terms: page u32 | bound | sides      (outer regions before inner ones)
//!    leaf:   blocks of four records: f64 × 4 for each column | (offset u16, length u16) × 4
//!            cells: stamp and flags u64 | key
//! ```

use std::ops::Range;

use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, Decoder, Fixed};

use super::bound::Bound;
use super::region::{Region, Sides};
use super::simd::{Blocks, COLUMN_BYTES, LANES};
use super::{Axes, MAX_AXES};
use crate::Record;
use crate::node::{self, COUNT, Field, SizeField};
use crate::record::WORD_BYTES;

pub(super) const AXES: Field<u8> = Field::at(3);
pub(super) const HOLE_BYTES: SizeField = SizeField::at(28);
pub(super) const TERM_BYTES: SizeField = SizeField::at(30);
pub(super) const REGION: usize = 32;
pub(super) const CELL_POINTER_BYTES: usize = 4;

#[inline(always)]
pub(super) fn block_bytes(columns: usize) -> usize {
    columns * COLUMN_BYTES + LANES * CELL_POINTER_BYTES
}

/// The sizes that follow from the number of axes.
impl Axes {
    #[inline]
    pub(super) fn bound_offset(self) -> usize {
        REGION + 2 * f64::BYTES * (self.count() + 1)
    }

    #[inline]
    pub(super) fn header_bytes(self) -> usize {
        self.bound_offset() + Bound::encoded_bytes(self)
    }

    #[inline]
    pub(super) fn block_bytes(self) -> usize {
        block_bytes(self.columns())
    }
}

/// A hole or a term, as it lies in its node.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    pub page: PageId,
    /// Empty for a hole.
    pub bound: &'a [u8],
    pub sides: Sides<'a>,
    /// Where in the body it is.
    pub place: Range<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a>(pub &'a [u8]);

impl<'a> Node<'a> {
    #[inline]
    pub fn axes(self) -> Axes {
        Axes(AXES.get(self.0))
    }

    #[inline]
    pub fn count(self) -> usize {
        COUNT.get(self.0)
    }

    #[inline]
    pub fn intervals(self) -> impl Iterator<Item = (f64, f64)> + Clone + 'a {
        let pairs = self.0[REGION..self.axes().bound_offset()].as_chunks::<16>().0;
        pairs.iter().map(|pair| (f64::load(pair, 0), f64::load(pair, 8)))
    }

    pub fn region(self) -> Region {
        let low = self.intervals().map(|(low, _)| low).collect();
        Region { low, high: self.intervals().map(|(_, high)| high).collect() }
    }

    #[inline]
    pub fn bound_bytes(self) -> &'a [u8] {
        &self.0[self.axes().bound_offset()..self.axes().header_bytes()]
    }

    pub fn bound(self) -> Bound {
        Bound::decode(self.bound_bytes())
    }

    /// Where the terms or the blocks begin.
    #[inline]
    pub fn content_offset(self) -> usize {
        self.axes().header_bytes() + HOLE_BYTES.get(self.0)
    }

    #[inline]
    pub fn front_bytes(self) -> usize {
        let blocks = if node::is_leaf(self.0) { self.count().div_ceil(LANES) } else { 0 };
        self.content_offset() + TERM_BYTES.get(self.0) + blocks * self.axes().block_bytes()
    }

    #[inline]
    pub fn try_holes(self) -> impl Iterator<Item = Decoded<Entry<'a>>> {
        self.entries(self.axes().header_bytes()..self.content_offset(), 0)
    }

    #[inline]
    pub fn try_terms(self) -> impl Iterator<Item = Decoded<Entry<'a>>> {
        let start = self.content_offset();
        self.entries(start..start + TERM_BYTES.get(self.0), Bound::encoded_bytes(self.axes()))
    }

    #[inline]
    pub fn holes(self) -> impl Iterator<Item = Entry<'a>> {
        self.try_holes().map_while(Result::ok)
    }

    #[inline]
    pub fn terms(self) -> impl Iterator<Item = Entry<'a>> {
        self.try_terms().map_while(Result::ok)
    }

    /// The term of the child with `region`.
    pub fn term(self, region: &Region) -> Option<Entry<'a>> {
        self.term_from(region).filter(|term| term.sides.region(&self.region()) == *region)
    }

    /// The first term that does not come before `region`.
    pub fn term_from(self, region: &Region) -> Option<Entry<'a>> {
        let own = self.region();
        self.terms().find(|term| {
            term.sides.start().unwrap_or(own.low[0]) >= region.low[0]
                && term.sides.region(&own).outer_first(region).is_ge()
        })
    }

    #[inline]
    fn entries(
        self,
        stretch: Range<usize>,
        bound_bytes: usize,
    ) -> impl Iterator<Item = Decoded<Entry<'a>>> {
        let mut rest = Decoder(&self.0[stretch.clone()]);
        let take = move |rest: &mut Decoder<'a>| {
            let start = stretch.end - rest.0.len();
            let (page, bound) = (rest.get()?, rest.take(bound_bytes)?);
            let sides = Sides(rest.bytes()?);
            Ok(Entry { page, bound, sides, place: start..stretch.end - rest.0.len() })
        };
        std::iter::from_fn(move || (!rest.is_empty()).then(|| take(&mut rest)))
    }

    /// A leaf's records.
    #[inline]
    pub fn records(self) -> Records<'a> {
        Records { body: self.0, layout: self.layout() }
    }

    #[inline]
    pub fn layout(self) -> BlockLayout {
        BlockLayout { start: self.content_offset(), axes: self.axes() }
    }
}

/// Where the parts of a leaf's records are.
#[derive(Clone, Copy)]
pub(super) struct BlockLayout {
    start: usize,
    pub axes: Axes,
}

impl BlockLayout {
    #[inline]
    pub fn coordinate(self, slot: usize, axis: usize) -> usize {
        self.start
            + slot / LANES * self.axes.block_bytes()
            + axis * COLUMN_BYTES
            + slot % LANES * f64::BYTES
    }

    /// The offset and the length of the slot's cell.
    #[inline]
    pub fn cell_pointer(self, slot: usize) -> (SizeField, SizeField) {
        let at = self.coordinate(slot - slot % LANES, self.axes.columns())
            + slot % LANES * CELL_POINTER_BYTES;
        (SizeField::at(at), SizeField::at(at + 2))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Records<'a> {
    body: &'a [u8],
    layout: BlockLayout,
}

impl<'a> Records<'a> {
    #[inline]
    pub fn blocks(self) -> Blocks<'a> {
        let (bytes, count) = (&self.body[self.layout.start..], COUNT.get(self.body));
        Blocks { bytes, count, block_bytes: self.layout.axes.block_bytes(), high_offset: 0 }
    }

    #[inline]
    pub fn coordinates(self, slot: usize) -> impl ExactSizeIterator<Item = f64> + 'a {
        let first = self.layout.coordinate(slot, 0);
        (0..self.layout.axes.columns())
            .map(move |axis| f64::load(self.body, first + axis * COLUMN_BYTES))
    }

    /// Shows `visit` the columns of each record.
    #[inline]
    pub fn for_each_point(self, mut visit: impl FnMut(&[f64])) {
        let mut columns = [0.0; MAX_AXES];
        let columns = &mut columns[..self.layout.axes.columns()];
        for slot in 0..COUNT.get(self.body) {
            columns.iter_mut().zip(self.coordinates(slot)).for_each(|(own, at)| *own = at);
            visit(columns);
        }
    }

    #[inline]
    pub fn cell(self, slot: usize) -> Range<usize> {
        let (offset, length) = self.layout.cell_pointer(slot);
        let offset = offset.get(self.body);
        offset..offset + length.get(self.body)
    }

    /// The record in `slot`, and the part of its key that follows the point.
    #[inline(always)]
    pub fn entry(self, slot: usize) -> (Record<'a>, &'a [u8]) {
        let (word, row_key) = self.body[self.cell(slot)].split_at(WORD_BYTES);
        (Record::read(word), row_key)
    }

    /// Appends the whole key in `slot`.
    pub fn key(self, slot: usize, out: &mut Vec<u8>) {
        self.coordinates(slot).for_each(|at| out.extend_from_slice(&at.to_le_bytes()));
        out.extend_from_slice(self.entry(slot).1);
    }
}
