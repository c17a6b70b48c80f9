//! Moving objects.

mod answers;
mod fleet;
mod rotation;
mod rules;

use buddydb::{Database, Durability, Motion, MovingTable, Options, Space, testing};

const INTERVAL: f64 = 30.0;

/// A Unix time, of which an `f32` keeps only the first few digits.
const START: f64 = 1_790_000_000.0;

fn options() -> Options {
    Options::new().page_bytes(2048).cache_bytes(1 << 20).durability(Durability::Deferred)
}

/// With no background thread.
fn with_table(space: Space) -> (Database, MovingTable) {
    let db = testing::deterministic(options(), 1).in_memory().unwrap();
    let motion = Motion::new(space).with_update_interval(INTERVAL);
    let table = db.create_moving_table("fleet", motion).unwrap();
    (db, table)
}
