//! Reading: at a snapshot, with a transaction's own writes on top.

mod cursor;
mod hits;
mod row;
mod rows;
mod scanner;
mod span;
mod stored;
mod tables;
mod view;

pub use cursor::Cursor;
pub use hits::{Hit, Hits};
pub use row::{Row, RowRef};
pub use rows::Rows;
pub use span::KeyRange;
pub(crate) use span::Span;
pub(crate) use stored::for_each_newest;
pub use view::{Snapshot, View};
