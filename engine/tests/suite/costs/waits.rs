//! Who waits for whom. A call that must not wait is made while the other is stopped half-way.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use buddydb::testing::{self, Progress, SteppedCommit};
use buddydb::vfs::CallKind;
use buddydb::{Database, Durability, Error, Space, Table, Transaction};
use hooked_vfs::Hooked;

use super::{fill, pages, roomy};
use crate::scene::drive;
use crate::support::{assert_fails, assert_sound, key, tiny, with_table};

const LARGE: u64 = 10_000;

fn stepped(
    db: &Database,
    write: impl FnOnce(&mut Transaction) -> buddydb::Result<()>,
) -> SteppedCommit {
    let mut tx = db.begin();
    write(&mut tx).unwrap();
    SteppedCommit::new(tx).unwrap()
}

#[track_caller]
fn assert_never_waits(mut commit: SteppedCommit) {
    drive(&mut commit, usize::MAX).expect("it waits for another commit").unwrap();
}

#[test]
fn a_commit_passes_a_large_one_unless_they_share_a_table() {
    for deletes in [false, true] {
        let (db, table) = with_table(roomy());
        let other = db.create_table("other").unwrap();
        fill(&db, &table, 0..if deletes { LARGE } else { 0 });
        let rows = || db.snapshot().range(&table, ..).count() as u64;
        let before = rows();
        let mut large = stepped(&db, |tx| match deletes {
            true => (0..LARGE).try_for_each(|row| tx.delete(&table, key(row))),
            false => (0..LARGE).try_for_each(|row| tx.put(&table, key(row), "")),
        });
        let mut reader =
            stepped(&db, |tx| tx.get(&table, key(0)).and(tx.put(&other, "reader", "")));

        assert!(drive(&mut large, 100).is_none());
        for round in 0..100 {
            assert_eq!(large.step(50).unwrap(), Progress::Advanced);
            assert_never_waits(stepped(&db, |tx| tx.put(&other, key(round), "")));
            assert_eq!(reader.step(1).unwrap(), Progress::Blocked);
        }
        assert_never_waits(stepped(&db, |tx| tx.create_table("new").map(drop)));
        assert_eq!((rows(), db.snapshot().count(&other, ..).unwrap()), (before, 100));

        assert_never_waits(large);
        assert_eq!(rows(), LARGE - before);
        assert_fails!(drive(&mut reader, usize::MAX).unwrap(), Error::Conflict);
        assert_sound(&db);
    }
}

#[test]
fn large_commits_to_one_table_are_applied_side_by_side() {
    let (db, table) = with_table(roomy());
    let [mut first, mut second] = [0, 1].map(|half| {
        stepped(&db, |tx| (0..LARGE).try_for_each(|row| tx.put(&table, key(2 * row + half), "")))
    });
    for _ in 0..100 {
        assert_eq!([first.step(50).unwrap(), second.step(50).unwrap()], [Progress::Advanced; 2]);
    }
    [first, second].into_iter().for_each(assert_never_waits);
    assert_eq!(db.snapshot().count(&table, ..).unwrap(), 2 * LARGE);
}

#[test]
fn a_large_commit_that_has_ended_is_not_kept_waiting_by_ever_more_lesser_ones() {
    let db = testing::large_commit(roomy(), 10).create("db").unwrap();
    let [mut great, mut lesser, mut latecomer] =
        [("a", LARGE), ("b", 10), ("c", 10)].map(|(name, rows)| {
            let table = db.create_table(name).unwrap();
            stepped(&db, |tx| (0..rows).try_for_each(|row| tx.put(&table, key(row), "")))
        });
    assert!(drive(&mut great, 1).is_none() && drive(&mut lesser, 1).is_none());
    assert!(drive(&mut great, usize::MAX).is_none() && drive(&mut latecomer, 1).is_none());
    [lesser, great, latecomer].into_iter().for_each(assert_never_waits);
}

fn grid(db: &Database) -> buddydb::SpatialTable {
    let mut load = db.bulk_load_spatial("grid", Space::planar(2)).unwrap();
    (0..LARGE).for_each(|row| {
        load.put_at(key(row), [(row / 100) as f64, (row % 100) as f64], "").unwrap()
    });
    load.finish().unwrap()
}

#[test]
fn validation_costs_what_was_really_read() {
    let (db, table) = with_table(roomy());
    let grid = grid(&db);
    let commit = stepped(&db, |tx| {
        for window in 0..100 {
            tx.window(&grid, [-f64::from(window); 2], [1000.0; 2]).next().unwrap()?;
        }
        tx.put(&table, "key", "")
    });
    grid.put_at("one more", [50.5, 50.5], "").unwrap();
    let cost = pages(&db, || assert_never_waits(commit));
    assert!(cost < 120, "{cost} pages");
}

#[test]
fn a_long_validation_holds_up_nobody_and_misses_nothing() {
    for (x, is_read) in [(500.0, false), (50.5, true)] {
        let (db, table) = with_table(roomy());
        let grid = grid(&db);
        let mut commit = stepped(&db, |tx| {
            assert_eq!(tx.window(&grid, [0.0; 2], [100.0; 2]).count() as u64, LARGE);
            tx.put(&table, "key", "")
        });
        grid.put_at("far", [-500.0, 0.0], "").unwrap();
        assert!(pages(&db, || assert!(drive(&mut commit, 2).is_none())) > 300);
        assert_eq!(commit.stamp(), None);

        assert_never_waits(stepped(&db, |tx| tx.put_at(&grid, "late", [x, 50.5], "")));
        let finish = || assert_eq!(drive(&mut commit, usize::MAX).unwrap().is_err(), is_read);
        assert!(pages(&db, finish) < 10);
    }
}

