//! Read-write transactions.
//!
//! A transaction reads from a snapshot and buffers its writes. To commit, it takes a stamp, waits
//! for the earlier unfinished commits that touch what it read or writes, checks in the trees that
//! nothing it relied on has changed, and applies its writes, in parallel with other commits.
//! Commits become visible in stamp order.

mod apply;
mod commit;
mod intent;
mod note;
mod reads;
mod retry;
mod rollback;
mod schema;
mod sequencer;
mod transaction;
mod undo;
mod validate;
mod writes;

pub(crate) use apply::store_row;
pub use commit::{Progress, SteppedCommit};
pub(crate) use intent::Intent;
pub(crate) use note::Note;
pub(crate) use reads::{Area, ReadId};
pub(crate) use retry::Turns;
pub(crate) use rollback::Rollbacks;
pub(crate) use sequencer::Sequencer;
pub use transaction::Transaction;
pub(crate) use undo::undo;
pub(crate) use writes::{Chunks, Op, OwnWrite, WriteSet};
