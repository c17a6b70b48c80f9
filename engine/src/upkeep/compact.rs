//! Giving space back to the file system.

use std::path::Path;

use super::copy::Copy;
use crate::store::{Claim, DATA, Replacement};
use crate::{Database, Error, Options, Result};

/// The draft of the compacted data file.
pub(crate) const COMPACTED: &str = "data.new";

/// What [`Options::compact`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compaction {
    /// The size that the data file had.
    pub bytes_before: u64,
    /// The size that it has now.
    pub bytes_after: u64,
}

impl Options {
    /// Rewrites the database in the directory `path` with full pages and no free ones.
    ///
    /// The database must not be open. This takes room for a second copy of its rows, which takes
    /// the place of the first in one step: a failure or a crash leaves the one or the other.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path();
    /// let db = buddydb::Database::create(path)?;
    /// db.create_table("scratch")?.put("large", vec![0; 1 << 20])?;
    /// db.create_table("kept")?.put("small", "")?;
    /// db.drop_table("scratch")?;
    /// db.close()?;
    /// assert!(buddydb::Options::new().compact(path)?.bytes_after < 100_000);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Options::open`] and of any write, such as [`Error::Io`] if there is no room for
    /// the copy.
    pub fn compact(&self, path: impl AsRef<Path>) -> Result<Compaction> {
        let db = self.clone().keep_log(false).open(path)?;
        db.store().ensure_writable()?;
        let (claim, bytes_before) = (db.store().claim(), db.stats().data_bytes);
        let bytes_after = replace_data_file(db, claim)?;
        Ok(Compaction { bytes_before, bytes_after })
    }
}

/// Returns the size of the new file.
fn replace_data_file(db: Database, mut claim: Claim) -> Result<u64> {
    let (store, replacement) = (db.store(), Replacement::of(&claim.directory, DATA, COMPACTED));
    let (replacement, page_size) = (replacement.map_err(Error::storage)?, store.pool().page_size());
    let copy = Copy::new(&store.options, claim.clone(), replacement.draft.clone(), page_size)?;
    copy.add_all(&db.snapshot())?;
    let (_removed_unless_renamed, last_stamp) = copy.finish_file()?;
    db.close()?;

    let mut swap = || {
        let bytes = claim.open_data_file(replacement.draft.clone())?.bytes();
        claim.admit_copy(last_stamp)?;
        replacement.install(&claim.directory).map(|()| bytes)
    };
    swap().map_err(Error::storage)
}
