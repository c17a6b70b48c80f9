//! Looking after a database as a whole: copies of it, and what is in its log.

mod backup;
mod compact;
mod copy;
mod log;
mod outline;
mod salvage;

pub(crate) use compact::COMPACTED;
pub use compact::Compaction;
pub use log::{LogRecord, LogRecords};
pub use outline::NodeOutline;
pub use salvage::{Loss, Salvage, SalvagedTable};
