//! Regions: half-open boxes over a tree's axes and one axis of last resort, a hash of the key.
//!
//! In a node, a region is stored as the sides in which it differs from the node's own:
//!
//! ```text
//! sides u8 | for each: length class (2 bits), axis (5 bits), is high (1 bit) | the f64's top bytes
//! ```
//!
//! A buddy cut is a round number in binary, so two to four bytes usually hold it.

use std::cmp::Ordering;

use buddydb_wal::codec::{Decoded, Decoder, ensure};

use super::{Axes, Coordinates};

const SIDE_LENGTHS: [usize; 4] = [2, 3, 4, 8];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Region {
    pub low: Coordinates,
    pub high: Coordinates,
}

impl Region {
    pub fn everything(axes: Axes) -> Self {
        let all = |value| std::iter::repeat_n(value, axes.count() + 1).collect();
        Self { low: all(f64::NEG_INFINITY), high: all(f64::INFINITY) }
    }

    /// The region that holds `place` and nothing else.
    #[inline]
    pub fn round(place: Coordinates) -> Self {
        Self { high: place.iter().map(|at| at.next_up()).collect(), low: place }
    }

    /// The interval on each axis.
    #[inline]
    pub fn intervals(&self) -> impl Iterator<Item = (f64, f64)> {
        self.low.iter().copied().zip(self.high.iter().copied())
    }

    #[inline]
    pub fn holds(&self, place: &[f64]) -> bool {
        self.intervals().zip(place).all(|((low, high), at)| low <= *at && *at < high)
    }

    #[inline]
    pub fn contains(&self, other: &Self) -> bool {
        self.intervals()
            .zip(other.intervals())
            .all(|(outer, inner)| outer.0 <= inner.0 && inner.1 <= outer.1)
    }

    pub fn meets(&self, other: &Self) -> bool {
        self.intervals().zip(other.intervals()).all(|(a, b)| a.0 < b.1 && b.0 < a.1)
    }

    pub fn intersection(&self, other: &Self) -> Option<Self> {
        let both =
            self.intervals().zip(other.intervals()).map(|(a, b)| (a.0.max(b.0), a.1.min(b.1)));
        let (mut low, mut high) = (Coordinates::new(), Coordinates::new());
        both.for_each(|interval| (low.push(interval.0), high.push(interval.1)).0);
        self.meets(other).then_some(Self { low, high })
    }

    /// What `hole` leaves of this, if that is a box.
    pub fn without(&self, hole: &Self) -> Option<Self> {
        let (mut rest, mut faces) = (self.clone(), 0);
        for (axis, (own, hole)) in self.intervals().zip(hole.intervals()).enumerate() {
            if own.0 < hole.0 {
                (rest.high[axis], faces) = (hole.0, faces + 1);
            }
            if hole.1 < own.1 {
                (rest.low[axis], faces) = (hole.1, faces + 1);
            }
        }
        (faces == 1 && self.meets(hole)).then_some(rest)
    }

    /// An order in which a region comes before every region inside it.
    pub fn outer_first(&self, other: &Self) -> Ordering {
        let compare = |a: f64, b: f64| a.partial_cmp(&b).unwrap_or(Ordering::Equal);
        let mut by_axis = self
            .intervals()
            .zip(other.intervals())
            .map(|(a, b)| compare(a.0, b.0).then(compare(b.1, a.1)));
        by_axis.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// The longest that [`Region::encode`] can be.
    pub fn max_encoded_bytes(axes: Axes) -> usize {
        1 + 2 * (axes.count() + 1) * (1 + size_of::<f64>())
    }

    /// The tag and the bytes of each side that differs from `outer`'s.
    fn sides_within<'a>(
        &'a self,
        outer: &'a Self,
    ) -> impl Iterator<Item = (u8, [u8; 8], usize)> + 'a {
        let pairs = self
            .intervals()
            .zip(outer.intervals())
            .flat_map(|(own, outer)| [(own.0, outer.0), (own.1, outer.1)]);
        pairs.zip(0_u8..).filter(|((own, outer), _)| own != outer).map(|((own, _), side)| {
            let needed = 8 - own.to_bits().trailing_zeros() as usize / 8;
            let class = SIDE_LENGTHS.partition_point(|length| *length < needed);
            ((class as u8) << 6 | side, own.to_be_bytes(), SIDE_LENGTHS[class])
        })
    }

    pub fn encoded_bytes(&self, outer: &Self) -> usize {
        1 + self.sides_within(outer).map(|(_, _, length)| 1 + length).sum::<usize>()
    }

    pub fn encode(&self, outer: &Self, out: &mut Vec<u8>) {
        out.push(self.sides_within(outer).count() as u8);
        for (tag, bytes, length) in self.sides_within(outer) {
            out.push(tag);
            out.extend_from_slice(&bytes[..length]);
        }
    }
}

/// An encoded region.
#[derive(Clone, Copy)]
pub(super) struct Sides<'a>(&'a [u8]);

#[derive(Clone, Copy)]
pub(super) struct Side {
    pub axis: usize,
    pub is_high: bool,
    pub value: f64,
}

impl<'a> Sides<'a> {
    #[inline]
    pub fn take(bytes: &mut Decoder<'a>, axes: Axes) -> Decoded<Self> {
        let count: u8 = bytes.get()?;
        let start = bytes.0;
        for _ in 0..count {
            let tag: u8 = bytes.get()?;
            ensure(usize::from(tag & 63) / 2 <= axes.count(), "a region has a side on no axis")?;
            bytes.take(SIDE_LENGTHS[usize::from(tag >> 6)])?;
        }
        Ok(Self(&start[..start.len() - bytes.0.len()]))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Side> + 'a {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let tag = *rest.split_off_first()?;
            let bytes = rest.split_off(..SIDE_LENGTHS[usize::from(tag >> 6)])?;
            let bits = bytes.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte))
                << (64 - 8 * bytes.len());
            Some(Side {
                axis: usize::from(tag & 63) / 2,
                is_high: tag & 1 == 1,
                value: f64::from_bits(bits),
            })
        })
    }

    /// Whether this contains `target`, which lies in the node's own region.
    #[inline]
    pub fn contain(self, target: &Region) -> bool {
        self.iter().all(|Side { axis, is_high, value }| {
            if is_high { target.high[axis] <= value } else { value <= target.low[axis] }
        })
    }

    pub fn region(self, outer: &Region) -> Region {
        let mut region = outer.clone();
        for Side { axis, is_high, value } in self.iter() {
            (if is_high { &mut region.high } else { &mut region.low })[axis] = value;
        }
        region
    }
}
