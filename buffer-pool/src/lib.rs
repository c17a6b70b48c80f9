//! The page cache of buddydb. **Internal**: it may change in any release.
//!
//! A [`Pool`] holds pages of the data file in a bounded number of frames. The only way to change one
//! is an [`Action`], which logs what it does. The pool knows nothing of trees: what a page's body
//! means is the business of a [`Format`].
//!
//! A thread that holds a latch takes another only on a page that it pinned beforehand, and does no
//! I/O. Locks nest in this order: permit, allocator, write-back, page latches, those of pages
//! that are cut into fragments, map latches, the log.

mod action;
mod allocator;
mod arena;
mod entry;
mod file;
mod followed;
mod format;
mod fragment;
mod frame;
mod frames;
mod free;
mod log_index;
mod lsn_table;
mod map;
mod page;
mod parsed;
mod pending;
mod pin;
mod pool;
mod prefetch;
mod published;
mod redo;
mod replacement;
mod succession;
mod table;
mod watch;
mod writeback;

pub use action::{Action, LatchedPage};
pub use entry::{Footprint, footprint_of, note_of};
pub use file::DataFile;
pub use followed::Followed;
pub use format::{Change, Format};
pub use fragment::{Extent, Fragments};
pub use frame::PageGuard;
pub use log_index::LogIndex;
pub use lsn_table::{LsnRoot, LsnTable};
pub use map::PageState;
pub use page::{Page, PageId, PageSize};
pub use parsed::Parsed;
pub use pin::{MapPin, Permit, Pin, ReservedPage};
pub use pool::{MIN_FRAMES, Pool, PoolStats};
pub use prefetch::{ReadAhead, prefetch};
pub use succession::Meanwhile;
pub use watch::StateWatch;
