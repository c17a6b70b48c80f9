//! What an open transaction remembers: what it has read, and the writes that it has buffered.

mod ranges;
mod reads;
mod savepoint;
mod schema;
mod state;
mod writes;

pub(crate) use reads::{Area, Read, ReadId, ReadSet};
pub(crate) use savepoint::Undone;
pub(crate) use schema::Built;
pub(crate) use state::{Head, Shortcuts, TxnState};
pub(crate) use writes::{Chunk, Chunks, Op, OwnWrite, WriteSet};
