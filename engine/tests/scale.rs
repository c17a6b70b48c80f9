//! Gigabytes on real files, through a small cache. Each test takes up to 7 GiB of temporary space.
//!
//! ```text
//! cargo test --release -p buddydb --test scale -- --ignored --nocapture --test-threads 1
//! ```

// Peak resident memory is read from `/proc`.
#![cfg(target_os = "linux")]

#[path = "suite/alone.rs"]
mod alone;
#[path = "suite/workloads.rs"]
mod workloads;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use alone::in_own_process;
use buddydb::{Database, Durability, Options, Space, Table};
use workloads::{Dataset, Order, SlidingWindow};

const MIB: u64 = 1 << 20;
const CHECKPOINT_BYTES: u64 = 256 * MIB;
const BATCH: u64 = 1000;

fn two_gib(order: Order) -> Dataset {
    Dataset { rows: 2 << 20, value_bytes: 1016, order, edition: 0 }
}

fn peak_resident_mib() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<u64>().unwrap() / 1024
}

/// Runs the current test again in a process of its own, where `body` gets a new database with a
/// 64 MiB cache and returns its figures.
fn measure(limit_mib: u64, body: impl FnOnce(&Database) -> String) {
    measure_with_cache(64, limit_mib, body);
}

fn measure_with_cache(cache_mib: usize, limit_mib: u64, body: impl FnOnce(&Database) -> String) {
    in_own_process(|| {
        let name = thread::current().name().unwrap().to_owned();
        // The system's temporary directory may itself be in memory.
        let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let options =
            Options::new().cache_bytes(cache_mib << 20).checkpoint_bytes(CHECKPOINT_BYTES);
        let db = options.durability(Durability::Written).create(&directory).unwrap();
        let start = Instant::now();
        let figures = body(&db);
        db.close().unwrap();
        let (peak_mib, seconds) = (peak_resident_mib(), start.elapsed().as_secs_f64());
        eprintln!("{name}: {figures}; {peak_mib} MiB resident at the peak; {seconds:.1} s in all");
        assert!(peak_mib < limit_mib, "the limit is {limit_mib} MiB");
    });
}

fn assert_holds(db: &Database, table: &Table, dataset: Dataset) {
    dataset.assert_is_seen_by(&db.snapshot(), table);
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
}

fn load(order: Order, most_log_bytes: u64) {
    measure(200, |db| {
        let (table, start) = (db.create_table("rows").unwrap(), Instant::now());
        let log_bytes = two_gib(order).load(db, &table, BATCH);
        let figures = format!(
            "loaded in {:.1?}, data file {} MiB, log at most {} MiB",
            start.elapsed(),
            db.stats().data_bytes / MIB,
            log_bytes / MIB
        );
        assert!(log_bytes <= most_log_bytes, "{figures}");
        assert_holds(db, &table, two_gib(order));
        figures
    });
}

fn slide(order: Order, is_spatial: bool) {
    measure(200, |db| {
        let (inserts, live) = (10_000_000, 100_000);
        let window =
            SlidingWindow { inserts, live, batch: BATCH, value_bytes: 100, order, is_spatial };
        let (first, last) = window.run(db);
        format!(
            "data file from {} to {} KiB, {:.2} ×",
            first >> 10,
            last >> 10,
            last as f64 / first as f64
        )
    });
}

#[test]
#[ignore = "writes gigabytes"]
fn loading_2_gib_in_key_order_takes_under_200_mib_and_a_bounded_log() {
    load(Order::Ascending, 4 * CHECKPOINT_BYTES);
}

/// Here nearly every row dirties a page of its own, whose image is logged once a checkpoint.
#[test]
#[ignore = "writes gigabytes"]
fn loading_2_gib_in_random_order_takes_under_200_mib_and_a_bounded_log() {
    load(Order::Random, 6 * CHECKPOINT_BYTES);
}

#[test]
#[ignore = "writes gigabytes"]
fn a_window_sliding_over_ascending_keys_keeps_the_file_small() {
    slide(Order::Ascending, false);
}

#[test]
#[ignore = "writes gigabytes"]
fn a_window_sliding_over_random_keys_keeps_the_file_small() {
    slide(Order::Random, false);
}

