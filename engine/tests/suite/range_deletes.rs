//! Many rows are deleted by one range tombstone, which behaves as deleting each of them would.

use std::collections::BTreeMap;
use std::ops::Range;

use buddydb::testing::Job;
use buddydb::vfs::{Crash, SimDisk};
use buddydb::{Database, Error, Isolation, Options, Table, Transaction, View, testing};
use fastrand::Rng;

use crate::support::{
    ISOLATIONS, assert_fails, assert_sound, key, number, pages_in_use, seeds, tiny, with_table,
};

const KEYS: u64 = 400;

type Model = BTreeMap<u64, Vec<u8>>;

/// Eight rows are worth a tombstone, and only the test sweeps.
fn options() -> Options {
    testing::deterministic(testing::large_commit(tiny(512), 32), 1)
}

fn fill(db: &Database, table: &Table, rows: Range<u64>) {
    db.transact(|tx| rows.clone().try_for_each(|row| tx.put(table, key(row), key(row)))).unwrap();
}

fn delete(tx: &mut Transaction, table: &Table, rows: Range<u64>) -> u64 {
    tx.delete_range(table, key(rows.start)..key(rows.end)).unwrap()
}

fn commit_delete(db: &Database, table: &Table, rows: Range<u64>) {
    let mut tx = db.begin();
    delete(&mut tx, table, rows);
    tx.commit().unwrap();
}

fn keys(view: &View, table: &Table) -> Vec<u64> {
    view.range(table, ..).map(|row| number(&row.unwrap().key)).collect()
}

#[track_caller]
fn assert_shows(view: &View, table: &Table, model: &Model, rng: &mut Rng) {
    let (from, plain) = (rng.u64(..KEYS), |row: buddydb::Row| (number(&row.key), row.value));
    let up: Vec<_> = view.range(table, key(from)..).map(|row| plain(row.unwrap())).collect();
    assert!(up.iter().map(|(key, value)| (key, value)).eq(model.range(from..)));
    let down: Vec<_> =
        view.range(table, ..key(from)).rev().map(|row| plain(row.unwrap())).collect();
    assert!(down.iter().map(|(key, value)| (key, value)).eq(model.range(..from).rev()));
    assert_eq!(view.get(table, key(from)).unwrap().as_ref(), model.get(&from));
    assert_eq!(view.count(table, ..).unwrap(), model.len() as u64);
}

fn edit(tx: &mut Transaction, table: &Table, model: &mut Model, rng: &mut Rng) {
    let from = rng.u64(..KEYS);
    let rows = from..from + rng.u64(1..80);
    match rng.u8(..8) {
        0 | 1 => {
            let before = model.len();
            model.retain(|row, _| !rows.contains(row));
            assert_eq!(delete(tx, table, rows), (before - model.len()) as u64);
        }
        2 => {
            for _ in rows {
                let (row, expected) = match rng.bool() {
                    true => (tx.first(table), model.pop_first()),
                    false => (tx.last(table), model.pop_last()),
                };
                assert_eq!(row.unwrap().map(|row| (number(&row.key), row.value)), expected);
                expected.inspect(|(row, _)| tx.delete(table, key(*row)).unwrap());
            }
        }
        3 => {
            tx.delete(table, key(from)).unwrap();
            model.remove(&from);
        }
        stride => {
            for row in rows.step_by(if stride == 4 { 9 } else { 1 }) {
                let value = vec![rng.u8(..); if rng.u8(..20) == 0 { rng.usize(..2000) } else { 8 }];
                tx.put(table, key(row), &value).unwrap();
                model.insert(row, value);
            }
        }
    }
}

#[test]
fn transactions_and_old_snapshots_agree_with_a_map_however_far_the_sweep_has_got() {
    for seed in seeds(12) {
        let (rng, (db, table)) = (&mut Rng::with_seed(seed), with_table(options()));
        let (mut model, mut snapshots, mut most_waiting) = (Model::new(), Vec::new(), 0);
        for _ in 0..150 {
            let mut tx = db.begin();
            tx.set_isolation(ISOLATIONS[rng.usize(..2)]);
            for _ in 0..rng.u8(1..5) {
                edit(&mut tx, &table, &mut model, rng);
                rng.bool().then(|| assert_shows(&tx, &table, &model, rng));
            }
            tx.commit().unwrap();
            most_waiting = most_waiting.max(testing::tombstones(&db));
            snapshots.push((db.snapshot(), model.clone()));
            (0..rng.usize(..6).pow(2)).for_each(|_| _ = testing::step(&db, Job::Tidy).unwrap());
            snapshots.iter().for_each(|(view, model)| assert_shows(view, &table, model, rng));
            snapshots.retain(|_| rng.u64(..2 + seed % 4) > 0);
            (rng.u8(..10) == 0).then(|| assert_sound(&db));
        }
        assert!(most_waiting > 1, "seed {seed} had {most_waiting} tombstones at once");
        drop(snapshots);
        db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
        assert_eq!((pages_in_use(&db), testing::tombstones(&db)), (2, 0), "seed {seed}");
    }
}

