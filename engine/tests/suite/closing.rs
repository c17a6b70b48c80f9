//! Calls that are under way when the database closes.

use std::time::Duration;

use buddydb::testing::SteppedCommit;
use buddydb::vfs::CallKind;
use buddydb::{Database, Error, Result, Space, Table, testing};
use hooked_vfs::Hooked;

use crate::support::{assert_sound, key, tiny, with_table};

#[test]
fn a_paused_query_does_not_take_the_trimmed_file_for_a_damaged_one() {
    let db = testing::deterministic(tiny(512).cache_bytes(0), 1).create("db").unwrap();
    let table = db.create_spatial_table("points", Space::planar(1)).unwrap();
    db.transact(|tx| (0..4000).try_for_each(|row| tx.put_at(&table, key(row), [row as f64], "")))
        .unwrap();
    testing::tidy(&db).unwrap();
    // The older snapshot keeps the ghosts, so that it is the close that frees their pages.
    let before = db.snapshot();
    db.transact(|tx| tx.delete_range(&table, key(2)..)).unwrap();
    let now = db.snapshot();
    let (mut rows, mut hits) = (now.range(&table, ..), now.window(&table, [0.0], [4000.0]));
    let (mut nearest, mut pairs) = (now.nearest(&table, [0.0]), now.join(&table, &table));
    rows.next().zip(hits.next()).zip(nearest.next()).zip(pairs.next()).map(drop).unwrap();
    drop(before);
    db.close().unwrap();

    let outcomes: [Result<()>; 4] = [
        rows.try_for_each(|row| row.map(drop)),
        hits.try_for_each(|hit| hit.map(drop)),
        nearest.try_for_each(|neighbour| neighbour.map(drop)),
        pairs.try_for_each(|pair| pair.map(drop)),
    ];
    let is_right = |outcome| matches!(outcome, &Ok(()) | &Err(Error::Closed));
    assert!(outcomes.iter().all(is_right), "{outcomes:#?}");
}

/// Closes the database while `call` is stalled in a write to `file`, and has the next owner
/// change every row.
fn hand_over_during(file: &'static str, keep_log: bool, call: impl Fn(&Database) + Sync) {
    let (vfs, rows) = (Hooked::default(), 0..60);
    let options = testing::deterministic(tiny(512).cache_bytes(0).vfs(vfs.clone()), 1);
    let fill = |db: &Database, table: &Table, byte| {
        db.transact(|tx| rows.clone().try_for_each(|row| tx.put(table, key(row), [byte; 40])))
    };
    let (db, table) = with_table(options.clone().keep_log(keep_log));
    fill(&db, &table, 1).unwrap();
    let (arrival, release) = vfs.stall(CallKind::Write, file);
    std::thread::scope(|scope| {
        scope.spawn(|| call(&db));
        arrival.recv_timeout(Duration::from_secs(60)).expect("the call writes to the file");
        db.clone().close().unwrap();
        let (next, table) = with_table(options.clone());
        fill(&next, &table, 2).and(next.close()).unwrap();
        drop(release);
    });

    let (db, table) = with_table(options);
    rows.for_each(|row| assert_eq!(table.get(key(row)).unwrap().unwrap(), [2; 40]));
    assert_sound(&db);
}

#[test]
fn a_checkpoint_under_way_never_writes_into_the_next_owners_files() {
    for keep_log in [false, true] {
        hand_over_during("control.new", keep_log, |db| drop(db.checkpoint()));
    }
}

#[test]
fn a_write_back_under_way_never_writes_into_the_next_owners_files() {
    for keep_log in [false, true] {
        hand_over_during("data", keep_log, |db| drop(testing::step(db, testing::Job::Clean)));
    }
}

/// Halts and closes the database while a large commit is stalled in `call`. The close cannot wait
/// for that commit to end, since it never will. Says whether it waited for the call.
fn hand_over_halted_during(call: CallKind, file: &'static str) -> bool {
    let (vfs, rows) = (Hooked::default(), 0..60);
    // With so large a cache, the commit neither spills nor writes pages back.
    let options = tiny(512).cache_bytes(8 << 20).keep_log(true).vfs(vfs.clone());
    let options = testing::deterministic(options, 1);
    let (db, table) = with_table(options.clone());
    let mut tx = db.begin();
    tx.put(&table, "other", "").unwrap();
    let mut failing = SteppedCommit::new(tx).unwrap();
    failing.step(1).unwrap();
    let (arrival, release) = vfs.stall(call, file);
    let has_waited = std::thread::scope(|scope| {
        let large = scope.spawn(|| table.put("large", vec![1; 100_000]));
        arrival.recv_timeout(Duration::from_secs(60)).expect("the commit makes the call");
        drop(failing);
        db.clone().close().unwrap_err();
        let (next, table) = with_table(options.clone());
        rows.clone().try_for_each(|row| table.put(key(row), [2; 40])).and(next.close()).unwrap();
        let has_waited = release.send(()).is_err();
        large.join().unwrap().unwrap_err();
        has_waited
    });

    let (db, table) = with_table(options);
    rows.for_each(|row| assert_eq!(table.get(key(row)).unwrap().unwrap(), [2; 40]));
    assert_sound(&db);
    has_waited
}

#[test]
fn a_commit_that_outlives_a_halt_never_blanks_the_next_owners_log() {
    assert!(hand_over_halted_during(CallKind::Write, "log.new"));
}

#[test]
fn a_commit_that_outlives_a_halt_never_resizes_the_next_owners_data_file() {
    assert!(hand_over_halted_during(CallKind::Allocate, "data"));
}

#[test]
fn a_bulk_load_takes_no_row_after_the_close() {
    let db = tiny(512).in_memory().unwrap();
    let mut load = db.bulk_load("rows").unwrap();
    db.close().unwrap();
    assert!(matches!(load.put("key", ""), Err(Error::Closed)));
    assert!(matches!(load.finish(), Err(Error::Closed)));
}
