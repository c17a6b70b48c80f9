//! Indexing moving points, as the Buddy*-tree does. A *track* is one object's position and
//! velocity.
//!
//! A record is a report, exactly as it was given, and a *reference time*. It is placed by where it
//! will be at that time and by its velocity, so a node's bound has velocity limits of its own, and
//! a query is widened by those.
//!
//! ```text
//! columns: position…                       | velocity… | time of the report | reference time
//! axes:    position at the reference time… | velocity… | the reference time, in two parts
//! ```
//!
//! A bound's `f32` cannot tell one Unix minute from the next, so the reference time takes two
//! axes: the nearest `f32`, and the rest.

use super::entry_boxes::EntryBoxes;
use super::simd::{Blocks, LANES, load_lanes, with_best_vectors};
use super::slots::{Slots, WORD_SLOTS};
use super::{Coordinates, Interval};

/// A sum is off by less than this share of its terms, after the few roundings made here.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

#[inline]
fn finite(value: f64) -> f64 {
    value.clamp(f64::MIN, f64::MAX)
}

/// The columns of a moving point.
#[derive(Clone, Copy, Debug)]
pub struct Track<'a>(pub &'a [f64]);

impl<'a> Track<'a> {
    #[inline]
    fn axes(self) -> usize {
        self.0.len() / 2 - 1
    }

    /// Where it was when it reported.
    #[inline]
    pub fn position(self) -> &'a [f64] {
        &self.0[..self.axes()]
    }

    /// How far it moves in one unit of time.
    #[inline]
    pub fn velocity(self) -> &'a [f64] {
        &self.0[self.axes()..2 * self.axes()]
    }

    /// When it reported.
    #[inline]
    pub fn time(self) -> f64 {
        self.0[self.0.len() - 2]
    }

    /// The time at which it is indexed.
    #[inline]
    pub fn reference(self) -> f64 {
        self.0[self.0.len() - 1]
    }

    #[inline]
    fn shift(self, axis: usize, time: f64) -> f64 {
        self.velocity()[axis] * finite(time - self.time())
    }

    /// Its coordinate at `time`, which stops at the greatest finite number.
    #[inline]
    pub fn at(self, axis: usize, time: f64) -> f64 {
        finite(self.position()[axis] + self.shift(axis, time))
    }

    /// Where on an axis of the tree it is placed.
    #[inline]
    pub(super) fn place(self, axis: usize) -> f64 {
        let coarse = || f64::from((self.reference() as f32).clamp(f32::MIN, f32::MAX));
        match self.0.len() - axis {
            1 => self.reference() - coarse(),
            2 => coarse(),
            _ if axis < self.axes() => self.at(axis, self.reference()),
            _ => self.0[axis],
        }
    }

    /// What a bound has to cover on an axis of the tree. A query does not know the report's own
    /// time, so the rounding on the way from there to the reference time is allowed for here.
    #[inline]
    pub(super) fn extent(self, axis: usize) -> Interval {
        let rounding_error = self.position().get(axis).map_or(0.0, |position| {
            (position.abs() + self.shift(axis, self.reference()).abs()) * ROUNDING
        });
        let place = self.place(axis);
        (place - rounding_error, place + rounding_error)
    }
}

/// What one unit on each axis of the tree comes to in distance, for a split among `tracks`.
///
/// Queries ask about times near the reference time: about half as near as the reports are.
pub(super) fn axis_weights<'t>(tracks: impl Iterator<Item = Track<'t>> + Clone) -> Coordinates {
    let median = |measure: fn(Track<'t>) -> f64| {
        let mut values: Vec<f64> = tracks.clone().map(measure).collect();
        let middle = values.len() / 2;
        finite(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
    };
    let Some(axes) = tracks.clone().next().map(Track::axes) else { return Coordinates::new() };
    let horizon = median(|track| (track.reference() - track.time()).abs() / 2.0);
    let speed = median(|track| track.velocity().iter().fold(0.0, |most, v| v.abs().max(most)));
    let weights = [(1.0, axes), (horizon, axes), (speed, 2)];
    weights.into_iter().flat_map(|(weight, axes)| std::iter::repeat_n(weight, axes)).collect()
}

/// The bound of an index term over moving points.
#[derive(Clone, Copy)]
pub struct MovingBound<'a> {
    bounds: EntryBoxes<'a>,
    term: usize,
    axes: usize,
}

