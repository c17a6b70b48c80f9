//! The distance from a point to the nearest point of a box: Euclidean on the plane, and along a
//! great circle on the globe.

use buddydb_access::{EntryBoxes, SAFE_SQUARES};

use super::{FULL_CIRCLE, MAX_LATITUDE, wrap};
use crate::{Geometry, Space};

/// The mean radius of the Earth.
const EARTH_RADIUS_M: f64 = 6_371_008.8;

#[derive(Debug)]
pub(crate) struct Metric {
    from: Geometry,
    /// The sine and cosine of its latitude, if it is on the globe.
    latitude: Option<(f64, f64)>,
}

/// Exact at the poles, so that all longitudes meet there.
fn sin_cos(latitude: f64) -> (f64, f64) {
    if latitude.abs() == MAX_LATITUDE {
        (latitude.signum(), 0.0)
    } else {
        latitude.to_radians().sin_cos()
    }
}

/// The smaller angle between two meridians, in degrees.
fn angle_between_meridians(a: f64, b: f64) -> f64 {
    let angle = (a - b).abs() % FULL_CIRCLE;
    angle.min(FULL_CIRCLE - angle)
}

impl Metric {
    /// `from` is a point that has been checked.
    pub fn new(space: Space, from: Geometry) -> Self {
        Self { latitude: space.is_lon_lat().then(|| sin_cos(from.min()[1])), from }
    }

    pub fn to_each(&self, boxes: EntryBoxes<'_>) -> Vec<f64> {
        let to_entry = |entry| self.to(boxes.intervals(entry));
        match self.latitude {
            Some(_) => (0..boxes.count()).map(to_entry).collect(),
            None => boxes.distances(self.from.min(), to_entry),
        }
    }

    /// The box's longitudes may cross the antimeridian in either way: by wrapping, or past 180.
    pub fn to(&self, mut intervals: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
        if let Some(latitude) = self.latitude
            && let (Some(arc), Some(band)) = (intervals.next(), intervals.next())
        {
            return EARTH_RADIUS_M * self.angle_to(latitude, arc, band);
        }
        let gaps = intervals
            .zip(self.from.min())
            .map(|((low, high), at)| (low - at).max(at - high).max(0.0));
        match gaps.clone().map(|gap| gap * gap).sum() {
            square if SAFE_SQUARES.contains(&square) => square.sqrt(),
            _ => gaps.filter(|gap| *gap > 0.0).fold(0.0, f64::hypot),
        }
    }

    fn angle_to(
        &self,
        (sin, cos): (f64, f64),
        (west, east): (f64, f64),
        (south, north): (f64, f64),
    ) -> f64 {
        let (longitude, latitude) = (self.from.min()[0], self.from.min()[1]);
        if south > north || south.is_nan() || west.is_nan() {
            return f64::INFINITY;
        }
        let [south, north] = [south, north].map(|side| side.clamp(-MAX_LATITUDE, MAX_LATITUDE));
        let width = if west > east { east + FULL_CIRCLE - west } else { east - west };
        let is_between =
            width >= FULL_CIRCLE || (longitude - west).rem_euclid(FULL_CIRCLE) <= width;
        let turn = if is_between {
            0.0
        } else {
            angle_between_meridians(longitude, west).min(angle_between_meridians(longitude, east))
        };
        if turn == 0.0 {
            return (latitude - latitude.clamp(south, north)).abs().to_radians();
        }

        let (turn_sin, turn_cos) = turn.to_radians().sin_cos();
        // This form of the great-circle formula is accurate at every distance.
        let angle = |latitude: f64| {
            let (to_sin, to_cos) = sin_cos(latitude);
            let across = (to_cos * turn_sin).hypot(cos * to_sin - sin * to_cos * turn_cos);
            across.atan2(sin * to_sin + cos * to_cos * turn_cos)
        };
        if south == north {
            return angle(south);
        }
        // Along the nearer side, the distance is least at this latitude or else at an end.
        let foot = sin.atan2(cos * turn_cos).to_degrees().clamp(south, north);
        angle(south).min(angle(north)).min(angle(foot))
    }

    /// A little less than `distance`: by enough that rounding never puts a node after its content.
    #[inline]
    pub fn lower_bound(&self, distance: f64) -> f64 {
        let margin_m = if self.latitude.is_some() { 1e-6 } else { 4.0 * f64::from_bits(1) };
        (distance * (1.0 - 1e-12) - margin_m).max(0.0)
    }

    /// A box, perhaps open, round every point within `radius`.
    pub fn box_around(&self, radius: f64) -> Geometry {
        let (from, radius) = (self.from.min(), (radius * (1.0 + 1e-9)).next_up());
        let Some((_, cos)) = self.latitude else {
            let sides =
                [-radius, radius].map(|by| from.iter().map(|at| at + by).collect::<Vec<_>>());
            let outward = |side: &[f64], step: fn(f64) -> f64| {
                side.iter().copied().map(step).collect::<Vec<_>>()
            };
            return Geometry::rect(
                outward(&sides[0], f64::next_down),
                outward(&sides[1], f64::next_up),
            );
        };
        let angle = radius / EARTH_RADIUS_M + 1e-9;
        let (south, north) = (from[1] - angle.to_degrees(), from[1] + angle.to_degrees());
        if south <= -MAX_LATITUDE || north >= MAX_LATITUDE {
            return Geometry::rect([f64::NEG_INFINITY, south], [f64::INFINITY, north]);
        }
        let turn = (angle.sin() / cos).min(1.0).asin().to_degrees();

        Geometry::rect([wrap(from[0] - turn), south], [wrap(from[0] + turn), north])
    }
}