/// Stops the next such call on `file`, after `skipped` of them, until the sender is dropped.
fn stop_at(
    vfs: &Hooked,
    kind: CallKind,
    file: &'static str,
    skipped: usize,
) -> (Receiver<()>, Sender<()>) {
    let ((arrived, arrival), (release, go_on)) = (channel(), channel());
    let state = Arc::new(Mutex::new((skipped, Some(go_on))));
    vfs.set(move |call| {
        if call.kind == kind && call.path.ends_with(file) {
            let mut state = state.lock().unwrap();
            let (is_due, left) = (state.0 == 0, state.0.saturating_sub(1));
            state.0 = left;
            let go_on = state.1.take_if(|_| is_due);
            drop(state);
            go_on.map(|go_on| (arrived.send(()), go_on.recv()));
        }
    });
    (arrival, release)
}

/// Runs `quick` to its end while `slow` is stopped. The deadlines only turn a hang into a failure.
fn assert_overtakes(
    (arrival, release): (Receiver<()>, Sender<()>),
    slow: impl FnOnce() + Send,
    quick: impl FnOnce() + Send,
) {
    let ((done, is_done), deadline) = (channel(), Duration::from_secs(60));
    thread::scope(|scope| {
        let _release = release;
        scope.spawn(slow);
        arrival.recv_timeout(deadline).expect("the slow call is never stopped");
        scope.spawn(move || {
            quick();
            done.send(())
        });
        is_done.recv_timeout(deadline).expect("the quick call waits for the slow one");
    });
}

/// Enough to split leaves, and to allocate and free large values.
fn churn(table: &Table) {
    (0..300).for_each(|row| table.put(key(row % 100), vec![0; 10 * row as usize]).unwrap());
}

#[test]
fn writers_go_on_while_another_table_is_checked_or_measured() {
    for is_check in [true, false] {
        let vfs = Hooked::default();
        let options = roomy().vfs(vfs.clone());
        let (db, table) = with_table(options.clone());
        fill(&db, &table, 0..LARGE);
        ["before", "with it"].iter().for_each(|name| churn(&db.create_table(name).unwrap()));
        db.close().unwrap();

        let db = options.open("db").unwrap();
        let [table, before, after] =
            ["table", "before", "with it"].map(|name| db.open_table(name).unwrap());
        let look = || {
            let reads = db.stats().pages_read;
            let stats = match is_check {
                true => Some(db.check().unwrap())
                    .filter(|report| report.is_ok())
                    .unwrap()
                    .tables
                    .remove(1),
                false => db.table_stats(&table).unwrap(),
            };
            assert_eq!(stats.rows.records, LARGE);
            assert!(db.stats().pages_read > reads + 100);
        };
        let _ = (db.table_stats(&before).unwrap(), db.table_stats(&after).unwrap());
        assert_overtakes(stop_at(&vfs, CallKind::Read, "data", 100), look, || {
            [&before, &after].into_iter().for_each(churn);
            db.create_table("new").unwrap().put("key", "").unwrap();
        });
        assert_sound(&db);
    }
}

#[test]
fn a_table_is_dropped_and_freed_in_the_middle_of_a_bulk_load() {
    let vfs = Hooked::default();
    let (db, table) = with_table(testing::spill_bytes(roomy().vfs(vfs.clone()), 16 << 10));
    fill(&db, &db.create_table("dropped").unwrap(), 0..200);
    let stack = |name| {
        let mut load = db.bulk_load_spatial(name, Space::planar(2)).unwrap();
        (0..LARGE).for_each(|row| load.put_at(key(row), [1.0, 1.0], "").unwrap());
        load
    };
    // A load's last reads of what it spilled are those of the one step that inserts all the places.
    let (rehearsal, load, reads) = (stack("rehearsal"), stack("stack"), Arc::new(Mutex::new(0)));
    let counter = Arc::clone(&reads);
    vfs.set(move |call| {
        *counter.lock().unwrap() +=
            usize::from(call.kind == CallKind::Read && call.path.ends_with("temporary"))
    });
    rehearsal.finish().unwrap();
    let stop = stop_at(&vfs, CallKind::Read, "temporary", *reads.lock().unwrap() - 2);
    assert_overtakes(
        stop,
        || drop(load.finish().unwrap()),
        || {
            db.drop_table("dropped").and(testing::tidy(&db)).unwrap();
            churn(&table);
        },
    );
    assert_sound(&db);
}

#[test]
fn commits_after_a_large_load_do_not_wait_for_its_checkpoint() {
    let vfs = Hooked::default();
    let options = tiny(4096).vfs(vfs.clone()).cache_bytes(32 << 20).checkpoint_bytes(1 << 20);
    let (db, table) = with_table(options.durability(Durability::Synced));
    let load = || {
        db.transact(|tx| (0..LARGE).try_for_each(|row| tx.put(&table, key(row), [0; 500])))
            .unwrap();
    };
    let (checkpoints, (loaded, is_loaded)) = (db.stats().checkpoints, channel());
    let table = &table;
    assert_overtakes(
        stop_at(&vfs, CallKind::Write, "control.new", 0),
        || {
            load();
            loaded.send(()).unwrap();
        },
        || {
            { is_loaded }.recv().unwrap();
            (0..1000).for_each(|row| table.put(key(row), "").unwrap());
            assert_eq!(db.stats().checkpoints, checkpoints);
        },
    );
    assert_sound(&db);
}
