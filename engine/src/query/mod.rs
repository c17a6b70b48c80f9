//! Gets, scans and spatial queries. Each reads at a snapshot and, in a transaction, sees that
//! transaction's own writes on top.

mod count;
mod cursor;
mod ends;
mod own_writes;
mod range_delete;
mod rows;
mod scanner;
mod spatial;
mod stored;
mod tables;
mod view;

pub use cursor::Cursor;
pub use rows::Rows;
pub use spatial::{Hit, HitRef, Hits, Neighbour, Neighbours, Pairs, Sighting, Sightings};
pub(crate) use stored::{for_each_key, for_each_newest, skip_dead_leaves};
pub(crate) use tables::table_of;
pub(crate) use view::{ReadView, ViewState, get_latest};
