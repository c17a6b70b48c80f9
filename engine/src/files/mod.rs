//! A database's directory: its lock, its control file, and how files are made in it.

mod control;
mod database_vfs;
mod directory;
mod lock;
mod replacement;
mod temporary;

pub(crate) use control::{CONTROL, CREATING, Control, Found, NEXT_CONTROL, RowCounts};
pub(crate) use directory::{COMPACTED, Content, DATA, LockedDirectory, missing};
pub(crate) use lock::exclude_readers;
pub(crate) use replacement::Replacement;
