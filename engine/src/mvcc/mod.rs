//! Snapshots, and the old versions that they need.
//!
//! A leaf holds only the newest version of a record. A snapshot that finds one too new for it looks
//! in [`Versions`], and if that has nothing, the key did not exist.

mod memtable;
mod snapshots;
mod versions;

pub(crate) use snapshots::{Live, Registration, Snapshots};
pub(crate) use versions::Versions;
