//! Bringing longitudes and latitudes into range, where what was meant is clear.

use crate::input::Position;
use crate::output::counted;
use crate::shape::{MAX_LATITUDE, MAX_LONGITUDE, TURN};

/// How far past its limit rounding may have put an angle: about 10 cm.
const ROUNDING_DEGREES: f64 = 1e-6;
pub const IF_PLANAR: &str = "if these are projected coordinates and not degrees, use --planar";

/// How often something happened, and where first.
#[derive(Clone, Copy, Default)]
pub struct Occurrences {
    count: u64,
    first: Option<Position>,
}

impl Occurrences {
    pub fn add(&mut self, at: Position) {
        self.count += 1;
        self.first.get_or_insert(at);
    }

    pub fn note(self, noun: &str, what: &str) -> Option<String> {
        Some(format!("{} {what}, first on {}", counted(self.count, noun), self.first?))
    }
}

#[derive(Default)]
pub struct Degrees {
    /// That of the row in hand.
    pub position: Position,
    /// Longitudes, then latitudes.
    clamped: [Occurrences; 2],
    wrapped: Occurrences,
    negative: Occurrences,
    long_edges: Occurrences,
}

impl Degrees {
    /// The points are those of one connected piece, so they are turned together or not at all. An
    /// error has the axis that is at fault.
    pub fn bring_into_range(
        &mut self,
        points: &mut [&mut [f64]],
        if_swapped: &str,
    ) -> Result<(), (usize, String)> {
        for point in points.iter_mut() {
            for (axis, limit) in [MAX_LONGITUDE, MAX_LATITUDE].into_iter().enumerate() {
                if point[axis].abs() > limit && point[axis].abs() <= limit + ROUNDING_DEGREES {
                    point[axis] = limit.copysign(point[axis]);
                    self.clamped[axis].add(self.position);
                }
            }
            check(point[0], point[1], if_swapped)?;
        }
        if points.iter().any(|point| point[0] < 0.0) {
            self.negative.add(self.position);
        }
        if let Some(beyond) = points.iter().map(|point| point[0]).find(|lon| *lon > MAX_LONGITUDE) {
            if points.iter().any(|point| point[0] < MAX_LONGITUDE) {
                let cause = "is beyond ±180, and the shape crosses 180; cut it in two there";
                return Err((0, format!("longitude {beyond:?} {cause}")));
            }
            for point in points {
                point[0] = less_a_turn(point[0]);
                self.wrapped.add(self.position);
            }
        }
        Ok(())
    }

    /// Takes note of an edge that was probably meant to cross the antimeridian.
    pub fn watch_edge(&mut self, from: f64, to: f64) {
        if (from - to).abs() > MAX_LONGITUDE && (from - to).abs() < TURN {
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
            mixed,
            self.long_edges
                .note("edge", "of over 180° taken as straight, not across the antimeridian"),
        ];
        notes.into_iter().flatten()
    }
}

fn check(lon: f64, lat: f64, if_swapped: &str) -> Result<(), (usize, String)> {
    if lat.abs() > MAX_LATITUDE {
        let may_be_swapped = lon.abs() <= MAX_LATITUDE && (-MAX_LONGITUDE..=TURN).contains(&lat);
        let hint = if may_be_swapped { if_swapped } else { IF_PLANAR };
        Err((1, format!("latitude {lat:?} is beyond ±90; {hint}")))
    } else if !(-MAX_LONGITUDE..=TURN).contains(&lon) {
        Err((0, format!("longitude {lon:?} is beyond ±180, and not on a 0–360 scale; {IF_PLANAR}")))
    } else {
        Ok(())
    }
}

/// Subtracts 360 in decimal: 350.1 has to become the −9.9 that a query will ask for, which in
/// binary it misses.
fn less_a_turn(lon: f64) -> f64 {
    let decimals = lon.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
    format!("{:.decimals$}", lon - TURN).parse().expect("a formatted number parses")
}
