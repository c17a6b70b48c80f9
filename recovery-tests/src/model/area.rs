//! What a spatial query should find, by comparing every row with it.

use buddydb::{Geometry, Report, Space};

#[derive(Clone, Copy, Debug)]
pub enum Relation {
    Intersects,
    Within,
    Contains,
}

impl Relation {
    pub const ALL: [Self; 3] = [Self::Intersects, Self::Within, Self::Contains];

    /// Whether a row at `place` stands in this relation to `area`.
    pub fn holds(self, place: &Geometry, area: &Geometry) -> bool {
        (0..area.min().len()).all(|axis| {
            let (own, other) = (stretches(place, axis), stretches(area, axis));
            match self {
                Self::Intersects => {
                    own.iter().any(|a| other.iter().any(|b| a.0 <= b.1 && b.0 <= a.1))
                }
                Self::Within => covers(other, own),
                Self::Contains => covers(own, other),
            }
        })
    }
}

/// Where `report` puts its object at `time`.
pub fn position_at(report: &Report, space: Space, time: f64) -> Geometry {
    let along = report.position().iter().zip(report.velocity());
    let mut point: Vec<_> = along.map(|(at, speed)| at + speed * (time - report.time())).collect();
    if space.is_lon_lat() {
        point[0] -= 360.0 * (point[0] / 360.0).round();
        point[1] = point[1].clamp(-90.0, 90.0);
    }
    point.into()
}

type Stretches = [(f64, f64); 2];

/// The two sides of the antimeridian, or else one stretch twice. No seed writes a place on the
/// antimeridian itself, or on a pole.
fn stretches(place: &Geometry, axis: usize) -> Stretches {
    let (min, max) = (place.min()[axis], place.max()[axis]);
    if min > max { [(min, 180.0), (-180.0, max)] } else { [(min, max); 2] }
}

fn covers(outer: Stretches, inner: Stretches) -> bool {
    inner.iter().all(|a| outer.iter().any(|b| b.0 <= a.0 && a.1 <= b.1))
}
