//! Controls for this project's own tests. Internal: they may change in any release.

pub use crate::store::Job;
pub use crate::txn::{Progress, SteppedCommit};
use crate::{Database, Error, Hits, MovingTable, Options, Result, Sightings, Transaction, View};

/// Makes the database start no thread and draw no random number, so that a run replays exactly.
/// Background work is then done by [`step`], or by commits when too much has piled up.
pub fn deterministic(options: Options, seed: u64) -> Options {
    Options { background_threads: false, seed: Some(seed), ..options }
}

/// Sets the memory that a transaction's writes, or old versions, take before they spill.
pub fn spill_bytes(options: Options, bytes: usize) -> Options {
    Options { spill_bytes: Some(bytes), ..options }
}

/// Does one step of a background job, and says whether another could be done at once.
pub fn step(db: &Database, job: Job) -> Result<bool> {
    db.store().ensure_writable()?;
    db.store().step(job, buddydb_access::Priority::Idle).map_err(Error::storage)
}

/// Does all the posting, purging, consolidating and freeing that live snapshots allow.
pub fn tidy(db: &Database) -> Result<()> {
    while step(db, Job::Tidy)? {}
    Ok(())
}

/// The next step of carrying silent objects over, as a transaction that is yet to be committed, and
/// that changes nothing that a reader can see. Ordinary commits of reports do this by themselves;
/// a [`SteppedCommit`] does not.
pub fn carry_over(table: &MovingTable) -> Result<Transaction> {
    crate::moving::carry_over(&table.handle).map(|(transaction, _)| transaction)
}

/// The stamp of the last commit that `view` sees.
pub fn stamp(view: &View) -> u64 {
    view.stamp().0
}

/// Runs a query, and counts the pages of the spatial index that it reads, cached or not.
pub fn pages_read(query: Hits<'_>) -> Result<u64> {
    query.count_pages()
}

/// As [`pages_read`], for moving objects.
pub fn pages_swept(query: Sightings<'_>) -> Result<u64> {
    query.count_pages()
}
