//! Bulk loading and repacking: a table's trees are built where no reader can see them, and then
//! published in one commit.
//!
//! The trees are made by ordinary atomic actions, but their roots stay on the to-free list until
//! that commit. So a failure or a crash at any point leaves nothing behind.

mod builder;
mod load;
mod pack;
mod partition;
mod repack;

pub(crate) use builder::TableBuilder;
pub(crate) use load::Loader;
pub(crate) use repack::repack;
