//! Checking longitudes and latitudes, and correcting those that are out of range only by rounding
//! or by being on a 0–360 scale.

use super::occurrences::Occurrences;
use crate::input::Position;
use crate::shape::{FULL_CIRCLE, MAX_LATITUDE, MAX_LONGITUDE};

/// How far past its limit rounding may have put an angle: about 10 cm.
const ROUNDING_DEGREES: f64 = 1e-6;
pub const IF_PLANAR: &str = "if these are projected coordinates and not degrees, use --planar";

#[derive(Default)]
pub struct DegreeNormalizer {
    /// That of the row in hand.
    pub position: Position,
    /// Longitudes, then latitudes.
    clamped: [Occurrences; 2],
    wrapped: Occurrences,
    cut: Occurrences,
    negative: Occurrences,
    long_edges: Occurrences,
}

impl DegreeNormalizer {
    /// Undoes rounding, and refuses what is on neither scale. An error has the axis that is at fault.
    pub fn validate(&mut self, point: &mut [f64], if_swapped: &str) -> Result<(), (usize, String)> {
        for (axis, limit) in [MAX_LONGITUDE, MAX_LATITUDE].into_iter().enumerate() {
            if point[axis].abs() > limit && point[axis].abs() <= limit + ROUNDING_DEGREES {
                point[axis] = limit.copysign(point[axis]);
                self.clamped[axis].add(self.position);
            }
        }
        if point[0] < 0.0 {
            self.negative.add(self.position);
        }
        check(point[0], point[1], if_swapped)
    }

    /// The points are those of one connected piece that does not straddle 180, so they are turned
    /// together or not at all.
    pub fn bring_into_range(&mut self, points: &mut [&mut [f64]]) {
        if points.iter().any(|point| point[0] > MAX_LONGITUDE) {
            for point in points {
                point[0] = minus_full_circle(point[0]);
                self.wrapped.add(self.position);
            }
        }
    }

    pub fn count_cut(&mut self) {
        self.cut.add(self.position);
    }

    /// Takes note of an edge that was probably meant to cross the antimeridian.
    pub fn watch_edge(&mut self, from: f64, to: f64) {
        if goes_the_long_way(from, to) {
            self.long_edges.add(self.position);
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let mixed =
            self.wrapped.first.and(self.negative.first).map(|at| {
                format!("{at} has a negative longitude, so those above 180 may be mistakes")
            });
        let notes = [
            self.clamped[0].note("longitude", "just past ±180 set to ±180"),
            self.clamped[1].note("latitude", "just past ±90 set to ±90"),
            self.wrapped.note("longitude", "on a 0–360 scale brought into ±180"),
            self.cut.note("shape", "cut at longitude 180"),
            mixed,
            self.long_edges
                .note("edge", "of over 180° taken as straight, not across the antimeridian"),
        ];
        notes.into_iter().flatten()
    }
}

/// Whether an edge between two longitudes would be shorter round the other side of the globe. One
/// that spans a whole turn is meant as it is.
pub fn goes_the_long_way(from: f64, to: f64) -> bool {
    (from - to).abs() > MAX_LONGITUDE && (from - to).abs() < FULL_CIRCLE
}

fn check(lon: f64, lat: f64, if_swapped: &str) -> Result<(), (usize, String)> {
    if lat.abs() > MAX_LATITUDE {
        let may_be_swapped =
            lon.abs() <= MAX_LATITUDE && (-MAX_LONGITUDE..=FULL_CIRCLE).contains(&lat);
        let hint = if may_be_swapped { if_swapped } else { IF_PLANAR };
        Err((1, format!("latitude {lat:?} is beyond ±90; {hint}")))
    } else if !(-MAX_LONGITUDE..=FULL_CIRCLE).contains(&lon) {
        Err((0, format!("longitude {lon:?} is beyond ±180, and not on a 0–360 scale; {IF_PLANAR}")))
    } else {
        Ok(())
    }
}

/// Subtracts 360 in decimal: 350.1 has to become the −9.9 that a query will ask for, which in
/// binary it misses.
fn minus_full_circle(lon: f64) -> f64 {
    let decimals = lon.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
    format!("{:.decimals$}", lon - FULL_CIRCLE).parse().expect("a formatted number parses")
}
