//! A region: the half-open box of space that a node is responsible for. Beside the tree's axes it
//! has one more, a hash of the key, on which records that share a point can still be split.
//!
//! In a node, a region is stored as the sides in which it differs from the node's own:
//!
//! ```text
//! length varint | for each: length class (2 bits), axis (5 bits), is high (1 bit) | the f64's top bytes
//! ```
//!
//! A buddy cut is a round number in binary, so two to four bytes usually hold it.

use std::cmp::Ordering;

use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};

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
    pub fn around(place: Coordinates) -> Self {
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
        with_length(2 * (axes.count() + 1) * (1 + size_of::<f64>()))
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

    fn sides_bytes(&self, outer: &Self) -> usize {
        self.sides_within(outer).map(|(_, _, length)| 1 + length).sum()
    }

    pub fn encoded_bytes(&self, outer: &Self) -> usize {
        with_length(self.sides_bytes(outer))
    }

    pub fn encode(&self, outer: &Self, out: &mut Vec<u8>) {
        out.put_varint(self.sides_bytes(outer) as u64);
        for (tag, bytes, length) in self.sides_within(outer) {
            out.push(tag);
            out.extend_from_slice(&bytes[..length]);
        }
    }
}

/// The size of some sides with their length before them.
fn with_length(bytes: usize) -> usize {
    bytes + if bytes < 0x80 { 1 } else { 2 }
}

/// An encoded region, after its length.
#[derive(Clone, Copy)]
pub(super) struct Sides<'a>(pub &'a [u8]);

#[derive(Clone, Copy)]
pub(super) struct Side {
    pub axis: usize,
    pub is_high: bool,
    pub value: f64,
}

impl<'a> Sides<'a> {
    /// The other functions here take only sides that pass.
    pub fn validate(self, axes: Axes) -> Decoded<Self> {
        let (mut rest, mut previous) = (Decoder(self.0), None);
        while !rest.is_empty() {
            let tag: u8 = rest.get()?;
            ensure(
                previous.replace(tag & 63) < Some(tag & 63),
                "a region's sides are out of order",
            )?;
            ensure(usize::from(tag & 63) / 2 <= axes.count(), "a region has a side on no axis")?;
            rest.take(SIDE_LENGTHS[usize::from(tag >> 6)])?;
        }
        Ok(self)
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Side> + 'a {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let tag = *rest.split_off_first()?;
            let bytes = rest.split_off(..SIDE_LENGTHS[usize::from(tag >> 6)])?;
            let bits = match *bytes {
                [a, b] => u64::from_be_bytes([a, b, 0, 0, 0, 0, 0, 0]),
                [a, b, c] => u64::from_be_bytes([a, b, c, 0, 0, 0, 0, 0]),
                [a, b, c, d] => u64::from_be_bytes([a, b, c, d, 0, 0, 0, 0]),
                _ => u64::from_be_bytes(*bytes.first_chunk()?),
            };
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

    /// The low side on the first axis, unless that is the node's own.
    #[inline]
    pub fn start(self) -> Option<f64> {
        self.iter().next().filter(|side| side.axis == 0 && !side.is_high).map(|side| side.value)
    }

    /// No side is on a later axis.
    #[inline]
    pub fn last_axis(self) -> usize {
        self.iter().last().map_or(0, |side| side.axis)
    }

    #[inline]
    pub fn region(self, outer: &Region) -> Region {
        let mut region = outer.clone();
        for Side { axis, is_high, value } in self.iter() {
            (if is_high { &mut region.high } else { &mut region.low })[axis] = value;
        }
        region
    }
}
