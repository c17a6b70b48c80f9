//! The test behind a query on moving objects: whether an object is in a box at any moment of a
//! stretch of time, and when it enters.

use buddydb_access::{Branch, Coordinates, Filter, Interval, LeafView, MovingBound, Slots, Track};
use smallvec::SmallVec;

use super::motion::{MAX_TIME, check_time};
use super::{FULL_CIRCLE, MAX_LATITUDE, MAX_LONGITUDE, Relation, wrap};
use crate::{Geometry, GeometryError, Space};

/// More than the share of its terms by which a position, or the time of a crossing, is rounded.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// That share of this still covers the rounding of subnormal numbers.
const SMALLEST_SIZE: f64 = 4.0 * f64::MIN_POSITIVE;

const ALL: Interval = (f64::NEG_INFINITY, f64::INFINITY);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sweep {
    space: Space,
    times: Interval,
    /// The box. A side is open where objects come to a stop on it, and so are both longitudes.
    sides: SmallVec<[Interval; 3]>,
    /// From the west eastward to the east, on longitude/latitude.
    arc: Option<Interval>,
}

impl Sweep {
    /// The ends of `times` may be open, unless they are one instant.
    pub fn new(space: Space, area: &Geometry, (from, to): Interval) -> Result<Self, GeometryError> {
        space.check(area, true)?;
        let end = |time: f64, open: f64| match time == open && from != to {
            true => Ok(MAX_TIME.copysign(open)),
            false => check_time(time),
        };
        let times = (end(from, f64::NEG_INFINITY)?, end(to, f64::INFINITY)?);
        if from > to {
            return Err(GeometryError::InvertedTimes { from, to });
        }
        Ok(Self::of_checked(space, area, times))
    }

    pub fn of_checked(space: Space, area: &Geometry, times: Interval) -> Self {
        let stop = if space.is_lon_lat() { MAX_LATITUDE } else { f64::MAX };
        let open_at_stops = |(low, high): Interval| {
            (if low <= -stop { ALL.0 } else { low }, if high >= stop { ALL.1 } else { high })
        };
        let mut sides: SmallVec<_> = area.intervals().map(open_at_stops).collect();
        let arc = space.is_lon_lat().then(|| {
            sides[0] = ALL;
            (area.min()[0].max(-MAX_LONGITUDE), area.max()[0].min(MAX_LONGITUDE))
        });
        Self { space, times, sides, arc }
    }

    /// What every object passes.
    pub fn everywhere(space: Space) -> Self {
        Self { space, times: (0.0, 0.0), sides: SmallVec::from_elem(ALL, space.axes()), arc: None }
    }

    pub fn space(&self) -> Space {
        self.space
    }

    /// The time, if it is a single one and the leaves' own test settles who is in the box then.
    #[inline]
    pub fn exact_instant(&self) -> Option<f64> {
        (self.times.0 == self.times.1 && self.arc.is_none()).then_some(self.times.0)
    }

    /// The first of the times at which `track` is in the box.
    pub fn entry_time(&self, track: Track<'_>) -> Option<f64> {
        let (from, to) = self.times;
        match self.holds_at(track, from) {
            true => Some(from),
            false if from == to => None,
            // Whoever a query for one of the instants finds must be found, however each is rounded.
            false => self
                .crossing(track, 0.0)
                .or_else(|| self.crossing(track, ROUNDING))
                .or_else(|| self.holds_at(track, to).then_some(to)),
        }
    }

    fn holds_at(&self, track: Track<'_>, time: f64) -> bool {
        self.meets(|axis| (track.at(axis, time), track.at(axis, time)))
    }

    /// Whether a box that does not wrap meets this one.
    #[inline]
    fn meets(&self, reach: impl Fn(usize) -> Interval) -> bool {
        let on_the_circle = |arc| {
            let (west, east) = reach(0);
            east - west >= FULL_CIRCLE
                || Relation::Intersects.holds_on_the_circle((wrap(west), wrap(east)), arc)
        };
        let mut sides = self.sides.iter().enumerate().filter(|(_, side)| **side != ALL);
        sides.all(|(axis, side)| {
            let (low, high) = reach(axis);
            low <= side.1 && side.0 <= high
        }) && self.arc.is_none_or(on_the_circle)
    }

    /// When the line of `track` enters the box, if it does during the times. Each side is moved out
    /// by `slack` of the numbers that go into the distance to it.
    fn crossing(&self, track: Track<'_>, slack: f64) -> Option<f64> {
        // Counted from the report, whose time may be far larger than the stretch is long.
        let (mut first, mut last) = (self.times.0 - track.time(), self.times.1 - track.time());
        for ((side, position), velocity) in
            self.sides.iter().zip(track.position()).zip(track.velocity())
        {
            if *velocity != 0.0 {
                // In halves, so that the distance does not overflow.
                let until = |side: f64, outward: f64| {
                    let size = (side.abs() + position.abs()).clamp(SMALLEST_SIZE, f64::MAX);
                    (side / 2.0 - position / 2.0 + outward * size) / velocity * 2.0
                };
                let (a, b) = (until(side.0, -slack), until(side.1, slack));
                (first, last) = (first.max(a.min(b)), last.min(a.max(b)));
            } else if !(side.0..=side.1).contains(position) {
                return None;
            }
        }
        if let Some(arc) = self.arc.filter(|_| first <= last) {
            first += time_to_reach(arc, track.position()[0], track.velocity()[0], first, slack);
        }
        (first <= last).then(|| (track.time() + first).clamp(self.times.0, self.times.1))
    }

    #[inline]
    fn may_hold(&self, bound: MovingBound<'_>) -> bool {
        self.meets(|axis| bound.reach(axis, self.times))
    }
}

/// How much longer than `elapsed` a longitude takes to come into `arc`: for ever, if it stands still.
fn time_to_reach(arc: Interval, start: f64, velocity: f64, elapsed: f64, slack: f64) -> f64 {
    let unwrapped = (start + velocity * elapsed).clamp(f64::MIN, f64::MAX);
    let (longitude, rounding_error) =
        (wrap(unwrapped), slack * (unwrapped.abs() + 2.0 * FULL_CIRCLE));
    let round_it = (wrap(longitude - rounding_error), wrap(longitude + rounding_error));
    if rounding_error >= MAX_LONGITUDE || Relation::Intersects.holds_on_the_circle(round_it, arc) {
        return 0.0;
    }
    let ahead = if velocity > 0.0 { arc.0 - longitude } else { longitude - arc.1 };
    (ahead.rem_euclid(FULL_CIRCLE) - rounding_error).max(f64::MIN_POSITIVE) / velocity.abs()
}

impl Filter for Sweep {
    #[inline]
    fn terms(&self, branch: &Branch, mut each: impl FnMut(usize)) {
        for (term, bound) in branch.moving_bounds().enumerate() {
            if bound.is_some_and(|bound| self.may_hold(bound)) {
                each(term);
            }
        }
    }

    #[inline]
    fn records(&self, leaf: LeafView<'_>) -> Slots {
        let mut slots = leaf.may_enter(self.times, &self.sides);
        if self.exact_instant().is_none() {
            let columns = |slot| leaf.entry(slot).coordinates().collect::<Coordinates>();
            slots.retain(|slot| self.entry_time(Track(&columns(slot))).is_some());
        }
        slots
    }
}
