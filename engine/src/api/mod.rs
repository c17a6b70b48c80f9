//! The public handles. Each has all its methods in one file, and hands the work to the floors below.

mod any_table;
mod bulk_load;
mod database;
mod extract;
mod moving_table;
mod options;
mod owned;
mod savepoint;
mod spatial_table;
mod subscription;
mod table;
mod transaction;
mod typed;
mod view;

pub use any_table::AnyTable;
pub use bulk_load::BulkLoad;
pub use database::Database;
pub use moving_table::{MovingTable, Reported};
pub use options::Options;
pub use owned::{Found, OwnedRows, OwnedSearch};
pub use savepoint::Savepoint;
pub use spatial_table::SpatialTable;
pub use subscription::{Change, Commit, Subscription};
pub use table::Table;
pub use transaction::Transaction;
pub use typed::{
    Decoded, Reads, Typed, TypedMovingTable, TypedRows, TypedSearch, TypedSpatialTable, TypedTable,
    With,
};
pub use view::{Snapshot, View};
