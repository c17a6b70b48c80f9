//! A node's bound: the bounding box of what is really stored below it, by which queries skip it. It
//! is closed, and rounded outward to `f32`.

use arrayvec::ArrayVec;
use buddydb_wal::codec::{Encode, Fixed};

use super::region::Region;
use super::{Axes, Interval, MAX_AXES};

/// A bound that grows gains this share of its extent, so that the next inserts are likely to fit.
const SLACK: f32 = 0.125;
/// The same for each half of a split, on every side.
const MARGIN: f32 = SLACK / 4.0;

/// The least and the greatest value on each axis. Empty where the least is the greater.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Bound(pub ArrayVec<(f32, f32), MAX_AXES>);

fn round_down(value: f64) -> f32 {
    let near = value as f32;
    if f64::from(near) > value { near.next_down() } else { near }
}

fn round_up(value: f64) -> f32 {
    -round_down(-value)
}

/// The interval around no values.
pub(super) const EMPTY_INTERVAL: Interval = (f64::INFINITY, f64::NEG_INFINITY);

/// The least interval around both. Not by `f64::min`, whose care for NaN is slow.
#[inline(always)]
pub fn hull(a: Interval, b: Interval) -> Interval {
    (if b.0 < a.0 { b.0 } else { a.0 }, if b.1 > a.1 { b.1 } else { a.1 })
}

impl Bound {
    pub fn empty(axes: Axes) -> Self {
        Self(std::iter::repeat_n((f32::INFINITY, f32::NEG_INFINITY), axes.count()).collect())
    }

    /// The root's bound, which nothing has to widen.
    pub fn everything(axes: Axes) -> Self {
        Self(std::iter::repeat_n((f32::NEG_INFINITY, f32::INFINITY), axes.count()).collect())
    }

    pub fn around(extent: impl Iterator<Item = (f64, f64)>) -> Self {
        Self(extent.map(|(low, high)| (round_down(low), round_up(high))).collect())
    }

    pub fn encoded_bytes(axes: Axes) -> usize {
        2 * f32::BYTES * axes.count()
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        for (low, high) in &self.0 {
            out.put(*low);
            out.put(*high);
        }
    }

    /// The intervals of an encoded bound.
    #[inline]
    pub fn intervals(bytes: &[u8]) -> impl Iterator<Item = (f32, f32)> + Clone {
        bytes.as_chunks::<8>().0.iter().map(|pair| (f32::load(pair, 0), f32::load(pair, 4)))
    }

    pub fn decode(bytes: &[u8]) -> Self {
        Self(Self::intervals(bytes).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().any(|(low, high)| low > high)
    }

    pub fn contains(&self, other: &Self) -> bool {
        other.is_empty()
            || self
                .0
                .iter()
                .zip(&other.0)
                .all(|(outer, inner)| outer.0 <= inner.0 && inner.1 <= outer.1)
    }

    pub fn include(&mut self, other: &Self) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            *own = (own.0.min(other.0), own.1.max(other.1));
        }
    }

    /// Grown to include `wanted`, with slack on the sides that moved, but none outside `region`,
    /// where no centre can lie.
    pub fn widened(&self, wanted: &Self, region: &Region) -> Self {
        let mut wide = self.clone();
        wide.include(wanted);
        for ((new, old), limit) in wide.0.iter_mut().zip(&self.0).zip(region.intervals()) {
            let slack = (new.1 * SLACK - new.0 * SLACK).min(f32::MAX);
            if new.0 < old.0 {
                new.0 = new.0.min((new.0 - slack).max(round_down(limit.0)));
            }
            if new.1 > old.1 {
                new.1 = new.1.max((new.1 + slack).min(round_up(limit.1)));
            }
        }
        wide
    }

    /// This with a thin margin all round, but none outside `region`. Without one, each side of a
    /// node that has just been split would soon have to be widened.
    pub fn padded(&self, region: &Region) -> Self {
        let mut padded = self.clone();
        let sides = padded.0.iter_mut().zip(region.intervals());
        for ((low, high), limit) in sides.filter(|_| !self.is_empty()) {
            let margin = (*high * MARGIN - *low * MARGIN).min(f32::MAX);
            *low = low.min((*low - margin).max(round_down(limit.0)));
            *high = high.max((*high + margin).min(round_up(limit.1)));
        }
        padded
    }

    pub fn within(mut self, limit: &Self) -> Self {
        for (own, limit) in self.0.iter_mut().zip(&limit.0) {
            *own = (own.0.max(limit.0), own.1.min(limit.1));
        }
        self
    }

    /// Whether this is so much larger than `tight` that shrinking it is worth an action.
    pub fn is_loose_around(&self, tight: &Self) -> bool {
        let extent = |(low, high): &(f32, f32)| f64::from(*high) - f64::from(*low);
        let is_loose = |(own, tight)| extent(own) > extent(tight) * f64::from(1.0 + 3.0 * SLACK);
        !self.is_empty() && (tight.is_empty() || self.0.iter().zip(&tight.0).any(is_loose))
    }
}
