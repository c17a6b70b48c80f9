//! Compaction: rewriting a closed database with no free page, to give space back to the file system.

use std::path::Path;

use buddydb_access::Priority;

use super::copy::DatabaseCopy;
use crate::config::Config;
use crate::files::{COMPACTED, DATA, LockedDirectory, Replacement, exclude_readers};
use crate::lifecycle::{Engine, Mode};
use crate::open_view::OpenView;
use crate::{Error, Result};

/// What [`Database::compact`](crate::Database::compact) did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compaction {
    /// The size that the data file had.
    pub bytes_before: u64,
    /// The size that it has now.
    pub bytes_after: u64,
}

pub(crate) fn compact(config: &Config, path: &Path) -> Result<Compaction> {
    if config.read_only {
        return LockedDirectory::look_at(config, path).and(Err(Error::ReadOnly));
    }
    let engine = Engine::open(&Config { keep_log: false, ..config.clone() }, path, Mode::Open)?;
    engine.ensure_writable()?;
    exclude_readers(engine.store().log().directory(), config.lock_timeout)?;
    // A tombstone that outlived the close would delete rows of the copy.
    while engine.store().mvcc.tombstones.count() > 0 {
        engine.parts.reclaimer.step(Priority::High).map_err(Error::storage)?;
    }
    let (mut locked, file) = (engine.keep_locked(), engine.store().pool().file());
    let (bytes_before, page_size) = (file.bytes(), file.page_size());
    let replacement =
        Replacement::of(&locked.directory, DATA, COMPACTED).map_err(Error::storage)?;
    let copy = DatabaseCopy::new(config, locked.clone(), replacement.draft.clone(), page_size)?;
    copy.add_all(OpenView::snapshot(&engine).reader())?;
    let (_removed_unless_renamed, last_stamp, counts) = copy.finish_file()?;

    engine.close().map_err(Error::storage)?;
    // Not every system renames over a file that is open.
    drop(engine);
    // One that came meanwhile would go on to apply the log of the copy to the original.
    let _no_readers = exclude_readers(&locked.directory, config.lock_timeout)?;
    let swap = move || {
        let bytes_after = locked.open_data_file(replacement.draft.clone())?.bytes();
        locked.admit_copy(last_stamp)?;
        replacement.install(&locked.directory)?;
        locked.record_counts(counts).map(|()| Compaction { bytes_before, bytes_after })
    };
    swap().map_err(Error::storage)
}
