//! There is one writer, beside any readers. Who cannot write recovers in private.

use std::path::PathBuf;

use buddydb::vfs::{Crash, Damage, SimDisk};
use buddydb::{Error, Options};

use crate::full_disk::assert_disk_full;
use crate::ledger::{SOLE, sound_commits};
use crate::support::*;

#[test]
fn a_writer_excludes_other_writers_and_readers_do_so_only_with_no_lease_to_take() {
    let disk = new_disk(0);
    let (writer, path) = (&options(&disk), DB);
    let reader = writer.clone().read_only(true);
    let is_locked_out = |options: &Options| matches!(options.open(path), Err(Error::Locked { .. }));

    let db = writer.create(path).unwrap();
    assert!(is_locked_out(writer) && !is_locked_out(&reader));
    db.close().unwrap();
    let leased = reader.open(path).unwrap();
    assert!(!is_locked_out(writer));
    drop(leased);

    // So it is in a database of the first release.
    let leases = disk.files().into_iter().filter(|path| path.to_string_lossy().contains("lease"));
    leases.for_each(|lease| disk.damage(lease, Damage::Remove).unwrap());
    let (first, second) = (reader.open(path).unwrap(), reader.open(path).unwrap());
    drop(first);
    assert!(matches!(writer.open(path), Err(Error::Locked { by_readers: true, .. })));
    drop(second);
    writer.open(path).unwrap();
}

/// A disk that needs redo and undo, with 30 commits.
fn crashed_disk() -> SimDisk {
    let disk = new_disk(0);
    let db = roomy_options(&disk).create(DB).unwrap();
    SOLE.commit(&db, 1..=30).unwrap();
    let mut tx = db.begin();
    SOLE.write(&mut tx, 31).unwrap();
    let _unfinished = apply_in_part(tx, 2);
    db.sync().unwrap();
    after(Crash::PowerLoss, &disk)
}

fn all_files(disk: &SimDisk) -> Vec<(Vec<u8>, PathBuf)> {
    disk.files().into_iter().map(|path| (disk.contents(&path).unwrap(), path)).collect()
}

#[test]
fn a_read_only_open_recovers_without_changing_a_file() {
    let disk = crashed_disk();
    let before = all_files(&disk);
    let db = options(&disk).read_only(true).open(DB).unwrap();
    assert_eq!((sound_commits(&db), db.recovery().unwrap().undone_commits), (30, 1));
    assert!(matches!(SOLE.commit(&db, 31..=31), Err(Error::ReadOnly)));
    db.close().unwrap();
    assert!(all_files(&disk) == before);
}

#[test]
fn an_open_on_a_full_disk_recovers_for_reading() {
    let (crashed, mut refusals) = (crashed_disk(), 0);
    // The reserve would give it the room.
    crashed.damage("db/reserve", Damage::Remove).unwrap();
    for room_kib in (0..160).step_by(8) {
        println!("with {room_kib} KiB of room");
        let disk = crashed.fork();
        disk.set_capacity(Some(disk.used_bytes() + (room_kib << 10)));
        let db = open(&disk);
        assert_eq!(sound_commits(&db), 30);
        if let Err(Error::Halted { cause, .. }) = db.checkpoint() {
            assert_disk_full(&cause);
            assert!(matches!(SOLE.commit(&db, 31..=31), Err(Error::Halted { .. })));
            assert!(matches!(options(&disk).open(DB), Err(Error::Locked { .. })));
            refusals += 1;
        }
        drop(db);

        disk.set_capacity(None);
        let db = open(&disk);
        SOLE.commit(&db, 31..=31).unwrap();
        assert_eq!(sound_commits(&db), 31);
    }
    assert!(refusals > 1);
}
