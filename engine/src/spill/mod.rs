//! Sorted runs in temporary files, for data that outgrows its share of memory: a large
//! transaction's writes, old versions, and the keys of a bulk load.

mod filter;
mod merge;
mod nowhere;
mod run;
mod scratch;

use std::sync::Arc;

use buddydb_wal::Directory;

pub(crate) use merge::Merge;
pub(crate) use nowhere::discarding_log;
pub(crate) use run::{Run, RunWriter, Value};
pub(crate) use scratch::ScratchForest;

use crate::error::StorageResult;

/// This many runs of one tier are merged into one of the next, which bounds the runs that a
/// look-up has to try by the logarithm of their size.
const FAN_IN: usize = 8;

/// Which way to look from a key.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Look<'k> {
    /// For the first entry at or above it.
    From(&'k [u8]),
    /// For the last entry below it.
    Below(&'k [u8]),
}

/// Runs, oldest first. Of two entries with one key, the newer counts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Runs(pub Vec<Arc<Run>>);

impl Runs {
    /// Merges the newest runs while there are enough of the last one's tier or below, with only the entries that
    /// `keep` accepts. After a failure the runs still hold all that they held.
    pub fn compact(
        &mut self,
        directory: &Directory,
        keep: impl Fn(&[u8], &[u8]) -> bool,
    ) -> StorageResult<()> {
        while let Some(first) = self.0.len().checked_sub(FAN_IN)
            && let tier = self.0[first + FAN_IN - 1].tier
            && self.0[first..].iter().all(|run| run.tier <= tier)
        {
            let mut writer = RunWriter::new(directory, tier + 1)?;
            if self.0[first].has_filter() {
                writer = writer.with_filter(self.0[first..].iter().map(|run| run.entries).sum());
            }
            let mut merge = Merge::new(&self.0[first..])?;
            while let Some((key, value)) = merge.next()? {
                if keep(key, value) {
                    writer.push(key, value)?;
                }
            }
            let merged = writer.finish()?;
            self.0.splice(first.., [Arc::new(merged)]);
        }
        Ok(())
    }
}
