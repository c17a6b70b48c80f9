//! Gets, scans and spatial queries. Each reads at a snapshot and, in a transaction, sees that
//! transaction's own writes on top.

mod cursor;
mod row;
mod rows;
mod scanner;
mod span;
mod spatial;
mod stored;
mod tables;
mod view;

pub use cursor::Cursor;
pub use row::{Row, RowRef};
pub use rows::Rows;
pub use span::KeyRange;
pub(crate) use span::Span;
pub use spatial::{Hit, HitRef, Hits, Neighbour, Neighbours, Pairs, Sighting, Sightings};
pub(crate) use stored::{Part, for_each_newest};
pub use view::{Snapshot, View};
