//! A node's terms or records seen as boxes, and the distance from a point to each, for
//! nearest-neighbour searches and joins.

use std::ops::Range;

use super::simd::{Blocks, COLUMN_BYTES, LANES, load_lanes, with_best_vectors};

/// Sums of squares in this range have lost nothing to overflow or underflow.
pub const SAFE_SQUARES: Range<f64> = 1e-280..f64::INFINITY;

/// Boxes, or points taken as boxes, on the axes that a query thinks in.
#[derive(Clone, Copy)]
pub struct EntryBoxes<'a> {
    blocks: Blocks<'a>,
    axes: usize,
}

impl<'a> Blocks<'a> {
    /// These, which have `own_axes`, on `axes` axes. If that is half as many, each stands for boxes
    /// whose minima are on its first axes and whose maxima are on its last.
    pub fn entry_boxes(self, own_axes: usize, axes: usize) -> EntryBoxes<'a> {
        let high_offset = self.high_offset + (own_axes - axes) * COLUMN_BYTES;
        EntryBoxes { blocks: Self { high_offset, ..self }, axes }
    }
}

impl EntryBoxes<'_> {
    /// How many there are.
    #[inline]
    pub fn count(self) -> usize {
        self.blocks.count
    }

    /// The least and the greatest value of one of them on each axis.
    #[inline]
    pub fn intervals(self, entry: usize) -> impl Iterator<Item = (f64, f64)> + Clone {
        (0..self.axes).map(move |axis| self.interval(entry, axis))
    }

    #[inline]
    pub(super) fn interval(self, entry: usize, axis: usize) -> (f64, f64) {
        self.blocks.interval(entry, axis)
    }

    /// The Euclidean distance from `point` to each. Where its square is 0 or would overflow or
    /// underflow, it is what `exact_distance` makes of that entry.
    pub fn distances(self, point: &[f64], exact_distance: impl Fn(usize) -> f64) -> Vec<f64> {
        let count = self.count();
        // With room for a caller to add to.
        let mut distances = Vec::with_capacity(count + count / 8 + 32);
        distances.resize(count.next_multiple_of(LANES), 0.0);
        let blocks = distances.as_chunks_mut().0;
        let mut recompute = |first: usize, block: &mut [f64; LANES]| {
            for (entry, distance) in (first..count).zip(block).filter(|(_, own)| **own < 0.0) {
                *distance = exact_distance(entry);
            }
        };
        with_best_vectors(
            #[inline(always)]
            || match point.len() {
                2 => self.measure(&point[..2], blocks, &mut recompute),
                _ => self.measure(point, blocks, &mut recompute),
            },
        );
        distances.truncate(count);
        distances
    }

    /// Shows `recompute` each block with a distance that it cannot tell, and has left negative.
    #[inline(always)]
    fn measure(
        self,
        point: &[f64],
        out: &mut [[f64; LANES]],
        recompute: &mut dyn FnMut(usize, &mut [f64; LANES]),
    ) {
        let Blocks { bytes, block_bytes, high_offset, .. } = self.blocks;
        for (number, (out, block)) in
            out.iter_mut().zip(bytes.chunks_exact(block_bytes)).enumerate()
        {
            let (low, high) = (block.as_chunks().0, block[high_offset..].as_chunks().0);
            let mut squares = [0.0; LANES];
            for (axis, at) in point.iter().enumerate() {
                let (low, high) = (load_lanes(&low[axis]), load_lanes(&high[axis]));
                for lane in 0..LANES {
                    // Not `f64::max`, whose care for NaN keeps this from being vectorised.
                    let (below, above) = (low[lane] - at, at - high[lane]);
                    let gap = if below > above { below } else { above };
                    let gap = if gap > 0.0 { gap } else { 0.0 };
                    squares[lane] += gap * gap;
                }
            }
            let is_safe = |square: f64| SAFE_SQUARES.contains(&square);
            *out = std::array::from_fn(|lane| squares[lane].sqrt());
            if !squares.iter().fold(true, |all, square| all & is_safe(*square)) {
                *out = std::array::from_fn(
                    |lane| if is_safe(squares[lane]) { out[lane] } else { -1.0 },
                );
                recompute(number * LANES, out);
            }
        }
    }
}
