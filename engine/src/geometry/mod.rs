//! Geometry as plain values: a table's axes, points, boxes and motion, and the tests and distances
//! that queries need.

mod error;
#[cfg(feature = "geo-types")]
mod geo;
mod metric;
mod motion;
mod predicate;
mod shape;
mod space;
mod sweep;

pub use error::GeometryError;
pub(crate) use metric::Metric;
pub use motion::{Motion, Report};
pub(crate) use motion::{TREES_IN_ROTATION, check_time};
pub(crate) use predicate::{BoxPredicate, Relation};
pub use shape::Geometry;
pub use space::Space;
pub(crate) use sweep::Sweep;

const MAX_LONGITUDE: f64 = 180.0;
const MAX_LATITUDE: f64 = 90.0;
const FULL_CIRCLE: f64 = 360.0;

/// The same meridian, from −180 to 180. No step of this rounds.
fn wrap(longitude: f64) -> f64 {
    match longitude % FULL_CIRCLE {
        east if east > MAX_LONGITUDE => east - FULL_CIRCLE,
        west if west < -MAX_LONGITUDE => west + FULL_CIRCLE,
        within => within,
    }
}

/// The east side of a box that crosses the antimeridian, continued past 180. The sum is rounded,
/// so it is moved outward: the index has to cover the box, and the row holds its exact form.
fn unwrap_east(east: f64) -> f64 {
    (east + FULL_CIRCLE).next_up()
}
