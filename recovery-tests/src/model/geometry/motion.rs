//! Where a moving object is.

use buddydb::{Geometry, Report, Space};

/// Where `report` puts its object at `time`.
pub fn position_at(report: &Report, space: Space, time: f64) -> Geometry {
    let finite = |number: f64| number.clamp(f64::MIN, f64::MAX);
    let along = report.position().iter().zip(report.velocity());
    let mut point: Vec<_> =
        along.map(|(at, speed)| finite(at + speed * (time - report.time()))).collect();
    if space.is_lon_lat() {
        // The remainder comes first, since it is exact however many turns there are.
        point[0] %= 360.0;
        point[0] -= 360.0 * (point[0] / 360.0).round();
        point[1] = point[1].clamp(-90.0, 90.0);
    }
    point.into()
}