#[test]
#[ignore = "writes gigabytes"]
fn a_window_sliding_over_drifting_points_keeps_the_file_small() {
    slide(Order::Ascending, true);
}

#[test]
#[ignore = "writes gigabytes"]
fn a_window_sliding_over_random_points_keeps_the_file_small() {
    slide(Order::Random, true);
}

#[test]
#[ignore = "writes gigabytes"]
fn a_2_gib_transaction_commits_in_under_300_mib() {
    measure(300, |db| {
        let (table, dataset) = (db.create_table("rows").unwrap(), two_gib(Order::Random));
        let start = Instant::now();
        let log_bytes = dataset.load(db, &table, dataset.rows);
        let figures = format!("committed in {:.1?}, log {} MiB", start.elapsed(), log_bytes / MIB);
        assert_holds(db, &table, dataset);
        figures
    });
}

#[test]
#[ignore = "writes gigabytes"]
fn overwriting_2_gib_under_a_snapshot_takes_under_300_mib_and_keeps_its_values() {
    measure(300, |db| {
        let (table, old) = (db.create_table("rows").unwrap(), two_gib(Order::Ascending));
        let new = Dataset { edition: 1, ..old };
        old.load(db, &table, BATCH);
        let (before, start) = (db.snapshot(), Instant::now());
        let log_bytes = new.load(db, &table, BATCH);
        let (writing, start) = (start.elapsed(), Instant::now());
        old.assert_is_seen_by(&before, &table);
        let reading = start.elapsed();
        assert_holds(db, &table, new);
        format!(
            "overwritten in {writing:.1?}, old values read in {reading:.1?}, log at most {} MiB",
            log_bytes / MIB
        )
    });
}

#[test]
#[ignore = "writes gigabytes"]
fn a_256_mib_value_comes_back_and_its_pages_are_freed() {
    // The test's own copies are the value and, while it is read, the one that comes back.
    measure(3 * 256, |db| {
        let table = db.create_table("rows").unwrap();
        let dataset =
            Dataset { rows: 1, value_bytes: 256 << 20, order: Order::Ascending, edition: 0 };
        let start = Instant::now();
        dataset.load(db, &table, 1);
        let figures = format!("written in {:.1?} and {} MiB", start.elapsed(), peak_resident_mib());
        assert_holds(db, &table, dataset);
        db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
        buddydb::testing::tidy(db).unwrap();
        let report = db.check().unwrap();
        assert_eq!(report.allocated_pages - report.pages_to_free, 2, "the catalog and the root");
        figures
    });
}

/// Returns the nanoseconds for each point.
fn bulk_load(db: &Database, name: &str, points: u64) -> f64 {
    let (mut rng, start, mut in_corner) = (fastrand::Rng::with_seed(points), Instant::now(), 0);
    let mut load = db.bulk_load_spatial(name, Space::planar(2)).unwrap();
    for key in 0..points {
        let point = [rng.f64(), rng.f64()];
        in_corner += u64::from(point.iter().all(|at| *at <= 0.1));
        load.put_at(key.to_be_bytes(), point, "").unwrap();
    }
    let table = load.finish().unwrap();
    db.sync().unwrap();
    let nanoseconds = start.elapsed().as_nanos() as f64 / points as f64;
    let now = db.snapshot();
    assert_eq!(now.window(&table, [0.0; 2], [0.1; 2]).total().unwrap(), in_corner);
    assert_eq!(now.window(&table, [0.0; 2], [1.0; 2]).total().unwrap(), points);
    nanoseconds
}

#[test]
#[ignore = "writes gigabytes"]
fn fifty_million_points_bulk_load_in_under_600_mib() {
    measure_with_cache(256, 600, |db| {
        let (few, many) = (bulk_load(db, "few", 5_000_000), bulk_load(db, "many", 50_000_000));
        let figures =
            format!("{few:.0} ns a point of 5 M, {many:.0} ns of 50 M: {:.2} ×", many / few);
        assert!(many <= 1.5 * few, "{figures}");
        figures
    });
}

