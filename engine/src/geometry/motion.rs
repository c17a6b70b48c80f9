//! The public [`Motion`] and [`Report`]: the settings of a table of moving objects, and one
//! object's position and velocity.

use std::fmt;

use buddydb_access::{Interval, Track};
use smallvec::SmallVec;

use super::space::{EncodedPlace, encode_columns};
use super::{MAX_LATITUDE, wrap};
use crate::{Geometry, GeometryError, Space};

/// One tree takes this interval's reports, one empties as the last interval's objects report again,
/// and the silent objects are carried out of the third.
pub(crate) const TREES_IN_ROTATION: usize = 3;

/// No difference of two times overflows, and an index's bounds hold any.
pub(super) const MAX_TIME: f64 = 1e30;
const MIN_INTERVAL: f64 = 1e-9;
const DEFAULT_INTERVAL: f64 = 120.0;

/// Where a reference time lies, in intervals from the start of its own. A tree is fullest at the
/// end of that, and queries look ahead.
const REFERENCE_OFFSET: f64 = 1.25;

pub(crate) fn check_time(time: f64) -> Result<f64, GeometryError> {
    if time.abs() <= MAX_TIME { Ok(time) } else { Err(GeometryError::Time(time)) }
}

/// An object's position and velocity at one time.
///
/// Times may be in any unit, from any origin, within ±10³⁰. A velocity is in the units of the
/// coordinates, which on longitude/latitude are degrees, for each unit of time.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    time: f64,
    position: SmallVec<[f64; 3]>,
    velocity: SmallVec<[f64; 3]>,
}

impl Report {
    /// At `time` the object was at `position`, and moving by `velocity`.
    pub fn new(time: f64, position: impl AsRef<[f64]>, velocity: impl AsRef<[f64]>) -> Self {
        Self { time, position: position.as_ref().into(), velocity: velocity.as_ref().into() }
    }

    pub(crate) fn of(track: Track<'_>) -> Self {
        Self::new(track.time(), track.position(), track.velocity())
    }

    /// When it held.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// Where the object was.
    pub fn position(&self) -> &[f64] {
        &self.position
    }

    /// How it was moving.
    pub fn velocity(&self) -> &[f64] {
        &self.velocity
    }
}

/// Where a table's objects move, and how often they report.
///
/// An object is at `position + velocity × (time − the report's time)`, before the report as after
/// it. A longitude wraps round at the antimeridian, a latitude stops at the pole, and a planar
/// coordinate at the greatest finite number.
///
/// ```
/// use buddydb::{Motion, Space};
///
/// let db = buddydb::Options::new().in_memory()?;
/// let motion = Motion::new(Space::planar(3)).with_update_interval(2.0);
/// assert_eq!(db.create_moving_table("drones", motion)?.motion().update_interval(), 2.0);
/// # Ok::<(), buddydb::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Motion {
    space: Space,
    interval_bits: u64,
}

impl Motion {
    /// Motion on 2 or 3 planar axes or on longitude/latitude, with an update interval of 120.
    pub const fn new(space: Space) -> Self {
        Self { space, interval_bits: DEFAULT_INTERVAL.to_bits() }
    }

    /// Sets the time within which most objects report again, in the unit of their reports. It
    /// decides only how fast the table is: no answer depends on it.
    #[must_use]
    pub const fn with_update_interval(self, interval: f64) -> Self {
        Self { interval_bits: interval.to_bits(), ..self }
    }

    /// The axes.
    pub const fn space(self) -> Space {
        self.space
    }

    /// The time within which most objects report again.
    pub const fn update_interval(self) -> f64 {
        f64::from_bits(self.interval_bits)
    }

    /// Whether objects can move in its space.
    pub(crate) fn is_supported(self) -> bool {
        !self.space.holds_boxes() && self.space.tracks().index_axes().is_some()
    }

    pub(crate) fn has_valid_interval(self) -> bool {
        (MIN_INTERVAL..=MAX_TIME).contains(&self.update_interval())
    }

    /// The reference time of the interval that `time` lies in.
    #[inline]
    pub(crate) fn reference_for(self, time: f64) -> f64 {
        ((time / self.update_interval()).floor() + REFERENCE_OFFSET) * self.update_interval()
    }

    /// Which tree has the objects that are indexed at `reference`.
    #[inline]
    pub(crate) fn tree_of(self, reference: f64) -> usize {
        (reference / self.update_interval()).floor().rem_euclid(TREES_IN_ROTATION as f64) as usize
    }

    /// The times round the reference times that are in use while `current` is: one for each tree.
    pub(crate) fn references_in_use(self, current: f64) -> Interval {
        let reach = self.update_interval() * TREES_IN_ROTATION as f64 / 2.0;
        (current - reach, current + reach)
    }

    pub(crate) fn check_report(self, report: &Report) -> Result<(), GeometryError> {
        check_time(report.time)?;
        self.space.check(&report.position().into(), false)?;
        let (expected, given) = (self.space.axes(), report.velocity.len());
        if given != expected {
            return Err(GeometryError::WrongAxes { expected, given });
        }
        let unsound = report.velocity.iter().copied().enumerate().find(|(_, v)| !v.is_finite());
        unsound.map_or(Ok(()), |(axis, value)| Err(GeometryError::Velocity { axis, value }))
    }
}

impl Report {
    /// How the row of a report that has been checked begins.
    pub(crate) fn encode(&self, reference: f64) -> EncodedPlace {
        encode_columns(&[&self.position, &self.velocity, &[self.time, reference]])
    }
}

impl Space {
    /// Where an object that moves in this space is at `time`.
    #[inline]
    pub(crate) fn position_at(self, track: Track<'_>, time: f64) -> Geometry {
        let coordinate = |axis| match (self.is_lon_lat(), axis, track.at(axis, time)) {
            (false, _, at) => at,
            (true, 0, longitude) => wrap(longitude),
            (true, _, latitude) => latitude.clamp(-MAX_LATITUDE, MAX_LATITUDE),
        };
        Geometry::from_columns((0..self.axes()).map(coordinate), false)
    }
}

impl From<Space> for Motion {
    fn from(space: Space) -> Self {
        Self::new(space)
    }
}

impl fmt::Debug for Motion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Motion")
            .field("space", &self.space)
            .field("update_interval", &self.update_interval())
            .finish()
    }
}

impl fmt::Display for Motion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, with an update interval of {}", self.space, self.update_interval())
    }
}
