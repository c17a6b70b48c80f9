//! What an open transaction remembers: what it has read, and the writes that it has buffered.

mod reads;
mod schema;
mod state;
mod writes;

pub(crate) use reads::{Area, ReadId};
pub(crate) use state::TxnState;
pub(crate) use writes::{Chunk, Chunks, Op, OwnWrite, WriteSet};
