//! Gigabytes on real files, through a small cache. Each test takes up to 7 GiB of temporary space.
//!
//! ```text
//! cargo test --release -p buddydb --test scale -- --ignored --nocapture --test-threads 1
//! ```

// Peak resident memory is read from `/proc`.
#![cfg(target_os = "linux")]

#[path = "suite/workloads.rs"]
mod workloads;

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use buddydb::{Database, Durability, Options, Space, Table};
use workloads::{Dataset, Order, SlidingWindow};

const MIB: u64 = 1 << 20;
const CHECKPOINT_BYTES: u64 = 256 * MIB;
const BATCH: u64 = 1000;

/// Set in the process that runs one test alone.
const ALONE: &str = "BUDDYDB_SCALE_ALONE";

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
    let name = thread::current().name().unwrap().to_owned();
    if env::var_os(ALONE).is_none() {
        let mut alone = Command::new(env::current_exe().unwrap());
        alone.args([&name, "--exact", "--ignored", "--nocapture"]).env(ALONE, "1");
        return assert!(alone.stdout(Stdio::null()).status().unwrap().success());
    }
    // The system's temporary directory may itself be in memory.
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let options = Options::new().cache_bytes(cache_mib << 20).checkpoint_bytes(CHECKPOINT_BYTES);
    let db = options.durability(Durability::Written).create(&directory).unwrap();
    let start = Instant::now();
    let figures = body(&db);
    db.close().unwrap();
    let (peak_mib, seconds) = (peak_resident_mib(), start.elapsed().as_secs_f64());
    eprintln!("{name}: {figures}; {peak_mib} MiB resident at the peak; {seconds:.1} s in all");
    assert!(peak_mib < limit_mib, "the limit is {limit_mib} MiB");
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
    load(Order::Random, 8 * CHECKPOINT_BYTES);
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
        format!("{few:.0} ns a point of 5 M, {many:.0} ns of 50 M: {:.2} ×", many / few)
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
