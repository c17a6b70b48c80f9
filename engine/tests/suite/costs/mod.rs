//! Ordinary programs cost what their work costs. Each test counts work, never time.

mod counts;
mod old_snapshots;
mod own_writes;
mod savepoints;
mod turns;
mod waits;

use buddydb::{Database, Options, Table, testing};

use crate::support::{key, tiny};

/// Small pages, all of them cached, and no background thread.
fn roomy() -> Options {
    testing::deterministic(tiny(512).cache_bytes(32 << 20).checkpoint_bytes(16 << 20), 1)
}

fn fill(db: &Database, table: &Table, rows: std::ops::Range<u64>) {
    db.transact(|tx| rows.clone().try_for_each(|row| tx.put(table, key(row), key(row)))).unwrap();
}

/// How many leaves `work` visits.
fn pages(db: &Database, work: impl FnOnce()) -> u64 {
    let visited = || db.stats().cache_hits + db.stats().pages_read;
    let before = visited();
    work();
    visited() - before
}

/// Those, and its allocations.
fn pages_and_allocations(db: &Database, work: impl FnOnce()) -> u64 {
    let mut allocations = 0;
    pages(db, || allocations = allocation_counter::measure(work).count_total) + allocations
}

/// Asserts that ten times `size` costs about ten times as much. A square law would give a hundred.
#[track_caller]
fn assert_linear(size: u64, cost: impl Fn(u64) -> u64) {
    let (small, large) = (cost(size), cost(10 * size));
    assert!(small > 0 && large < 20 * small, "{size} cost {small}, and ten times as many {large}");
}
