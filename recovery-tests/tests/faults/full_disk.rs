//! The disk fills up, at many different points of a workload.

use std::io::ErrorKind;

use buddydb::testing;
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Error};

use crate::ledger::{SOLE, sound_commits};
use crate::support::{DB, after, closed_disk, new_disk, open, options};

#[track_caller]
pub fn assert_disk_full(error: &Error) {
    let is_full =
        matches!(error, Error::Io { source, .. } if source.kind() == ErrorKind::StorageFull);
    assert!(is_full, "not a full disk: {error}");
}

/// Databases that have just been refused a commit, each with the number of commits that it holds.
fn filled() -> impl Iterator<Item = (SimDisk, Database, u64)> {
    let start = closed_disk(10);
    (0..40).map(move |step| {
        println!("with room for {step} steps");
        let disk = start.fork();
        let db = open(&disk);
        disk.set_capacity(Some(disk.used_bytes() + step * (8 << 10)));
        // Snapshots keep the replaced values from being freed, so the data file has to grow.
        let mut snapshots = Vec::new();
        let failure = |number| {
            snapshots.push(db.snapshot());
            Some((number - 1, SOLE.commit(&db, number..=number).err()?))
        };
        let (commits, error) = (11..10_000).find_map(failure).expect("a commit fails");
        assert_disk_full(&error);
        drop(snapshots);
        (disk, db, commits)
    })
}

#[test]
fn writes_fail_cleanly_and_reads_go_on() {
    for (_disk, db, mut commits) in filled() {
        assert_eq!(sound_commits(&db), commits);
        for _ in 0..5 {
            match SOLE.commit(&db, commits + 1..=commits + 1) {
                Ok(()) => commits += 1,
                Err(error) => assert_disk_full(&error),
            }
        }
        assert_eq!(sound_commits(&db), commits);
    }
}

#[test]
fn writes_succeed_once_there_is_room_again() {
    for (disk, db, commits) in filled() {
        disk.set_capacity(None);
        SOLE.commit(&db, commits + 1..=commits + 10).unwrap();
        testing::tidy(&db).unwrap();
        assert_eq!(sound_commits(&db), commits + 10);
        assert_eq!(sound_commits(&open(&after(Crash::PowerLoss, &disk))), commits + 10);
    }
}

#[test]
fn closing_or_crashing_on_a_full_disk_loses_nothing() {
    for (disk, db, commits) in filled() {
        let crashed = after(Crash::PowerLoss, &disk);
        db.close().unwrap_or_else(|error| assert_disk_full(&error));
        for disk in [disk, crashed] {
            assert_eq!(sound_commits(&open(&disk)), commits);
            disk.set_capacity(None);
            let db = open(&disk);
            SOLE.commit(&db, commits + 1..=commits + 1).unwrap();
            assert_eq!(sound_commits(&db), commits + 1);
        }
    }
}

#[test]
fn a_creation_that_runs_out_of_room_can_be_repeated() {
    let is_refused = |blocks: &u64| {
        let disk = new_disk(0);
        disk.set_capacity(Some(blocks * 4096));
        let Err(error) = options(&disk).create(DB) else { return false };
        assert_disk_full(&error);
        disk.set_capacity(None);
        let db = options(&disk).create(DB).unwrap();
        SOLE.commit(&db, 1..=1).unwrap();
        assert_eq!(sound_commits(&db), 1);
        true
    };
    assert!((0..1000).take_while(is_refused).count() > 2);
}
