//! Controls for this project's own tests. Internal: they may change in any release.

pub use crate::commit::Progress;
pub use crate::lifecycle::Job;
use std::sync::Arc;

use crate::commit::{Commit, Committer};
use crate::config::Config;
use crate::{Database, Hits, MovingTable, Options, Result, Sightings, Transaction, View, upkeep};

/// Makes the database start no thread and draw no random number, so that a run replays exactly.
/// Background work is then done by [`step`], or by commits when too much has piled up.
pub fn deterministic(options: Options, seed: u64) -> Options {
    Options(Config { background_threads: false, seed: Some(seed), ..options.0 })
}

/// Sets the memory that a transaction's writes, or old versions, take before they spill.
pub fn spill_bytes(options: Options, bytes: usize) -> Options {
    Options(Config { spill_bytes: Some(bytes), ..options.0 })
}

/// Sets the memory for the changes of pages that are evicted without being written.
pub fn pending_bytes(options: Options, bytes: usize) -> Options {
    Options(Config { pending_bytes: Some(bytes), ..options.0 })
}

/// Sets how many writes make a commit so large that others pass it, and how many rows read make it
/// validate before it takes a stamp. A quarter as many rows are deleted by a range tombstone.
pub fn large_commit(options: Options, rows: usize) -> Options {
    Options(Config { large_commit: rows, ..options.0 })
}

/// Does one step of a background job, and says whether another could be done at once.
pub fn step(db: &Database, job: Job) -> Result<bool> {
    db.0.engine().step(job)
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
    upkeep::carry_over(&table.handle.db.0.engine(), &table.handle.state)
        .map(|(tx, _)| Transaction::new(tx))
}

/// The stamp of the last commit that `view` sees.
pub fn stamp(view: &View) -> u64 {
    view.reader().stamp().0
}

/// How many pages still need the log that recovery found.
pub fn pages_to_redo(db: &Database) -> usize {
    db.0.engine().store().pool().pages_to_redo()
}

/// How many range tombstones have yet to be swept.
pub fn tombstones(db: &Database) -> usize {
    db.0.engine().store().mvcc.tombstones.count()
}

/// How often a commit has waited for another transaction's turn.
pub fn waits_for_turns(db: &Database) -> u64 {
    db.0.engine().parts.committer.retries.waits.load(buddydb_sync::Ordering::Relaxed)
}

/// How often this thread has compared the ids of two tables, in a build with debug assertions.
pub fn table_comparisons() -> u64 {
    buddydb_access::TreeId::comparisons()
}

/// Runs a query, and counts the pages of the spatial index that it reads, cached or not.
pub fn pages_read(query: Hits<'_>) -> Result<u64> {
    query.count_pages()
}

/// As [`pages_read`], for moving objects.
pub fn pages_swept(query: Sightings<'_>) -> Result<u64> {
    query.count_pages()
}

/// A commit that its caller drives a step at a time, so that one thread can have many in flight.
/// Dropping it half-way halts the database, as a panic in it would.
pub struct SteppedCommit {
    commit: Commit<Arc<Committer>>,
    transaction: Transaction,
}

impl SteppedCommit {
    /// Readies `transaction` to be committed.
    pub fn new(mut transaction: Transaction) -> Result<Self> {
        Ok(Self { commit: transaction.view.0.begin_commit(Arc::clone)?, transaction })
    }

    /// Takes one step, applying at most `writes` writes, and never waits for another commit.
    pub fn step(&mut self, writes: usize) -> Result<Progress> {
        let progress = self.commit.poll(writes)?;
        if progress == Progress::Done {
            std::mem::take(&mut self.transaction.votes).count();
        }
        Ok(progress)
    }

    /// Its place in the order of commits, from the step that gave it one until it is over.
    pub fn stamp(&self) -> Option<u64> {
        self.commit.stamp().map(|stamp| stamp.0)
    }
}
