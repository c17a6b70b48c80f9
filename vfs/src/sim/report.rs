//! What the simulated disk tells a test about itself.

use std::collections::BTreeMap;
use std::path::PathBuf;

/// A method of [`Vfs`](crate::Vfs) or [`File`](crate::File).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallKind {
    /// [`Vfs::open`](crate::Vfs::open).
    Open,
    /// [`Vfs::temporary`](crate::Vfs::temporary).
    Temporary,
    /// [`Vfs::create_dir`](crate::Vfs::create_dir).
    CreateDir,
    /// [`Vfs::list`](crate::Vfs::list).
    List,
    /// [`Vfs::rename`](crate::Vfs::rename).
    Rename,
    /// [`Vfs::remove`](crate::Vfs::remove).
    Remove,
    /// [`Vfs::sync_dir`](crate::Vfs::sync_dir).
    SyncDir,
    /// [`File::read_at`](crate::File::read_at).
    Read,
    /// [`File::write_at`](crate::File::write_at).
    Write,
    /// [`File::size`](crate::File::size).
    Size,
    /// [`File::set_size`](crate::File::set_size).
    SetSize,
    /// [`File::allocate`](crate::File::allocate).
    Allocate,
    /// [`File::sync`](crate::File::sync).
    Sync,
    /// [`File::try_lock`](crate::File::try_lock).
    Lock,
}

/// One I/O call, from [`SimDisk::take_trace`](crate::SimDisk::take_trace).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Call {
    /// Which method was called.
    pub kind: CallKind,
    /// The file or directory; for a rename, the old name. An open file goes by its latest name,
    /// and a temporary one by its directory's.
    pub path: PathBuf,
    /// Where a read or write starts, and 0 for other calls.
    pub offset: u64,
    /// The bytes asked of a read, a write, `set_size` or `allocate`, and 0 for other calls.
    pub length: u64,
    /// Whether the call returned an error.
    pub failed: bool,
}

/// How often each fault has struck since the disk was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FaultCounts {
    /// Calls that were made to fail, other than a file's sync.
    pub io_errors: u64,
    /// Syncs of a file that were made to fail.
    pub failed_syncs: u64,
    /// Reads that were cut short.
    pub short_reads: u64,
    /// Writes that were cut short.
    pub short_writes: u64,
    /// Calls that were refused for want of space.
    pub storage_full: u64,
    /// Calls that were refused for want of a file descriptor.
    pub out_of_descriptors: u64,
    /// Writes that reported success and changed nothing.
    pub lost_writes: u64,
}

/// What a power loss did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Losses {
    /// Each surviving file that had unsynced changes, by the name that it was left with.
    pub files: BTreeMap<PathBuf, FileLosses>,
    /// Creations, renames and removals that were undone.
    pub lost_names: u64,
}

/// What a power loss did to one file. Each unsynced write is kept, lost or torn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileLosses {
    /// Writes that reached the disk whole.
    pub kept_writes: u64,
    /// Writes of which nothing reached the disk.
    pub lost_writes: u64,
    /// Writes that reached the disk in part, or as garbage.
    pub torn_writes: u64,
    /// Sectors that torn writes filled with garbage.
    pub garbage_sectors: u64,
}
