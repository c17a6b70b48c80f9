//! The trees of buddydb. **Internal**: it may change in any release.
//!
//! Every tree is a Π-tree: a B-link tree generalised to any number of dimensions, in which a node
//! that has been split points to its new sibling until the parent learns of it. `pi` has the
//! algorithms, written once. `ordered` (byte keys) and `buddy` (points and boxes) are the two node
//! formats that they run over.
//!
//! Start at [`Forest`], which is all the trees of one data file. It stores with each record the
//! stamp of the commit that wrote it, but knows nothing of transactions or tables.

mod accounting;
mod buddy;
mod forest;
mod identify;
mod maintenance;
mod node;
mod ordered;
mod overflow;
mod page_format;
mod pi;
mod record;
mod stats;
mod tree_id;

pub use accounting::{PageAccounting, RecordCheck};
pub use buddy::{
    Axes, Branch, BuddyLeafCopy, Coordinates, EmptyLeaf, EntryBoxes, Filter, Interval, LeafEntry,
    LeafView, MAX_AXES, Matches, MovingBound, Opened, QueryBox, SAFE_SQUARES, Slots, Track, Visit,
    Window, hull,
};
pub use forest::{Forest, Tree, TreeKind};
pub use identify::PageIdentity;
pub use maintenance::{AtWork, MaintenanceQueue, Paused, Priority};
pub use ordered::{LeafCopy, Seek};
pub use page_format::{PageFormat, Pool};
pub use pi::{Journal, Retention, Unjournaled, Write};
pub use record::{OwnedPages, Record, Stamp};
pub use stats::TreeStats;
pub use tree_id::TreeId;
