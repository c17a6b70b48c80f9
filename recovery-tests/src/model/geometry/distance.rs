//! How far a point is from a box. On the globe this uses vectors in space, which know of no
//! antimeridian and no pole.

use buddydb::{Geometry, Space};

use super::relation::Side;

const EARTH_RADIUS_M: f64 = 6_371_008.8;

/// From `point` to the nearest point of `place`.
pub fn distance(space: Space, point: &[f64], place: &Geometry) -> f64 {
    let (min, max) = (place.min(), place.max());
    if !space.is_lon_lat() {
        let gap = |axis: usize| point[axis] - point[axis].clamp(min[axis], max[axis]);
        return (0..space.axes()).map(gap).fold(0.0, f64::hypot);
    }
    // The nearest point is on a side of the box, or on the meridian of `point`.
    let own = Side::of(space, place, 0).has(point[0]).then_some(point[0]);
    let from = unit_vector(point[0], point[1]);
    let angles = [min[0], max[0]].into_iter().chain(own).flat_map(|longitude| {
        let foot = from[2].atan2(dot(from, unit_vector(longitude, 0.0))).to_degrees();
        [min[1], max[1], foot.clamp(min[1], max[1])]
            .map(|latitude| angle(from, unit_vector(longitude, latitude)))
    });
    EARTH_RADIUS_M * angles.fold(f64::INFINITY, f64::min)
}

/// How far rounding may put another formula's result from `distance`.
pub fn tolerance(space: Space, distance: f64) -> f64 {
    distance * 1e-12 + if space.is_lon_lat() { 1e-6 } else { f64::MIN_POSITIVE }
}

fn unit_vector(longitude: f64, latitude: f64) -> [f64; 3] {
    let [(y, x), (z, scale)] = [longitude, latitude].map(|angle| angle.to_radians().sin_cos());
    [x * scale, y * scale, z]
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// From the diagonals of the rhombus that two unit vectors span.
fn angle(a: [f64; 3], b: [f64; 3]) -> f64 {
    let [across, along] = [-1.0, 1.0].map(|sign| [0, 1, 2].map(|axis| a[axis] + sign * b[axis]));
    2.0 * dot(across, across).sqrt().atan2(dot(along, along).sqrt())
}
