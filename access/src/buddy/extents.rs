//! The entries of a node as boxes, and the distance to each.

use std::ops::Range;

use buddydb_wal::codec::Fixed;

use super::lanes::{Blocks, COLUMN_BYTES, LANES, lanes, with_best_vectors};

/// Sums of squares in this range have lost nothing to overflow or underflow.
pub const SAFE_SQUARES: Range<f64> = 1e-280..f64::INFINITY;

/// Boxes, or points taken as boxes, on the axes that a query thinks in.
#[derive(Clone, Copy)]
pub struct Extents<'a> {
    blocks: Blocks<'a>,
    axes: usize,
}

impl<'a> Blocks<'a> {
    /// These, which have `own_axes`, on `axes` axes. If that is half as many, each stands for boxes
    /// whose minima are on its first axes and whose maxima are on its last.
    pub fn extents(self, own_axes: usize, axes: usize) -> Extents<'a> {
        let high_offset = self.high_offset + (own_axes - axes) * COLUMN_BYTES;
        Extents { blocks: Self { high_offset, ..self }, axes }
    }
}

impl Extents<'_> {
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
        let Blocks { bytes, block_bytes, high_offset, .. } = self.blocks;
        let low = entry / LANES * block_bytes + entry % LANES * f64::BYTES + axis * COLUMN_BYTES;
        (f64::load(bytes, low), f64::load(bytes, low + high_offset))
    }

    /// The Euclidean distance from `point` to each. Where its square is 0 or would overflow or
    /// underflow, it is what `carefully` makes of that entry.
    pub fn distances(self, point: &[f64], carefully: impl Fn(usize) -> f64) -> Vec<f64> {
        let count = self.count();
        // With room for a caller to add to.
        let mut distances = Vec::with_capacity(count + count / 8 + 32);
        distances.resize(count.next_multiple_of(LANES), 0.0);
        let blocks = distances.as_chunks_mut().0;
        let mut mend = |first: usize, block: &mut [f64; LANES]| {
            for (entry, distance) in (first..count).zip(block).filter(|(_, own)| **own < 0.0) {
                *distance = carefully(entry);
            }
        };
        with_best_vectors(
            #[inline(always)]
            || match point.len() {
                2 => self.measure(&point[..2], blocks, &mut mend),
                _ => self.measure(point, blocks, &mut mend),
            },
        );
        distances.truncate(count);
        distances
    }

    /// Shows `mend` each block with a distance that it cannot tell, and has left negative.
    #[inline(always)]
    fn measure(
        self,
        point: &[f64],
        out: &mut [[f64; LANES]],
        mend: &mut dyn FnMut(usize, &mut [f64; LANES]),
    ) {
        let Blocks { bytes, block_bytes, high_offset, .. } = self.blocks;
        for (number, (out, block)) in
            out.iter_mut().zip(bytes.chunks_exact(block_bytes)).enumerate()
        {
            let (low, high) = (block.as_chunks().0, block[high_offset..].as_chunks().0);
            let mut squares = [0.0; LANES];
            for (axis, at) in point.iter().enumerate() {
                let (low, high) = (lanes(&low[axis]), lanes(&high[axis]));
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
                mend(number * LANES, out);
            }
        }
    }
}
