//! The reference model: plain maps, and the durability promise.

mod content;
mod geometry;
mod history;

pub use content::{Content, Effect, Key, Row, Rows, Table, TableId};
pub use geometry::{NearestQuery, Places, Relation, position_at};
pub use history::{Commit, History, Stamp, Threat};
