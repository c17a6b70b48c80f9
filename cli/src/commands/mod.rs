//! Every command but `import`, `export` and `plot`.

mod check;
mod completions;
mod copy;
mod join;
mod key;
mod log;
mod nearest;
mod query;
mod query_time;
mod results;
mod salvage;
mod scan;
mod stats;
mod tables;

pub use check::check;
pub use completions::completions;
pub use copy::{backup, compact};
pub use join::join;
pub use key::{delete, get, put};
pub use log::log;
pub use nearest::nearest;
pub use query::query;
pub use salvage::salvage;
pub use scan::scan;
pub use stats::stats;
pub use tables::{drop_table, tables};
