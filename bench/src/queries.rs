//! Queries that are checked as they are timed.

use std::time::Duration;

use anyhow::Result;

use crate::geometry::{Digest, Rect};
use crate::results::Sample;
use crate::timed::{self, Step};

/// The queries of one snapshot, and their answer.
pub struct Batch<Q = Rect> {
    pub queries: Vec<Q>,
    pub expected: Digest,
}

impl<Q> Batch<Q> {
    pub fn check(&self, ask: impl FnOnce(&[Q], &mut Digest) -> Result<()>) -> Result<()> {
        let mut got = Digest::default();
        ask(&self.queries, &mut got)?;
        got.ensure_is(self.expected)
    }
}

/// Goes round the batches on one thread.
pub fn measure<Q: Sync>(
    batches: &[Batch<Q>],
    duration: Duration,
    mut ask: impl FnMut(&[Q], &mut Digest) -> Result<()> + Send,
) -> Result<Sample> {
    let mut batches = batches.iter().cycle();
    let reader = || {
        let Some(batch) = batches.next() else { return Ok(None) };
        batch.check(&mut ask)?;
        Ok(Some(Step { operations: batch.queries.len(), commit: false }))
    };
    Ok(timed::repeat(vec![reader], duration)?.0)
}
