//! Every command but `import` and `export`.

mod completions;
mod join;
mod key;
mod moment;
mod nearest;
mod query;
mod results;
mod scan;
mod stats;
mod upkeep;

pub use completions::completions;
pub use join::join;
pub use key::{delete, get, put};
pub use nearest::nearest;
pub use query::query;
pub use scan::scan;
pub use stats::stats;
pub use upkeep::{check, drop_table, tables};
