//! What a spatial query should find, worked out row by row with none of the engine's geometry.
//!
//! The `operations` fuzzer compiles this module too, so it uses nothing else of this crate.

mod distance;
mod motion;
mod nearest;
mod relation;

pub use motion::position_at;
pub use nearest::{NearestQuery, Places};
pub use relation::Relation;
