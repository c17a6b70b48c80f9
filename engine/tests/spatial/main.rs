//! Boxes, nearest neighbours, joins, the globe and bulk loading, against a linear scan.

mod bulk;
mod concurrent;
#[cfg(feature = "geo-types")]
mod geo;
mod isolation;
mod queries;
mod scan;
mod world;
