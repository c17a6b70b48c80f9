//! A process that may open few files, or for a moment none.

use buddydb::testing::{self, Progress, SteppedCommit};
use buddydb::vfs::{Crash, SimDisk, is_out_of_descriptors};
use buddydb::{Database, Error, Transaction};

use crate::ledger::{ROWS, SOLE, read_commits, sound_commits};
use crate::support::*;

/// The lock, the data file, the page LSNs, a few segments and a few temporary files.
const ENOUGH: usize = 16;

#[track_caller]
fn assert_out_of_descriptors(error: &Error) {
    assert!(matches!(error, Error::Io { source, .. } if is_out_of_descriptors(source)), "{error}");
}

fn large_transaction(db: &Database, rows: u32) -> Transaction {
    let (table, mut tx) = (db.open_table(ROWS).unwrap(), db.begin());
    (0..rows).for_each(|key| tx.put(&table, format!("{key:06}/large"), [7; 40]).unwrap());
    tx
}

#[test]
fn a_commit_of_many_segments_and_spills_and_its_recovery_take_few_descriptors() {
    let disk = closed_disk(5);
    disk.set_descriptor_limit(Some(ENOUGH));
    let db = testing::spill_bytes(options(&disk), 2 << 10).open(DB).unwrap();
    let mut commit = SteppedCommit::new(large_transaction(&db, 30_000)).unwrap();
    (0..25).for_each(|_| assert_eq!(commit.step(1000).unwrap(), Progress::Advanced));
    assert!(segments(&disk).len() > 5 * ENOUGH);
    let half_way = after(Crash::Kill, &disk);
    while commit.step(1000).unwrap() != Progress::Done {}
    let done = after(Crash::Kill, &disk);

    assert_eq!(sound_commits(&open(&half_way)), 5);
    let db = open(&done);
    assert!(db.snapshot().count(&db.open_table(ROWS).unwrap(), ..).unwrap() > 30_000);
    assert_eq!([disk, half_way, done].map(|disk| disk.fault_counts().out_of_descriptors), [0; 3]);
}

#[test]
fn commits_fail_while_no_descriptor_is_free_and_then_go_on() {
    for (first, free) in (6..60).step_by(3).flat_map(|first| [(first, 0), (first, 1)]) {
        println!("from commit {first}, with {free} free");
        let disk = closed_disk(5);
        let db = open(&disk);
        SOLE.commit(&db, 6..=first).unwrap();
        // With one free, a new segment takes it, and there is none to sync the directory with.
        let mut commits = first;
        let error = loop {
            disk.set_descriptor_limit(Some(if free == 0 { 0 } else { disk.open_files() + free }));
            match SOLE.commit(&db, commits + 1..=commits + 1) {
                Ok(()) => commits += 1,
                Err(error) => break error,
            }
            assert!(commits < 1000);
        };
        assert_out_of_descriptors(&error);
        assert_eq!(read_commits(&db).unwrap(), commits);

        disk.set_descriptor_limit(None);
        SOLE.commit(&db, commits + 1..=commits + 30).unwrap();
        assert_eq!(sound_commits(&open(&after(Crash::PowerLoss, &disk))), commits + 30);
        db.close().unwrap();
    }
}

/// A database with a commit that ran out of descriptors, and whose undo needs one too.
fn with_a_rollback_waiting() -> (SimDisk, Database) {
    let disk = closed_disk(5);
    let db = open(&disk);
    let mut commit = apply_in_part(large_transaction(&db, 6000), 3000);
    disk.set_descriptor_limit(Some(0));
    let error = std::iter::repeat_with(|| commit.step(100)).find_map(Result::err).unwrap();
    assert_out_of_descriptors(&error);
    (disk, db)
}

#[test]
fn an_undo_that_needs_a_descriptor_waits_for_one_and_halts_nothing() {
    let (disk, db) = with_a_rollback_waiting();
    assert_out_of_descriptors(&SOLE.commit(&db, 6..=6).unwrap_err());
    assert_out_of_descriptors(&db.check().unwrap_err());
    assert_eq!(read_commits(&db).unwrap(), 5);
    let crashed = after(Crash::PowerLoss, &disk);
    crashed.set_descriptor_limit(None);
    assert_eq!(sound_commits(&open(&crashed)), 5);

    disk.set_descriptor_limit(None);
    SOLE.commit(&db, 6..=6).unwrap();
    assert_eq!(sound_commits(&db), 6);
    assert_eq!(sound_commits(&open(&synced_part(&disk))), 6);
}

#[test]
fn a_close_does_not_wait_for_a_descriptor_and_leaves_the_undo_to_recovery() {
    let (disk, db) = with_a_rollback_waiting();
    assert!(matches!(db.close(), Err(Error::Halted { .. })));
    disk.set_descriptor_limit(None);
    let db = open(&disk);
    assert_eq!((sound_commits(&db), db.recovery().unwrap().undone_commits), (5, 1));
}

#[test]
fn a_close_returns_if_the_log_halts_while_an_undo_waits() {
    let (disk, db) = with_a_rollback_waiting();
    disk.set_faults(disk.faults().failed_syncs(1.0));
    db.sync().unwrap_err();
    assert!(matches!(db.close(), Err(Error::Halted { .. })));
}

#[test]
fn a_commit_behind_an_undo_that_waits_does_not_wait_for_ever() {
    let disk = closed_disk(5);
    let db = open(&disk);
    let (rows, mut commit) =
        (db.open_table(ROWS).unwrap(), apply_in_part(large_transaction(&db, 6000), 3000));
    std::thread::scope(|scope| {
        let behind = scope.spawn(|| rows.put("000001/large", "behind"));
        // Time for it to take its stamp. If it has not, it fails at once, which is as good.
        std::thread::sleep(std::time::Duration::from_millis(100));
        disk.set_descriptor_limit(Some(0));
        std::iter::repeat_with(|| commit.step(100)).find_map(Result::err).unwrap();
        assert_out_of_descriptors(&behind.join().unwrap().unwrap_err());
    });
    disk.set_descriptor_limit(None);
    assert_eq!(sound_commits(&db), 5);
}
