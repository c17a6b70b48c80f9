//! A queue that is pushed and popped by turns, with or without an old snapshot beside it.

use std::time::Duration;

use anyhow::{Context, Result};

use super::{Digest, Ends, Outcome, Record, Store, record};
use crate::kv::{Durability, ensure_same};
use crate::timed::{self, Step};

/// The rows that wait in the queue, and so all that the old snapshot can see.
const WAITING_ROWS: usize = 1000;

pub struct Queue {
    /// Those that wait at the start, and then one for each push.
    records: Vec<Record>,
    limit: Duration,
}

impl Queue {
    pub fn new(pushes: usize, limit: Duration) -> Self {
        Self { records: record::ascending().take(WAITING_ROWS + pushes).collect(), limit }
    }

    /// Takes an empty store.
    pub fn measure(&self, store: &mut dyn Store, beside_snapshot: bool) -> Result<Outcome> {
        let waiting = &self.records[..WAITING_ROWS];
        store.load(waiting).context("loading")?;
        store.prepare_writes(Durability::Written, 1)?;
        if !beside_snapshot {
            return self.push_and_pop(store);
        }
        let (mut outcome, mut seen) = (None, Digest::default());
        let mut work = || self.push_and_pop(store).map(|done| outcome = Some(done));
        store.hold_snapshot(&mut work, &mut seen)?;
        ensure_same(seen, Digest::of(waiting)).context("reading the old snapshot")?;
        outcome.context("the queue did not run")
    }

    fn push_and_pop(&self, store: &dyn Store) -> Result<Outcome> {
        let arrivals = &self.records[WAITING_ROWS..];
        let (mut pushed, mut popped, mut got) = (0, 0, Digest::default());
        let step = || {
            if popped < pushed {
                store.pop(&mut Ends::new(1, None), &mut got)?;
                popped += 1;
            } else {
                let Some(record) = arrivals.get(pushed) else { return Ok(None) };
                store.push(record)?;
                pushed += 1;
            }
            Ok(Some(Step { operations: 1, commit: true }))
        };
        let sample = timed::repeat_at_once(vec![step], self.limit)?.0;
        ensure_same(got, Digest::of(&self.records[..popped]))?;
        Ok(Outcome { sample, left: Digest::of(&self.records[popped..WAITING_ROWS + pushed]) })
    }
}
