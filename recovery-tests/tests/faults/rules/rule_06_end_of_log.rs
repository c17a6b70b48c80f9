//! A torn tail is cut off, but damage before a proven sync is an error.

use std::path::Path;

use buddydb::Durability;
use buddydb::vfs::{Call, CallKind, Crash, Damage, SimDisk};

use crate::ledger::{SOLE, read_commits, sound_commits};
use crate::support::*;

const COMMITS: u64 = 30;

/// A killed database with all its commits in the log, and the first write of each.
fn killed(durability: Durability) -> (SimDisk, Vec<Call>) {
    let disk = new_disk(0);
    let db = roomy_options(&disk).durability(durability).create(DB).unwrap();
    let writes = (1..=COMMITS).map(|number| {
        let calls = trace(&disk, || SOLE.commit(&db, number..=number).unwrap());
        on_log(&calls, CallKind::Write).next().unwrap().clone()
    });
    let writes = writes.collect();
    (after(Crash::Kill, &disk), writes)
}

fn damaged(disk: &SimDisk, file: &Path, damage: Damage) -> SimDisk {
    println!("{damage:?} in {}", file.display());
    let copy = disk.fork();
    copy.damage(file, damage).unwrap();
    copy
}

#[test]
fn a_torn_tail_is_cut_off_and_stays_cut() {
    let (intact, writes) = killed(Durability::Written);
    for (whole, write) in (0..).zip(&writes).filter(|(_, write)| write.length > 40) {
        let tear = Damage::Zero { offset: write.offset + 16, length: 24 };
        let disk = damaged(&intact, &write.path, tear);
        let db = open(&disk);
        assert!(db.recovery().unwrap().cut_bytes > 0);
        assert_eq!(sound_commits(&db), whole);

        // The same commit again ends where the old one did, just before the records that were cut.
        SOLE.commit(&db, whole + 1..=whole + 1).unwrap();
        assert_eq!(sound_commits(&open(&after(Crash::Kill, &disk))), whole + 1);
    }
}

#[test]
fn damage_before_a_sync_that_later_records_prove_is_an_error() {
    let (intact, writes) = killed(Durability::Synced);
    for write in &writes[..writes.len() - 1] {
        let offset = write.offset;
        for damage in [
            Damage::FlipBit { offset: offset + 5, bit: 0 },
            Damage::FlipBit { offset: offset + 20, bit: 0 },
            Damage::Zero { offset, length: LOG_BLOCK_BYTES as usize },
        ] {
            let error = options(&damaged(&intact, &write.path, damage)).open(DB).unwrap_err();
            assert_eq!(blamed(&error).0, write.path);
        }
    }
}

#[test]
fn a_missing_segment_is_an_error_even_if_it_is_the_last() {
    let (intact, mut writes) = killed(Durability::Synced);
    writes.dedup_by(|a, b| a.path == b.path);
    assert!(writes.len() > 2);
    for write in writes {
        let disk = damaged(&intact, &write.path, Damage::Remove);
        let error = options(&disk).open(DB).unwrap_err();
        assert!(blamed(&error).0.starts_with(DB) && error.to_string().contains("missing"));
    }
}

#[test]
fn after_a_clean_close_no_damage_to_the_log_passes_for_a_torn_tail() {
    let intact = closed_disk(COMMITS);
    let segment = segments(&intact).remove(0);
    let bytes = file_bytes(&intact, &segment);
    let header = Damage::FlipBit { offset: 14, bit: 0 };
    for damage in [header, Damage::Truncate(bytes - 1), Damage::Remove] {
        let error = options(&damaged(&intact, &segment, damage)).open(DB).unwrap_err();
        assert!(blamed(&error).0.starts_with(DB));
    }
    // No commit depends on the rest.
    let body = Damage::Misplace { from: 0, to: LOG_BLOCK_BYTES, length: 4096 };
    let db = open(&damaged(&intact, &segment, body));
    assert_eq!((sound_commits(&db), db.recovery()), (COMMITS, None));
}

#[test]
fn damage_past_the_last_proven_sync_gives_an_earlier_state_and_is_reported() {
    let (intact, writes) = killed(Durability::Synced);
    let last = writes.last().unwrap();
    for offset in last.offset..last.offset + 40 {
        let db = open(&damaged(&intact, &last.path, Damage::FlipBit { offset, bit: 3 }));
        assert_eq!(sound_commits(&db), COMMITS - 1);
        assert!(db.recovery().unwrap().cut_bytes > 0);
    }
}

#[test]
fn the_log_that_a_written_page_depends_on_is_never_cut() {
    let disk = closed_disk(COMMITS);
    let db = roomy_options(&disk).durability(Durability::Deferred).open(DB).unwrap();
    SOLE.commit(&db, COMMITS + 1..=COMMITS + 1).unwrap();
    let before = disk.fork();
    let calls = trace(&disk, || db.checkpoint().unwrap());
    let first = on_log(&calls, CallKind::Write).next().unwrap();

    // The checkpoint has written its pages, but has not yet replaced the control file.
    disk.damage(CONTROL, Damage::Replace(before.contents(CONTROL).unwrap())).unwrap();
    let disk = damaged(&disk, &first.path, Damage::FlipBit { offset: first.offset + 20, bit: 0 });
    let error = options(&disk).open(DB).and_then(|db| read_commits(&db)).unwrap_err();
    assert_eq!(blamed(&error).0, first.path, "{error}");
}

#[test]
fn once_the_database_has_been_idle_no_zeroed_block_drops_a_commit_in_silence() {
    let disk = new_disk(0);
    let db = buddydb::Options::new().vfs(disk.clone()).create(DB).unwrap();
    let table = db.create_table("table").unwrap();
    let calls = trace(&disk, || table.put("last", "acknowledged").unwrap());
    let write = on_log(&calls, CallKind::Write).last().unwrap();
    let reopen_with_zeros = |offset| {
        let zeros = Damage::Zero { offset, length: LOG_BLOCK_BYTES as usize };
        options(&damaged(&synced_part(&disk), &write.path, zeros)).open(DB)
    };
    // The deadline only turns a hang into a failure.
    let mut attempts = (0..6000).map(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        reopen_with_zeros(write.offset).map(drop)
    });
    let error = attempts.find_map(Result::err).expect("the loss is reported");
    assert_eq!(blamed(&error).0, write.path);

    // The last block now holds only the proof.
    let reopened = reopen_with_zeros(write.offset + LOG_BLOCK_BYTES).unwrap();
    assert!(reopened.open_table("table").unwrap().get("last").unwrap().is_some());
}
