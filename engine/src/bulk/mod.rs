//! Building a table's trees whole, out of everyone's sight, and publishing them in one commit.
//!
//! The trees are made by ordinary atomic actions, but their roots stay on the to-free list until
//! that commit. So a failure or a crash at any point leaves nothing behind.

mod building;
mod load;
mod pack;
mod pile;
mod repack;

pub(crate) use building::Building;
pub use load::BulkLoad;
pub(crate) use repack::repack;
