//! The public handles. Each has all its methods in one file, and hands the work to the floors below.

mod any_table;
mod bulk_load;
mod database;
mod moving_table;
mod options;
mod spatial_table;
mod table;
mod transaction;
mod view;

pub use any_table::AnyTable;
pub use bulk_load::BulkLoad;
pub use database::Database;
pub use moving_table::{MovingTable, Reported};
pub use options::Options;
pub use spatial_table::SpatialTable;
pub use table::Table;
pub use transaction::Transaction;
pub use view::{Snapshot, View};
