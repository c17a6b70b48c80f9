//! The trees of buddydb. **Internal**: it may change in any release.
//!
//! `pi` is the Π-tree protocol, written once. `ordered` and `buddy` are the two node formats that
//! it runs over. A [`Forest`] is all the trees of one data file. It stores each record's stamp,
//! but knows nothing of transactions or tables.

mod buddy;
mod census;
mod chores;
mod forest;
mod node;
mod ordered;
mod overflow;
mod pages;
mod pi;
mod record;
mod survey;

pub use buddy::{
    Axes, Branch, Bucket, Cell, Coordinates, Extent, Extents, Finds, Hit, Interval, LeafView,
    MAX_AXES, Opened, SAFE_SQUARES, Sieve, Slots, Swarm, Track, Visit, Window,
};
pub use census::{Census, Inspector, TreeStats};
pub use chores::{Chores, Priority};
pub use forest::{Forest, Tree, TreeId, TreeKind};
pub use ordered::{LeafCopy, Seek};
pub use pages::{Pages, Pool};
pub use pi::{Journal, Unjournaled, Write};
pub use record::{Owned, Record, Stamp};
pub use survey::Survey;
