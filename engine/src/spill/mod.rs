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
    /// Merges the newest runs while there are enough of one tier, with only the entries that
    /// `keep` accepts. After a failure the runs still hold all that they held.
    pub fn compact(
        &mut self,
        directory: &Directory,
        keep: impl Fn(&[u8], &[u8]) -> bool,
    ) -> StorageResult<()> {
        while let Some((first, tier)) = self.next_merge() {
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

    /// From which run on to merge, and their highest tier. Released savepoints leave lower tiers in between.
    fn next_merge(&self) -> Option<(usize, u8)> {
        let (mut tier, mut count) = (0, 0);
        self.0.iter().enumerate().rev().find_map(|(index, run)| {
            if run.tier > tier {
                (tier, count) = (run.tier, 0);
            }
            count += usize::from(run.tier == tier);
            (count == FAN_IN).then_some((index, tier))
        })
    }
}
