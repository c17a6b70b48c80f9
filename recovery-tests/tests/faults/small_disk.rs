//! With default options on a small disk: the log fits the data, and a full disk has a way out.

use buddydb::testing::{self, Job};
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Durability, Options, Result, Table};

use crate::full_disk::assert_disk_full;
use crate::support::{DB, after, assert_sound, file_bytes, segments};

const MIB: u64 = 1 << 20;

/// With background jobs that always keep up, and with none.
fn both_ways(disk: &SimDisk) -> [Options; 2] {
    let options = Options::new().vfs(disk.clone()).durability(Durability::Written);
    [options.clone(), testing::deterministic(options, 1)]
}

fn on_disks_of(bytes: Option<u64>) -> impl Iterator<Item = (SimDisk, Options)> {
    (0..2).map(move |way| {
        let disk = SimDisk::new(0);
        disk.set_capacity(bytes);
        (disk.clone(), both_ways(&disk)[way].clone())
    })
}

fn scattered(number: u32) -> [u8; 4] {
    number.wrapping_mul(0x9e37_79b9).to_be_bytes()
}

/// Adds rows, 40 KB or 20 to a commit, until the disk is full, and returns how many.
fn fill(db: &Database, table: &Table, first: u32, value_bytes: usize) -> u32 {
    let (value, rows) = (vec![1; value_bytes], (40_000 / value_bytes).min(20));
    let batch = |start: u32| -> Result<()> {
        db.transact(|tx| (start..).take(rows).try_for_each(|n| tx.put(table, scattered(n), &value)))
    };
    let mut starts = (first..).step_by(rows);
    let refusal = starts.find_map(|start| Some((start, batch(start).err()?))).unwrap();
    assert_disk_full(&refusal.1);
    refusal.0 - first
}

#[test]
fn the_log_of_a_database_under_a_mebibyte_stays_under_sixteen() {
    for (disk, options) in on_disks_of(None) {
        let db = options.create(DB).unwrap();
        let table = db.create_table("table").unwrap();
        for round in 0..40_000_u32 {
            table.put((round % 400).to_be_bytes(), [round as u8; 1500]).unwrap();
            if round % 100 == 0 {
                assert!(disk.used_bytes() - db.stats().data_bytes <= 16 * MIB, "{:?}", db.stats());
            }
        }
        assert!(db.stats().data_bytes < MIB && db.stats().checkpoints > 5, "{:?}", db.stats());
    }
}

#[test]
fn a_larger_database_checkpoints_less_often_and_gives_up_its_spares_when_idle() {
    let disk = SimDisk::new(0);
    let db = both_ways(&disk)[1].create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    (0..34_000_u32).for_each(|n| table.put((n % 5000).to_be_bytes(), [1; 1500]).unwrap());
    assert_eq!(db.stats().checkpoints, 1, "only the creation's, in 60 MB of log");

    db.checkpoint().unwrap();
    let log_bytes = || segments(&disk).iter().map(|path| file_bytes(&disk, path)).sum::<u64>();
    let before = log_bytes();
    testing::step(&db, Job::Rest).unwrap();
    assert!(log_bytes() <= 9 * MIB && log_bytes() + 16 * MIB < before, "{}", log_bytes());
    assert_eq!(db.stats().log_bytes, log_bytes());
    assert!(db.stats().reserve_bytes < 2 * MIB, "{:?}", db.stats());
}

#[test]
fn rows_can_be_updated_for_ever_on_a_disk_that_is_smaller_than_the_usual_log() {
    for (disk, options) in on_disks_of(Some(2 * MIB)) {
        let db = options.create(DB).unwrap();
        let table = db.create_table("table").unwrap();
        (0..20_000_u32).for_each(|n| table.put((n % 100).to_be_bytes(), [n as u8; 1500]).unwrap());
        assert!(disk.fault_counts().storage_full > 0);
        db.checkpoint().and_then(|()| db.close()).unwrap();
    }
}

