//! What a database that is larger than its cache writes, and what it does to come back from a crash.

use std::path::Path;

use buddydb::testing::{self, Job};
use buddydb::vfs::{Call, CallKind, Crash, Damage, SimDisk};
use buddydb::{Database, Durability, Options, Table};

use crate::support::*;

const ROWS: u32 = 20_000;
const WIDE_PAGE_BYTES: usize = 8192;

/// The rows take about ten times the cache.
fn small_cache(disk: &SimDisk) -> Options {
    let options = roomy_options(disk).page_bytes(WIDE_PAGE_BYTES).durability(Durability::Written);
    options.cache_bytes(40 * WIDE_PAGE_BYTES)
}

fn loaded(disk: &SimDisk) -> (Database, Table) {
    let db = small_cache(disk).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    db.transact(|tx| (0..ROWS).try_for_each(|row| tx.put(&table, row.to_be_bytes(), [0; 100])))
        .unwrap();
    db.checkpoint().unwrap();
    (db, table)
}

/// Gives each row the value `edition`, in an order that jumps from leaf to leaf.
fn update_all(table: &Table, edition: u8) {
    (0..ROWS).for_each(|row| table.put((row * 7919 % ROWS).to_be_bytes(), [edition; 100]).unwrap());
}

fn assert_edition(db: &Database, edition: u8) {
    let (table, now) = (db.open_table("table").unwrap(), db.snapshot());
    let rows = now.range(&table, ..).filter(|row| row.as_ref().unwrap().value == [edition; 100]);
    assert_eq!(rows.count(), ROWS as usize);
}

fn bytes(calls: &[Call], kind: CallKind, is_wanted: impl Fn(&Path) -> bool) -> u64 {
    calls
        .iter()
        .filter(|call| call.kind == kind && is_wanted(&call.path))
        .map(|call| call.length)
        .sum()
}

fn is_data(path: &Path) -> bool {
    path == Path::new(DATA)
}

#[test]
fn one_write_of_a_page_serves_many_random_updates() {
    let disk = SimDisk::new(0);
    let (db, table) = loaded(&disk);
    let before = db.stats().pages_written;
    update_all(&table, 1);
    assert!(db.stats().dirty_pages > db.stats().cache_pages);
    assert_edition(&db, 1);
    db.checkpoint().unwrap();
    assert!(db.stats().pages_written - before < u64::from(ROWS) / 8, "{:?}", db.stats());
    assert_eq!(db.stats().dirty_pages, 0);
    assert_edition(&small_cache(&synced_part(&disk)).open(DB).unwrap(), 1);
}

#[test]
fn opening_reads_the_log_once_and_the_background_writes_each_page_once() {
    let disk = SimDisk::new(0);
    let (db, table) = loaded(&disk);
    (1..=3).for_each(|edition| update_all(&table, edition));
    db.sync().unwrap();
    let (disk, mut opened) = (after(Crash::PowerLoss, &disk), None);

    let calls = trace(&disk, || opened = small_cache(&disk).open(DB).ok());
    let db = opened.unwrap();
    assert!(bytes(&calls, CallKind::Read, is_segment) < db.stats().log_bytes * 5 / 4);
    assert!(bytes(&calls, CallKind::Read, is_data) < 8 * WIDE_PAGE_BYTES as u64);
    assert_eq!(bytes(&calls, CallKind::Write, is_data), 0);

    let pages = testing::pages_to_redo(&db) as u64;
    assert!(pages > 5 * db.stats().cache_pages as u64);
    db.open_table("table").unwrap().put(0_u32.to_be_bytes(), [3; 100]).unwrap();
    assert_edition(&db, 3);
    testing::step(&db, Job::Checkpoint).unwrap();
    assert_eq!((testing::pages_to_redo(&db), db.stats().pages_written), (0, pages));
    assert_edition(&db, 3);
}

#[test]
fn a_checkpoint_keeps_the_log_for_an_evicted_page_whose_copy_is_damaged() {
    let disk = SimDisk::new(0);
    let (db, table) = loaded(&disk);
    let leaves = (0..ROWS).step_by(50).map(u32::to_be_bytes);
    leaves.clone().for_each(|key| table.put(key, "changed").unwrap());
    let flip =
        || disk.damage(DATA, Damage::FlipBit { offset: 20 * WIDE_PAGE_BYTES as u64 + 99, bit: 0 });
    flip().unwrap();
    assert_eq!(blamed(&db.checkpoint().unwrap_err()), (Path::new(DATA), Some(20), None));

    flip().unwrap();
    db.sync().unwrap();
    for db in [small_cache(&synced_part(&disk)).open(DB).unwrap(), db] {
        db.checkpoint().unwrap();
        let table = db.open_table("table").unwrap();
        assert!(leaves.clone().all(|key| table.get(key).unwrap().unwrap() == b"changed"));
    }
}

