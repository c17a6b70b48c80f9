//! Spaces, the points and boxes in them, and the tests and distances between those.

mod error;
mod filter;
#[cfg(feature = "geo-types")]
mod geo;
mod metric;
mod motion;
mod shape;
mod space;
mod sweep;

pub use error::GeometryError;
pub(crate) use filter::{BoxPredicate, Relation};
pub(crate) use metric::Metric;
pub use motion::{Motion, Report};
pub(crate) use motion::{TREES_IN_ROTATION, check_time};
pub use shape::Geometry;
pub use space::Space;
pub(crate) use sweep::Sweep;

const MAX_LONGITUDE: f64 = 180.0;
const MAX_LATITUDE: f64 = 90.0;
const TURN: f64 = 360.0;

/// The same meridian, from −180 to 180. No step of this rounds.
fn wrap(longitude: f64) -> f64 {
    match longitude % TURN {
        east if east > MAX_LONGITUDE => east - TURN,
        west if west < -MAX_LONGITUDE => west + TURN,
        within => within,
    }
}

/// The east side of a box that crosses the antimeridian, continued past 180. The sum is rounded,
/// so it is moved outward: the index has to cover the box, and the row holds its exact form.
fn unwrap_east(east: f64) -> f64 {
    (east + TURN).next_up()
}
