//! Multi-version concurrency control: which snapshots are open, and the old versions of records
//! that they still need.
//!
//! A leaf holds only the newest version of a record. A snapshot that finds one too new for it looks
//! in [`Versions`], and if that has nothing, the key did not exist.

mod memtable;
mod snapshots;
mod versions;

pub(crate) use snapshots::{LiveSnapshots, Registration, Snapshots};
pub(crate) use versions::Versions;
