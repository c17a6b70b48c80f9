//! What the fuzz targets share.
//!
//! Random bytes would never get past a checksum. So a target starts from a valid database, and its
//! input says how to change that: it needs no corpus to get deep.

pub mod edit;
pub mod exercise;
pub mod fixture;
#[path = "../../recovery-tests/src/model/geometry/mod.rs"]
mod geometry;
pub mod model;
pub mod operation;
pub mod queries;
pub mod rows;
