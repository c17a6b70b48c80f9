//! Looking after a database as a whole: copies of it, and looks at its log and its indexes.

mod backup;
mod compact;
mod copy;
mod log;
mod loss;
mod outline;
mod salvage;

pub(crate) use compact::COMPACTED;
pub use compact::Compaction;
pub use log::{LogRecord, LogRecords};
pub use loss::Loss;
pub use outline::NodeOutline;
pub use salvage::{Salvage, SalvagedTable};
