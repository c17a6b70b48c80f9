//! Whether a database has read-only opens, and what they cost.

use std::path::Path;

use buddydb_vfs::OpenMode;
use buddydb_wal::Lease;

use crate::config::Config;
use crate::files::LockedDirectory;
use crate::{Error, Result};

/// What [`Database::readers`](crate::Database::readers) found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Readers {
    /// Whether any read-only open, in any process, holds a lease.
    pub hold_a_lease: bool,
    /// The size of the log files that are kept only for readers. A writer removes them at its first
    /// checkpoint after those have gone or moved on.
    pub kept_bytes: u64,
}

pub(crate) fn readers(config: &Config, path: &Path) -> Result<Readers> {
    let (LockedDirectory { directory, .. }, found) = LockedDirectory::look_at(config, path)?;
    let hold_a_lease =
        Lease::exclude_all(&directory, OpenMode::Read).map_err(Error::storage)?.is_none();
    let kept_bytes =
        Lease::kept_bytes(&directory, found.control.recover_from).map_err(Error::storage)?;
    Ok(Readers { hold_a_lease, kept_bytes })
}