#[test]
fn a_deleted_range_conflicts_as_its_rows_would() {
    type Work = fn(&mut Transaction, &Table);
    let deleting: Work = |tx, table| _ = delete(tx, table, 100..200);
    // Each with whether it loses to that, and whether that loses to it, under each isolation.
    let rivals: [(Work, [bool; 2], [bool; 2]); 6] = [
        (|tx, table| _ = tx.get(table, key(150)).unwrap(), [true, false], [false, false]),
        (|tx, table| _ = tx.get(table, key(250)).unwrap(), [false, false], [false, false]),
        (|tx, table| _ = keys(tx, table), [true, false], [false, false]),
        (|tx, table| tx.put(table, key(150), "").unwrap(), [false, true], [true, true]),
        (
            |tx, table| tx.put(table, [&key(150)[..], b"new"].concat(), "").unwrap(),
            [false, false],
            [true, false],
        ),
        (|tx, table| _ = delete(tx, table, 180..220), [true, true], [true, true]),
    ];
    for (case, (rival, loses, wins)) in rivals.into_iter().enumerate() {
        for (level, is_swept) in [(0, false), (0, true), (1, false), (1, true)] {
            for (first, second, conflicts) in [(deleting, rival, loses), (rival, deleting, wins)] {
                let (db, table) = with_table(options().isolation(ISOLATIONS[level]));
                fill(&db, &table, 0..300);
                let (mut early, mut late) = (db.begin(), db.begin());
                first(&mut early, &table);
                second(&mut late, &table);
                late.put(&table, "elsewhere", "").and(early.commit()).unwrap();
                is_swept.then(|| testing::tidy(&db).unwrap());
                let has_lost = matches!(late.commit(), Err(Error::Conflict));
                assert_eq!(has_lost, conflicts[level], "case {case}, level {level}, {is_swept}");
                assert_sound(&db);
            }
        }
    }
}

#[test]
fn a_row_that_the_deleter_never_saw_survives_under_snapshot_isolation() {
    let (db, table) = with_table(options().isolation(Isolation::Snapshot));
    fill(&db, &table, 0..100);
    fill(&db, &table, 101..200);
    let mut tx = db.begin();
    assert_eq!(tx.delete_range(&table, ..).unwrap(), 199);
    fill(&db, &table, 100..101);
    tx.commit().unwrap();
    assert_eq!(keys(&db.snapshot(), &table), [100]);
    testing::tidy(&db).unwrap();
    assert_eq!(keys(&db.snapshot(), &table), [100]);
    assert_sound(&db);
}

#[test]
fn a_tombstone_outlasts_a_crash_in_the_log_or_in_the_control_file() {
    for checkpoints in [false, true] {
        let disk = SimDisk::new(1);
        let options = options().vfs(disk.clone());
        let (db, table) = with_table(options.clone());
        fill(&db, &table, 0..300);
        commit_delete(&db, &table, 1..299);
        testing::step(&db, Job::Tidy).and(db.sync()).unwrap();
        checkpoints.then(|| db.checkpoint().unwrap());
        assert_eq!(testing::tombstones(&db), 1);
        disk.crash(Crash::PowerLoss);
        drop((db, table));
        disk.restart();

        assert!(options.salvage("db", "copy").unwrap().losses.is_empty());
        for (path, read_only) in [("copy", true), ("db", true), ("db", false)] {
            let db = options.clone().read_only(read_only).open(path).unwrap();
            assert_eq!(keys(&db.snapshot(), &db.open_table("table").unwrap()), [0, 299]);
            assert_sound(&db);
        }
        assert_eq!(testing::tombstones(&options.open("db").unwrap()), 0);
    }
}

#[test]
fn a_dropped_table_takes_its_tombstones_along() {
    let (db, table) = with_table(options());
    fill(&db, &table, 0..300);
    commit_delete(&db, &table, 0..200);
    db.drop_table("table").unwrap();
    assert_fails!(table.get(key(250)), Error::NoSuchTable { .. });
    assert_eq!((pages_in_use(&db), testing::tombstones(&db)), (1, 0));
}

#[test]
fn tombstones_do_not_pile_up_with_nobody_to_sweep_them() {
    let (db, table) = with_table(options());
    fill(&db, &table, 0..2000);
    for from in (0..2000).step_by(20) {
        commit_delete(&db, &table, from..from + 10);
        assert!((1..=16).contains(&testing::tombstones(&db)));
    }
    assert_eq!(keys(&db.snapshot(), &table).len(), 1000);
}

#[test]
fn deleting_a_range_or_popping_it_logs_little_and_leaves_nothing_to_walk_over() {
    for pops in [false, true] {
        let (db, table) = with_table(options().cache_bytes(8 << 20).checkpoint_bytes(16 << 20));
        fill(&db, &table, 0..20_000);
        db.checkpoint().unwrap();
        let mut tx = db.begin();
        match pops {
            true => (0..19_999).for_each(|_| {
                let head = tx.first(&table).unwrap().unwrap();
                tx.delete(&table, head.key).unwrap()
            }),
            false => assert_eq!(delete(&mut tx, &table, 0..19_999), 19_999),
        }
        tx.commit().unwrap();
        assert!(db.stats().dirty_pages <= 2, "{:?}", db.stats());

        let before = db.stats().cache_hits;
        assert_eq!(keys(&db.snapshot(), &table), [19_999]);
        assert!(db.stats().cache_hits - before < 8);
    }
}
