//! Work on whole tables and databases: checking, building, copying, and looking inside.

mod backup;
mod bulk;
mod carry_over;
mod check;
mod compact;
mod copy;
mod log;
mod loss;
mod outline;
mod readers;
mod salvage;
mod stats;

pub(crate) use backup::backup;
pub(crate) use bulk::{Loader, repack};
pub(crate) use carry_over::{Votes, carry_over};
pub use check::CheckReport;
pub(crate) use check::{check, measure};
pub use compact::Compaction;
pub(crate) use compact::compact;
pub(crate) use log::read_log;
pub use log::{LogRecord, LogRecords};
pub use loss::Loss;
pub use outline::NodeOutline;
pub(crate) use outline::outline;
pub use readers::Readers;
pub(crate) use readers::readers;
pub(crate) use salvage::salvage;
pub use salvage::{Salvage, SalvagedTable};
pub use stats::{Stats, TableStats, TreeStats};
