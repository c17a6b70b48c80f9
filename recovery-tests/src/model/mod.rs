//! The reference model: plain maps, and the durability promise.

mod area;
mod content;
mod history;

pub use area::{Relation, position_at};
pub use content::{Content, Effect, Key, Row, Rows, Table, TableId};
pub use history::{Commit, History, Stamp, Threat};
