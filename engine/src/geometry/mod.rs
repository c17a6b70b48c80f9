//! Spaces, the points and boxes in them, and the tests and distances between those.

mod filter;
#[cfg(feature = "geo-types")]
mod geo;
mod metric;
mod shape;
mod space;

pub(crate) use filter::{Extent, Filter, Relation};
pub(crate) use metric::Metric;
pub use shape::Geometry;
pub use space::Space;

const MAX_LONGITUDE: f64 = 180.0;
const MAX_LATITUDE: f64 = 90.0;
const TURN: f64 = 360.0;

/// The east side of a box that crosses the antimeridian, continued past 180. The sum is rounded,
/// so it is moved outward: the index has to cover the box, and the row holds its exact form.
fn unwrap_east(east: f64) -> f64 {
    (east + TURN).next_up()
}