#[test]
fn values_of_any_size_take_little_more_and_are_written_about_twice() {
    const TOTAL: usize = 24 << 20;
    for size in [1000, 1500, 2048, 3000, 4200, 6800, 8200, 12_300, 100_000, 6 << 20] {
        let (disk, value) = (SimDisk::new(0), vec![7; size]);
        let db = small_cache(&disk).cache_bytes(64 << 20).create(DB).unwrap();
        let table = db.create_table("table").unwrap();
        let keys: Vec<_> =
            (0..(TOTAL / size) as u32).map(|row| row.wrapping_mul(2_654_435_761)).collect();
        let calls = trace(&disk, || {
            for batch in keys.chunks((1 << 20) / size + 1) {
                let put = |tx: &mut buddydb::Transaction| {
                    batch.iter().try_for_each(|key| tx.put(&table, key.to_be_bytes(), &value))
                };
                db.transact(put).unwrap();
            }
            db.checkpoint().unwrap();
        });
        let taken =
            sound_report(&db).allocated_pages as f64 * WIDE_PAGE_BYTES as f64 / TOTAL as f64;
        let written = bytes(&calls, CallKind::Write, |_| true) as f64 / TOTAL as f64;
        assert!(taken < 1.25 && written < 2.6, "{size} bytes take {taken}, and write {written}");
        assert_eq!(table.get(keys[1].to_be_bytes()).unwrap(), Some(value));
    }
}

#[test]
fn the_room_of_a_deleted_value_is_used_again_even_after_a_reopen() {
    let disk = SimDisk::new(0);
    let write = |rows: std::iter::StepBy<std::ops::Range<u32>>, value: Option<[u8; 1000]>| {
        let db = small_cache(&disk).create(DB).unwrap();
        let table = db.create_table("table").unwrap();
        for key in rows.map(u32::to_be_bytes) {
            value.map_or_else(|| table.delete(key), |value| table.put(key, value)).unwrap();
        }
        testing::tidy(&db).unwrap();
        sound_report(&db).allocated_pages
    };
    let pages = write((0..2000).step_by(1), Some([1; 1000]));
    assert!(write((0..2000).step_by(2), None) > pages * 9 / 10);
    assert!(write((0..2000).step_by(2), Some([2; 1000])) < pages * 21 / 20);
    assert_eq!(write((0..2000).step_by(1), None), 2);
}

/// The first page that holds `bytes`.
fn page_with(disk: &SimDisk, bytes: &[u8]) -> u64 {
    let at = disk.contents(DATA).unwrap().windows(bytes.len()).position(|found| found == bytes);
    (at.unwrap() / WIDE_PAGE_BYTES) as u64
}

#[test]
fn rows_whose_shared_page_is_damaged_can_be_replaced_and_deleted() {
    let disk = SimDisk::new(0);
    let db = small_cache(&disk).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    (0..4).for_each(|row| table.put([row], [9; 1000]).unwrap());
    db.close().unwrap();
    let offset = page_with(&disk, &[9; 1000]) * WIDE_PAGE_BYTES as u64 + 99;
    disk.damage(DATA, Damage::FlipBit { offset, bit: 0 }).unwrap();

    let db = testing::large_commit(small_cache(&disk), 8).open(DB).unwrap();
    let table = db.open_table("table").unwrap();
    blamed(&table.get([0]).unwrap_err());
    table.put([0], [8; 1000]).and(table.delete([1])).unwrap();
    assert_eq!(db.transact(|tx| tx.delete_range(&table, [1]..)).unwrap(), 2);
    testing::tidy(&db).unwrap();
    assert_eq!((table.get([0]).unwrap(), testing::tombstones(&db)), (Some(vec![8; 1000]), 0));
}

#[test]
fn dropping_its_table_gets_rid_of_a_page_that_no_checkpoint_can_write() {
    let disk = SimDisk::new(0);
    drop(loaded(&disk));
    let db = small_cache(&disk).checkpoint_bytes(256 << 10).open(DB).unwrap();
    let (table, other) = (db.open_table("table").unwrap(), db.create_table("other").unwrap());
    (0..ROWS).step_by(50).for_each(|row| table.put(row.to_be_bytes(), "changed").unwrap());
    let offset = 20 * WIDE_PAGE_BYTES as u64 + 99;
    disk.damage(DATA, Damage::FlipBit { offset, bit: 0 }).unwrap();

    let refusal = (0..10_000).find_map(|_| other.put("key", [0; 500]).err()).unwrap();
    assert_eq!(blamed(&refusal).1, Some(20));
    db.drop_table("table").and_then(|()| testing::tidy(&db)).unwrap();
    other.put("key", "again").and(db.checkpoint()).unwrap();
}
