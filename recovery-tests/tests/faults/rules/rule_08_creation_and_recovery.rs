//! Creation and recovery survive a crash at any point, and a full disk is a clean error.

use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Error, Result};

use crate::full_disk::assert_disk_full;
use crate::ledger::{ROWS, SOLE, read_commits, sound_commits};
use crate::support::*;

#[test]
fn a_crash_in_creation_leaves_a_whole_database_or_none() {
    let create = |disk: &SimDisk| SOLE.commit(&options(disk).create(DB)?, 1..=1);
    crash_at_every_call(&new_disk(0), create, |disk, outcome: Result<()>| {
        for disk in [&after(Crash::PowerLoss, disk), disk] {
            match options(disk).open(DB) {
                Ok(db) => assert!(sound_commits(&db) >= u64::from(outcome.is_ok())),
                Err(error) => assert!(matches!(error, Error::NotFound { .. }) && outcome.is_err()),
            }
            let db = options(disk).create(DB).unwrap();
            SOLE.commit(&db, 1..=2).unwrap();
            assert_eq!(sound_commits(&db), 2);
        }
    });
}

#[test]
fn a_crash_in_recovery_changes_nothing_of_its_result() {
    let disk = closed_disk(10);
    let db = options(&disk).checkpoint_bytes(NEVER).open(DB).unwrap();
    SOLE.commit(&db, 11..=25).unwrap();
    let mut tx = db.begin();
    SOLE.write(&mut tx, 26).unwrap();
    SOLE.write(&mut tx, 27).unwrap();
    let _unfinished = apply_in_part(tx, 6);
    db.sync().unwrap();
    let crashed = after(Crash::PowerLoss, &disk);
    assert_eq!(open(&crashed.fork()).recovery().unwrap().undone_commits, 1);

    let recover = |disk: &SimDisk| drop(options(disk).open(DB));
    crash_at_every_call(&crashed, recover, |disk, ()| assert_eq!(sound_commits(&open(disk)), 25));
}

#[test]
fn a_full_disk_leaves_room_to_undo_and_frames_to_read_with() {
    for room_kib in (0..200).step_by(20) {
        println!("with {room_kib} KiB of room");
        let disk = closed_disk(60);
        let db = options(&disk).checkpoint_bytes(NEVER).open(DB).unwrap();
        let (rows, mut tx) = (db.open_table(ROWS).unwrap(), db.begin());
        (0..10_000).for_each(|key| tx.put(&rows, format!("{key:04}/0"), [7; 40]).unwrap());

        disk.set_capacity(Some(disk.used_bytes() + (room_kib << 10)));
        assert_disk_full(&tx.commit().unwrap_err());
        assert!(db.stats().data_bytes > (db.stats().cache_pages * PAGE_BYTES) as u64);
        assert_eq!(read_commits(&db).unwrap(), 60);

        // The room that is kept undoes a small commit. A large one may be left to recovery.
        disk.set_capacity(None);
        let db = match SOLE.commit(&db, 61..=61) {
            Err(Error::Halted { .. }) if room_kib > 0 => {
                db.close().unwrap_err();
                let db = open(&disk);
                SOLE.commit(&db, 61..=61).unwrap();
                db
            }
            outcome => outcome.map(|()| db).unwrap(),
        };
        assert_eq!(sound_commits(&db), 61);
    }
}
