//! Boxes, nearest neighbours, joins, the globe, bulk loading and moving objects, against a linear scan.

mod bulk;
mod concurrent;
#[cfg(feature = "geo-types")]
mod geo;
mod isolation;
mod moving;
mod queries;
mod scan;
mod world;
