//! The workloads on the loaded table. Each is given the table's rows, in key order.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::{Digest, Ends, EveryOther, Outcome, Record, Store};
use crate::kv::ensure_same;
use crate::timed::{self, Step};

/// `pop` takes the table's rows divided by this.
const POP_DIVISOR: usize = 5;

/// What `delete-range` leaves at each end.
const SPARED_ROWS: usize = 10;

/// About how long `len` counts between readings of the clock.
const LEN_STEP_SECONDS: f64 = 1e-3;

pub fn pop(store: &dyn Store, rows: &[Record], limit: Duration) -> Result<Outcome> {
    let mut ends = Ends::new(rows.len() / POP_DIVISOR, Some(Instant::now() + limit));
    let mut got = Digest::default();
    let sample = timed::once_counted(|| store.pop(&mut ends, &mut got).map(|()| ends.taken()))?;

    let by_turns = rows.iter().zip(rows.iter().rev()).flat_map(|(first, last)| [first, last]);
    let taken = ends.taken();
    ensure_same(got, Digest::of(by_turns.take(taken)))?;
    Ok(Outcome { sample, left: Digest::of(&rows[taken.div_ceil(2)..rows.len() - taken / 2]) })
}

pub fn retain(store: &dyn Store, rows: &[Record]) -> Result<Outcome> {
    let mut filter = EveryOther::default();
    let sample = timed::once(rows.len() / 2, || store.retain(&mut filter))?;
    ensure_same(filter.seen, Digest::of(rows))?;
    Ok(Outcome { sample, left: Digest::of(rows.iter().step_by(2)) })
}

pub fn len(store: &dyn Store, rows: &[Record], duration: Duration) -> Result<Outcome> {
    let count = || {
        let got = store.count()?;
        ensure!(got == rows.len() as u64, "wrong count: got {got}, expected {}", rows.len());
        Ok(())
    };
    // A count may cost as little as reading the clock or as much as a scan, so no one size of step
    // suits every engine.
    let operations = (timed::once(1, count)?.value * LEN_STEP_SECONDS).clamp(1.0, 1e4) as usize;
    let step = || {
        (0..operations).try_for_each(|_| count())?;
        Ok(Some(Step { operations, commit: false }))
    };
    Ok(Outcome { sample: timed::repeat(vec![step], duration)?.0, left: Digest::of(rows) })
}

pub fn delete_range(store: &dyn Store, rows: &[Record]) -> Result<Outcome> {
    let (start, end) = (SPARED_ROWS, rows.len() - SPARED_ROWS);
    let sample = timed::once(end - start, || store.delete_range(&rows[start].key..&rows[end].key))?;
    Ok(Outcome { sample, left: Digest::of(rows[..start].iter().chain(&rows[end..])) })
}