impl<'a> MovingBound<'a> {
    /// `None` if nothing is stored below the term.
    #[inline]
    pub(super) fn new(bounds: EntryBoxes<'a>, term: usize, tree_axes: usize) -> Option<Self> {
        let (low, high) = bounds.interval(term, 0);
        (low <= high).then_some(Self { bounds, term, axes: tree_axes / 2 - 1 })
    }

    /// An `f32` that overflowed still stands for finite values.
    #[inline]
    fn limits(self, axis: usize) -> Interval {
        let (low, high) = self.bounds.interval(self.term, axis);
        (finite(low), finite(high))
    }

    /// The reference times of its points.
    #[inline]
    pub fn references(self) -> Interval {
        let (coarse, rest) = (self.limits(2 * self.axes), self.limits(2 * self.axes + 1));
        (coarse.0 + rest.0, coarse.1 + rest.1)
    }

    /// An interval that holds [`Track::at`] of each of its points, at all of `times`.
    #[inline]
    pub fn reach(self, axis: usize, times: Interval) -> Interval {
        let (start, velocity) = (self.limits(axis), self.limits(self.axes + axis));
        let references = self.references();
        let elapsed = (finite(times.0 - references.1), finite(times.1 - references.0));
        let ends = |velocity: f64| [velocity * elapsed.0, velocity * elapsed.1];
        let ([a, b], [c, d]) = (ends(velocity.0), ends(velocity.1));
        let shift = (a.min(b).min(c.min(d)), a.max(b).max(c.max(d)));
        let rounding_error = (start.0.abs() + start.1.abs() + shift.0.abs() + shift.1.abs())
            * ROUNDING
            + f64::MIN_POSITIVE;
        if rounding_error.is_finite() {
            (start.0 + shift.0 - rounding_error, start.1 + shift.1 + rounding_error)
        } else {
            (f64::NEG_INFINITY, f64::INFINITY)
        }
    }
}

/// The points whose way from one of `times` to the other has a bounding box that meets `sides`. A
/// coordinate that overflows is infinite here.
pub(super) fn may_enter(blocks: Blocks<'_>, times: Interval, sides: &[Interval]) -> Slots {
    let mut slots = Slots::default();
    for first in (0..blocks.count).step_by(WORD_SLOTS) {
        let count = (blocks.count - first).min(WORD_SLOTS);
        let batch =
            blocks.bytes[first / LANES * blocks.block_bytes..].chunks_exact(blocks.block_bytes);
        let batch = batch.take(count.div_ceil(LANES)).enumerate();
        let word = with_best_vectors(
            #[inline(always)]
            || {
                let mut word = 0;
                for (number, block) in batch {
                    word |= block_may_enter(block, times, sides) << (number * LANES);
                }
                word
            },
        );
        slots.push_word(word & u64::MAX >> (WORD_SLOTS - count));
    }
    slots
}

#[inline(always)]
fn block_may_enter(block: &[u8], times: Interval, sides: &[Interval]) -> u64 {
    let columns = block.as_chunks().0;
    let (reported, mut bits) = (load_lanes(&columns[2 * sides.len()]), [1, 2, 4, 8]);
    for (axis, (low, high)) in sides.iter().enumerate() {
        let (position, velocity) =
            (load_lanes(&columns[axis]), load_lanes(&columns[sides.len() + axis]));
        for lane in 0..LANES {
            let at = |time: f64| position[lane] + velocity[lane] * (time - reported[lane]);
            let (start, end) = (at(times.0), at(times.1));
            let meets = ((start >= *low) | (end >= *low)) & ((start <= *high) | (end <= *high));
            bits[lane] &= u64::from(meets).wrapping_neg();
        }
    }
    bits[0] | bits[1] | bits[2] | bits[3]
}
