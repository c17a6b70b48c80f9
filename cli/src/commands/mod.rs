//! Every command but `import`.

mod key;
mod query;
mod scan;
mod stats;
mod upkeep;

pub use key::{delete, get, put};
pub use query::query;
pub use scan::scan;
pub use stats::stats;
pub use upkeep::{check, drop_table, tables};
