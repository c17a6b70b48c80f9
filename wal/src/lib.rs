//! The write-ahead log of buddydb. **Internal**: it may change in any release.
//!
//! The log is one stream of checksummed records, laid over a chain of segment files. It knows
//! nothing of what a record means. This crate also holds what every file of a database shares:
//! the preamble, the little-endian codec and the error type.

#![forbid(unsafe_code)]

pub mod codec;
mod config;
mod error;
mod follower;
mod gauge;
mod group;
mod lease;
mod log;
mod lsn;
mod open;
pub mod preamble;
mod reader;
mod record;
mod reserve;
mod segment;
mod segment_pool;

pub use config::Config;
pub use error::{Cause, Error, IoContext, Result};
pub use follower::Follower;
pub use lease::{Attempt, Lease, Leases};
pub use log::Log;
pub use lsn::Lsn;
pub use open::{LogEnd, Visit};
pub use preamble::DatabaseId;
pub use reader::Reader;
pub use record::BLOCK_BYTES;
pub use reserve::Urgency;
pub use segment::{Directory, Incarnation};
