//! After a failure that leaves the disk in doubt, nothing is acknowledged until a reopen.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use buddydb::testing::Progress;
use buddydb::vfs::{Call, CallKind, Crash, SimDisk};
use buddydb::{Database, Durability, Error};
use hooked_vfs::Hooked;

use crate::ledger::{ROWS, SOLE, read_commits, sound_commits};
use crate::support::*;

/// Asserts that the database refuses everything, though the disk now works, and then closes it.
fn assert_halted(disk: &SimDisk, db: Database) {
    let calls = trace(disk, || {
        for level in [Durability::Synced, Durability::Written, Durability::Deferred] {
            let commit = db.transact(|tx| {
                tx.set_durability(level);
                tx.create_table("too late").map(drop)
            });
            assert!(commit.is_err(), "a {level:?} commit was acknowledged");
        }
        assert!(matches!(db.sync(), Err(Error::Halted { .. })));
        assert!(matches!(db.checkpoint(), Err(Error::Halted { .. })));
        assert!(matches!(db.close(), Err(Error::Halted { .. })));
    });
    let changes_the_disk = |call: &&Call| matches!(call.kind, CallKind::Write | CallKind::Sync);
    assert_eq!(calls.iter().find(changes_the_disk), None);
}

/// Fails each call that `is_chosen` picks from a run, one in each repetition of it.
fn assert_halts_at(is_chosen: impl Fn(&Call) -> bool) {
    let (start, rehearsal) = (closed_disk(5), closed_disk(5));
    let db = open(&rehearsal);
    let calls = trace(&rehearsal, || SOLE.commit(&db, 6..=70).unwrap());
    let chosen: Vec<u64> =
        (0..).zip(&calls).filter(|(_, call)| is_chosen(call)).map(|(at, _)| at).collect();
    assert!(chosen.len() >= 2);

    for &call in chosen.iter().step_by(chosen.len().div_ceil(25)) {
        println!("failing call {call}");
        let disk = start.fork();
        let db = open(&disk);
        disk.fail_after(call);
        let mut failure = None;
        let calls = trace(&disk, || failure = Some(SOLE.commit_until_failure(&db, 6)));
        let (acknowledged, error) = failure.unwrap();
        let mut later = calls.iter().skip_while(|call| !call.failed).skip(1);
        assert_eq!(later.find(|call| call.kind == CallKind::Sync), None, "a sync is not retried");
        assert_halted(&disk, db);

        let in_doubt = u64::from(matches!(error, Error::OutcomeUnknown { .. }));
        for disk in [after(Crash::PowerLoss, &disk), disk] {
            let db = open(&disk);
            let found = sound_commits(&db);
            assert!((acknowledged..=acknowledged + in_doubt).contains(&found), "{found}: {error}");
            SOLE.commit(&db, found + 1..=found + 1).unwrap();
            assert_eq!(sound_commits(&open(&synced_part(&disk))), found + 1);
        }
    }
}

#[test]
fn a_failed_write_of_the_log_halts() {
    assert_halts_at(|call| call.kind == CallKind::Write && is_segment(&call.path));
}

#[test]
fn a_failed_sync_of_the_log_halts_and_is_not_retried() {
    assert_halts_at(|call| call.kind == CallKind::Sync && is_segment(&call.path));
}

#[test]
fn a_failed_sync_of_the_data_file_halts_and_is_not_retried() {
    assert_halts_at(|call| call.kind == CallKind::Sync && call.path == Path::new(DATA));
}

#[test]
fn a_failed_undo_halts_and_recovery_finishes_it() {
    let (disk, reads_fail) = (closed_disk(60), Arc::new(AtomicBool::new(false)));
    let (failing, is_armed) = (disk.clone(), Arc::clone(&reads_fail));
    let vfs = Hooked::new(&disk, move |call| {
        if call.kind == CallKind::Read && is_armed.load(Ordering::SeqCst) {
            failing.fail_after(0);
        }
    });
    let db = options(&disk).vfs(vfs).open(DB).unwrap();
    let (rows, mut tx) = (db.open_table(ROWS).unwrap(), db.begin());
    (0..200).for_each(|key| tx.put(&rows, format!("{key:04}/0"), "never committed").unwrap());
    let mut commit = apply_in_part(tx, 3);

    // The commit cannot read its next leaf, nor the undo its log.
    reads_fail.store(true, Ordering::SeqCst);
    let outcome = std::iter::repeat_with(|| commit.step(1));
    let outcome = outcome.take(1000).find(|step| !matches!(step, Ok(Progress::Advanced)));
    assert!(matches!(outcome, Some(Err(Error::Io { .. }))), "{outcome:?}");
    reads_fail.store(false, Ordering::SeqCst);

    assert_eq!(read_commits(&db).unwrap(), 60, "readers see nothing of it");
    assert_halted(&disk, db);
    let db = open(&disk);
    assert_eq!((sound_commits(&db), db.recovery().unwrap().undone_commits), (60, 1));
}