#[test]
fn deleting_frees_a_full_disk_with_no_reopen() {
    for value_bytes in [200, 20_000] {
        for (_disk, options) in on_disks_of(Some(12 * MIB)) {
            let db = options.create(DB).unwrap();
            let table = db.create_table("table").unwrap();
            let rows = fill(&db, &table, 0, value_bytes);
            assert!(db.stats().data_bytes > 8 * MIB, "most of the disk is data: {:?}", db.stats());

            for start in (0..rows).step_by(20) {
                let mut keys = (start..start + 20).map(scattered);
                db.transact(|tx| keys.clone().try_for_each(|key| tx.delete(&table, key))).unwrap();
                assert_eq!(table.get(keys.next().unwrap()).unwrap(), None);
            }
            db.checkpoint().unwrap();
            let again = fill(&db, &table, rows, value_bytes);
            assert!(again > rows * 9 / 10, "{again} rows after {rows}: {:?}", db.stats());
            assert_sound(&db);
            db.close().unwrap();
        }
    }
}

#[test]
fn dropping_frees_a_full_disk_while_open_after_a_close_and_after_a_crash() {
    let disk = SimDisk::new(0);
    disk.set_capacity(Some(12 * MIB));
    let reopen = |disk: &SimDisk| both_ways(disk)[1].create(DB).unwrap();
    let db = reopen(&disk);
    let rows = fill(&db, &db.create_table("old").unwrap(), 0, 200);
    let (crashed, closed) = (after(Crash::PowerLoss, &disk), after(Crash::Kill, &disk));
    reopen(&closed).close().unwrap();

    for db in [db, reopen(&crashed), reopen(&closed)] {
        db.drop_table("old").unwrap();
        assert!(fill(&db, &db.create_table("new").unwrap(), 0, 200) > rows * 9 / 10);
        assert_sound(&db);
    }
}

#[test]
fn a_checkpoint_of_many_dirty_pages_works_after_another_program_has_filled_the_disk() {
    let disk = SimDisk::new(0);
    let db = both_ways(&disk)[1].create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    let put_all =
        |step| (0..8000).step_by(step).try_for_each(|n| table.put(scattered(n), [1; 1000]));
    put_all(1).and_then(|()| db.checkpoint()).and_then(|()| put_all(4)).unwrap();
    testing::step(&db, Job::Rest).unwrap();
    assert!(db.stats().dirty_pages > 800);

    disk.set_capacity(Some(disk.used_bytes()));
    db.checkpoint().unwrap();
    assert_eq!(db.stats().dirty_pages, 0);
    put_all(1).unwrap();
}

#[test]
fn a_large_commit_that_fills_the_disk_is_undone_and_writes_go_on() {
    for (disk, options) in on_disks_of(Some(12 * MIB)) {
        let db = options.create(DB).unwrap();
        let table = db.create_table("table").unwrap();
        let put_all = |rows, byte| {
            db.transact(|tx| (0..rows).try_for_each(|n| tx.put(&table, scattered(n), [byte; 200])))
        };
        put_all(5000, 1).unwrap();
        assert_disk_full(&put_all(100_000, 2).unwrap_err());
        put_all(100, 3).unwrap();

        let crashed = both_ways(&after(Crash::Kill, &disk))[1].open(DB).unwrap();
        for db in [db.clone(), crashed] {
            let (now, table) = (db.snapshot(), db.open_table("table").unwrap());
            let bytes = now.range(&table, ..).map(|row| u32::from(row.unwrap().value[0]));
            assert_eq!(bytes.sum::<u32>(), 4900 + 3 * 100);
            assert_sound(&db);
        }
    }
}

#[test]
fn a_database_that_is_opened_with_far_less_room_than_its_reserve_can_delete() {
    let disk = SimDisk::new(0);
    let options = &both_ways(&disk)[1];
    let db = options.create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    (0..40_u8).for_each(|key| table.put([key], vec![1; MIB as usize]).unwrap());
    db.close().unwrap();

    disk.set_capacity(Some(disk.used_bytes() + 5 * MIB / 4));
    let db = options.open(DB).unwrap();
    db.open_table("table").unwrap().delete([0]).unwrap();
    db.drop_table("table").and_then(|()| db.close()).unwrap();
    assert!(disk.used_bytes() < MIB, "{}", disk.used_bytes());
}