#[test]
#[ignore = "waits for seconds"]
fn an_idle_database_wakes_no_thread() {
    let switches = || -> Vec<String> {
        let threads = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path());
        let statuses = threads.map(|thread| fs::read_to_string(thread.join("status")).unwrap());
        let ours = statuses.filter(|status| status.starts_with("Name:\tbuddydb "));
        ours.map(|status| status.lines().filter(|line| line.contains("ctxt")).collect()).collect()
    };
    measure(100, |db| {
        let table = db.create_table("rows").unwrap();
        Dataset { rows: 10_000, ..two_gib(Order::Random) }.load(db, &table, BATCH);
        db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
        thread::sleep(Duration::from_secs(5));
        let before = switches();
        thread::sleep(Duration::from_secs(5));
        assert!(!before.is_empty() && before == switches());
        format!("none of {} threads woke in 5 s", before.len())
    });
}

/// Gives a random one of the first `rows` keys a new value, and returns how long that took.
fn update(table: &Table, rows: u64, rng: &mut fastrand::Rng) -> Duration {
    let (key, value, start) = (rng.u64(..rows).to_be_bytes(), [rng.u8(..); 100], Instant::now());
    table.put(key, value).unwrap();
    start.elapsed()
}

fn numbered_table(db: &Database, rows: u64) -> Table {
    let mut load = db.bulk_load("rows").unwrap();
    (0..rows).for_each(|row| load.put(row.to_be_bytes(), [0; 100]).unwrap());
    load.finish().unwrap()
}

/// The times of the commits that `threads` make while one checkpoint runs.
fn updates_beside_a_checkpoint(
    db: &Database,
    table: &Table,
    rows: u64,
    threads: usize,
) -> Vec<Duration> {
    let is_over = AtomicBool::new(false);
    let write = || {
        let mut rng = fastrand::Rng::new();
        let next = || (!is_over.load(Ordering::Relaxed)).then(|| update(table, rows, &mut rng));
        std::iter::from_fn(next).collect::<Vec<_>>()
    };
    thread::scope(|scope| {
        let writers: Vec<_> = (0..threads).map(|_| scope.spawn(write)).collect();
        let outcome = db.checkpoint();
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap();
        writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
    })
}

#[test]
#[ignore = "measures times"]
fn commits_go_on_during_checkpoints() {
    measure_with_cache(256, 356, |db| {
        let (rows, mut rng) = (1_000_000, fastrand::Rng::with_seed(1));
        let table = numbered_table(db, rows);
        let figures = [1, 2].map(|threads| {
            let mut times = Vec::new();
            for _ in 0..10 {
                // Enough to leave the checkpoint all that the cleaner allows.
                (0..50_000).for_each(|_| _ = update(&table, rows, &mut rng));
                times.extend(updates_beside_a_checkpoint(db, &table, rows, threads));
            }
            times.sort_unstable();
            let [median, tail, worst] =
                [500, 999, 1000].map(|mille| times[(times.len() - 1) * mille / 1000]);
            assert!(tail < Duration::from_millis(1), "{threads} threads: {tail:?}");
            let times = format!("median {median:.0?}, 99.9 % {tail:.0?}, worst {worst:.0?}");
            format!("{times} on {threads}")
        });
        figures.join("; ")
    });
}

#[test]
#[ignore = "writes gigabytes"]
fn ten_million_records_are_used_within_the_cache_plus_100_mib() {
    measure(64 + 100, |db| {
        let (rows, mut rng) = (10_000_000, fastrand::Rng::with_seed(1));
        let table = numbered_table(db, rows);
        bulk_load(db, "points", rows);
        let points = db.open_spatial_table("points").unwrap();
        for _ in 0..300_000 {
            update(&table, rows, &mut rng);
            assert!(table.get(rng.u64(..rows).to_be_bytes()).unwrap().is_some());
            let corner = [rng.f64() * 0.99, rng.f64() * 0.99];
            let opposite = corner.map(|at| at + 0.0032);
            assert!(db.snapshot().window(&points, corner, opposite).total().unwrap() > 0);
        }
        format!("data file {} MiB", db.stats().data_bytes / MIB)
    });
}
