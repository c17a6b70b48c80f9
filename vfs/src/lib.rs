//! The file system as buddydb sees it.
//!
//! Every byte that the engine reads or writes passes through a [`Vfs`] and its [`File`]s.
//!
//! | File system | Use |
//! |---|---|
//! | [`OsVfs`] | The operating system's files |
//! | [`MemoryVfs`] | Databases that live in memory |
//! | [`SimDisk`] | Crash tests, the engine's and your own: a disk that fails as its seed dictates |
//!
//! You can implement both traits yourself. A compatible release adds to them only methods that have
//! a default, and adds nothing to [`OpenMode`] or [`Lock`], which an implementation has to match.

mod exhaustion;
mod interface;
mod memory;
mod model;
mod os;
mod overlay;
mod sim;

#[doc(hidden)]
pub use buddydb_sync as seam;
pub use exhaustion::{is_disk_full, is_out_of_descriptors};
pub use interface::{File, Lock, OpenMode, Vfs};
pub use memory::MemoryVfs;
pub use os::OsVfs;
#[doc(hidden)]
pub use overlay::OverlayVfs;
pub use sim::{
    Call, CallKind, Crash, Damage, FaultCounts, Faults, FileLosses, Losses, Sector, SimDisk,
    Survival,
};
