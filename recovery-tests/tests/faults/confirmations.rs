//! What a call confirms stays true after a power loss, even if the call wrote nothing.

use buddydb::vfs::{CallKind, Crash, SimDisk};
use buddydb::{Database, Durability, Report, Reported, Result, Space, Transaction};

use crate::ledger::{SOLE, sound_commits};
use crate::support::*;

fn report(time: f64) -> Report {
    Report::new(time, [0.0, 0.0], [1.0, 1.0])
}

fn new_database(disk: &SimDisk) -> Database {
    let db = roomy_options(disk).page_bytes(4096).create(DB).unwrap();
    db.create_table("rows").unwrap().put("old", "").unwrap();
    let boats = db.create_moving_table("boats", Space::planar(2)).unwrap();
    boats.report("Ada", &report(1.0), "").unwrap();
    db
}

fn defer(db: &Database, change: impl Fn(&mut Transaction) -> Result<()>) {
    let mut tx = db.begin();
    tx.set_durability(Durability::Deferred);
    change(&mut tx).and_then(|()| tx.commit()).unwrap();
}

/// Makes `change` with no sync, has `confirm` find it done, and loses power.
fn assert_survives(
    change: impl Fn(&mut Transaction) -> Result<()>,
    confirm: impl Fn(&Database) -> Result<()>,
    is_done: impl Fn(&Database) -> Result<bool>,
) {
    let disk = new_disk(0);
    let db = new_database(&disk);
    defer(&db, change);
    assert!(!is_done(&open(&synced_part(&disk))).unwrap());
    confirm(&db).unwrap();
    assert!(is_done(&open(&synced_part(&disk))).unwrap());
}

#[test]
fn creating_a_table_that_is_there_makes_it_durable() {
    assert_survives(
        |tx| tx.create_table("new").map(drop),
        |db| db.create_table("new").map(drop),
        |db| Ok(db.open_table("new").is_ok()),
    );
}

#[test]
fn finding_a_row_gone_makes_its_deletion_durable() {
    let confirmations: [fn(&Database) -> Result<()>; 3] = [
        |db| db.transact(|tx| tx.delete_range(&tx.open_table("rows")?, ..).map(drop)),
        |db| db.open_table("rows")?.compare_and_swap("old", Some(b""), None).map(drop),
        |db| db.transact(|tx| tx.get(&tx.open_table("rows")?, "old").map(drop)),
    ];
    for confirm in confirmations {
        assert_survives(
            |tx| tx.delete(&tx.open_table("rows")?, "old"),
            confirm,
            |db| Ok(db.open_table("rows")?.get("old")?.is_none()),
        );
    }
}

#[test]
fn an_outdated_report_and_an_empty_expiry_make_the_later_report_durable() {
    let confirmations: [fn(&Database) -> Result<()>; 2] = [
        |db| {
            let outcome = db.open_moving_table("boats")?.report("Ada", &report(5.0), "");
            outcome.map(|outcome| assert_eq!(outcome, Reported::Outdated))
        },
        |db| db.open_moving_table("boats")?.expire(5.0).map(|removed| assert_eq!(removed, 0)),
    ];
    for confirm in confirmations {
        assert_survives(
            |tx| tx.report(&tx.open_moving_table("boats")?, "Ada", &report(9.0), "").map(drop),
            confirm,
            |db| Ok(db.open_moving_table("boats")?.row("Ada")?.unwrap().report == Some(report(9.0))),
        );
    }
}

#[test]
fn an_empty_commit_does_no_more_than_its_durability_needs() {
    let disk = new_disk(0);
    let db = new_database(&disk);
    let calls_of = |durability| {
        let mut tx = db.begin();
        tx.set_durability(durability);
        let calls = trace(&disk, || tx.commit().unwrap());
        calls.iter().map(|call| call.kind).collect::<Vec<_>>()
    };
    assert_eq!(calls_of(Durability::Synced), []);
    defer(&db, |tx| tx.create_table("new").map(drop));
    assert_eq!(calls_of(Durability::Deferred), []);
    assert_eq!(calls_of(Durability::Written), [CallKind::Write]);
    assert!(open(&after(Crash::Kill, &disk)).open_table("new").is_ok());
}

#[test]
fn what_a_read_only_open_shows_after_a_kill_survives_a_power_loss() {
    for commits in [1, 5, 60] {
        let disk = new_disk(0);
        let db = roomy_options(&disk).durability(Durability::Written).create(DB).unwrap();
        SOLE.commit(&db, 1..=commits).unwrap();
        let killed = after(Crash::Kill, &disk);
        assert!(sound_commits(&open(&synced_part(&killed))) < commits);

        assert_eq!(sound_commits(&options(&killed).read_only(true).open(DB).unwrap()), commits);
        assert_eq!(sound_commits(&open(&synced_part(&killed))), commits);
    }
}

#[test]
fn commits_after_a_close_that_was_cut_short_are_not_taken_for_a_clean_close() {
    for calls in 0..40 {
        let disk = closed_disk(3);
        let db = open(&disk);
        db.create_table("rows").unwrap();
        disk.crash_after(calls, Crash::Kill);
        let _ = db.close();

        let disk = after(Crash::Kill, &disk);
        let db = open(&disk);
        db.open_table("rows").unwrap().put("late", "").unwrap();
        let disk = after(Crash::Kill, &disk);
        let db = open(&disk);
        assert!(db.recovery().is_some(), "after {calls} calls");
        db.checkpoint().unwrap();
        assert!(
            open(&synced_part(&disk)).open_table("rows").unwrap().get("late").unwrap().is_some()
        );
    }
}
