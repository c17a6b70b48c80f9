//! What the tests share.

use std::collections::BTreeMap;
use std::panic::resume_unwind;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use buddydb::vfs::MemoryVfs;
use buddydb::{
    Database, Durability, Isolation, Options, Row, Table, TableInfo, TableKind, View, testing,
};

pub const ISOLATIONS: [Isolation; 2] = [Isolation::Serializable, Isolation::Snapshot];

/// Tiny pages and a cache of a few dozen frames, so that deep trees and evictions come cheap.
pub fn tiny(page_bytes: usize) -> Options {
    Options::new()
        .vfs(MemoryVfs::new())
        .page_bytes(page_bytes)
        .cache_bytes(48 * page_bytes)
        .checkpoint_bytes(256 << 10)
        .durability(Durability::Written)
}

#[track_caller]
pub fn assert_sound(db: &Database) {
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
}

/// The seeds to run: `default`, or as many as `BUDDYDB_SEEDS` says.
pub fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("BUDDYDB_SEEDS").map_or(default, |count| count.parse().unwrap())
}

/// A new database with one empty table.
pub fn with_table(options: Options) -> (Database, Table) {
    let db = options.create("db").unwrap();
    let table = db.create_table("table").unwrap();
    (db, table)
}

/// A key that sorts as its number does.
pub fn key(number: u64) -> [u8; 8] {
    number.to_be_bytes()
}

/// The number that a key or a value begins with.
pub fn number(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(*bytes.first_chunk().unwrap())
}

/// Every row of every table, by the table's name.
pub fn contents(view: &View) -> BTreeMap<String, Vec<Row>> {
    let rows = |TableInfo { name, kind, .. }| {
        let rows: buddydb::Result<_> = match kind {
            TableKind::Ordered => view.range(&view.open_table(&name).unwrap(), ..).collect(),
            _ => view.range(&view.open_spatial_table(&name).unwrap(), ..).collect(),
        };
        (name, rows.unwrap())
    };
    view.tables().unwrap().into_iter().map(rows).collect()
}

/// The pages in use once all that can be freed has been.
#[track_caller]
pub fn pages_in_use(db: &Database) -> u64 {
    testing::tidy(db).unwrap();
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
    report.allocated_pages
}

/// Waits for something that a background thread will bring about. The deadline only turns a hang
/// into a failure.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < Duration::from_secs(300), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Runs `work` on `count` threads that start together, and returns what each came to.
pub fn on_threads<T: Send>(count: u64, work: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let (start, work) = (&Barrier::new(count as usize), &work);
    std::thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        let threads: Vec<_> = (0..count).map(spawn).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|p| resume_unwind(p)))
            .collect()
    })
}

/// Asserts that a result is an error of the given pattern.
macro_rules! assert_fails {
    ($result:expr, $error:pat $(if $guard:expr)?) => {
        match $result {
            Err($error) $(if $guard)? => {}
            other => panic!("expected {}, got {other:?}", stringify!($error)),
        }
    };
}
pub(crate) use assert_fails;
