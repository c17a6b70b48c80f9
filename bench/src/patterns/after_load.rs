//! Small commits straight after a large one, which meet whatever work the engine put off.

use anyhow::{Context, Result};

use super::{Digest, Outcome, Record, Store, record};
use crate::timed::{self, Step};

const COMMITS: usize = 1000;

pub struct AfterLoad {
    /// Those to load, and then one for each commit.
    records: Vec<Record>,
    left: Digest,
}

impl AfterLoad {
    pub fn new(loaded_rows: usize) -> Self {
        let records: Vec<_> = record::random().take(loaded_rows + COMMITS).collect();
        Self { left: Digest::of(&record::sorted(&records)), records }
    }

    /// Takes an empty store.
    pub fn measure(&self, store: &dyn Store) -> Result<Outcome> {
        let (loaded, added) = self.records.split_at(self.records.len() - COMMITS);
        store.load(loaded).context("loading")?;
        let mut commits = added.chunks(1);
        let step = || {
            let Some(records) = commits.next() else { return Ok(None) };
            store.update(records)?;
            Ok(Some(Step { operations: 1, commit: true }))
        };
        Ok(Outcome { sample: timed::to_the_end(vec![step])?, left: self.left })
    }
}
