//! Creating, listing, renaming and dropping tables, transactionally.

use buddydb::{Database, Error, Result, Space, TableKind, Transaction, View, testing};

use crate::alone::in_own_process;
use crate::scene::{play, went_through};
use crate::support::{
    assert_fails, contents, eventually, key, number, on_threads, pages_in_use, tiny, with_table,
};

fn names(view: &View) -> Vec<String> {
    view.tables().unwrap().into_iter().map(|table| table.name).collect()
}

/// Makes a spatial table of several levels, with large values.
fn create_filled(tx: &mut Transaction, name: &str) -> Result<()> {
    let table = tx.create_spatial_table(name, Space::planar(2))?;
    (0..400).try_for_each(|row| {
        tx.put_at(&table, key(row), [row as f64, (row % 7) as f64], vec![1; row as usize * 3])
    })
}

fn quiet() -> Database {
    testing::deterministic(tiny(512), 1).create("db").unwrap()
}

#[test]
fn a_new_table_is_usable_in_its_transaction_and_nowhere_else_until_the_commit() {
    let db = quiet();
    let (before, mut tx) = (db.snapshot(), db.begin());
    let points = tx.create_spatial_table("points", Space::lon_lat()).unwrap();
    tx.put_at(&points, "a", [1.0, 2.0], "value").unwrap();
    assert_eq!(tx.at(&points, [1.0, 2.0]).next().unwrap().unwrap().value().unwrap(), b"value");
    assert_eq!(tx.tables().unwrap()[0].kind, TableKind::Spatial(Space::lon_lat()));
    assert_fails!(points.get("a"), Error::NoSuchTable { .. });
    assert_fails!(points.put_at("b", [0.0, 0.0], ""), Error::NoSuchTable { .. });
    assert_fails!(db.open_spatial_table("points"), Error::NoSuchTable { .. });

    tx.commit().unwrap();
    assert_eq!(points.get("a").unwrap().unwrap(), b"value");
    assert_eq!((names(&before).len(), names(&db.snapshot())), (0, vec!["points".to_owned()]));
    assert_fails!(before.open_spatial_table("points"), Error::NoSuchTable { .. });
    assert_eq!(before.at(&points, [1.0, 2.0]).count(), 0);
}

#[test]
fn the_handle_of_a_table_that_was_rolled_back_never_reaches_its_namesake() {
    let db = quiet();
    let stillborn = db.begin().create_table("table").unwrap();
    db.create_table("table").unwrap().put("key", "value").unwrap();
    assert_fails!(stillborn.get("key"), Error::NoSuchTable { .. });
    assert_fails!(stillborn.put("key", ""), Error::NoSuchTable { .. });
}

#[test]
fn two_tables_swap_names_at_once_and_it_lasts() {
    let options = tiny(512);
    let db = options.create("db").unwrap();
    let [a, b] = ["a", "b"].map(|name| db.create_table(name).unwrap());
    a.put("was", "a").and(b.put("was", "b")).unwrap();
    let before = db.snapshot();
    let swap = [("a", "spare"), ("b", "a"), ("spare", "b")];
    db.transact(|tx| swap.iter().try_for_each(|(from, to)| tx.rename_table(from, to))).unwrap();

    let origin =
        |view: &View, name| view.get(&view.open_table(name).unwrap(), "was").unwrap().unwrap();
    assert_eq!((a.name(), a.get("was").unwrap().unwrap()), ("b".to_owned(), b"a".to_vec()));
    assert_eq!([origin(&before, "a"), origin(&db.snapshot(), "a")], [b"a", b"b"]);
    db.close().unwrap();
    let now = options.open("db").unwrap().snapshot();
    assert_eq!(names(&now), ["a", "b"]);
    assert_eq!([origin(&now, "a"), origin(&now, "b")], [b"b", b"a"]);
}

#[test]
fn a_dropped_table_lives_on_for_older_snapshots_and_then_frees_every_page() {
    let db = quiet();
    db.transact(|tx| create_filled(tx, "table")).unwrap();
    let (table, before) = (db.open_spatial_table("table").unwrap(), db.snapshot());
    let rows = contents(&before);
    db.drop_table("table").unwrap();
    assert_fails!(table.get(key(1)), Error::NoSuchTable { name, .. } if name == "table");
    assert_fails!(table.delete(key(1)), Error::NoSuchTable { .. });
    assert_fails!(db.table_stats(&table), Error::NoSuchTable { .. });
    assert_fails!(db.drop_table("table"), Error::NoSuchTable { .. });

    // Pages that were freed too early would now be written over.
    testing::tidy(&db).unwrap();
    db.transact(|tx| create_filled(tx, "other")).unwrap();
    db.drop_table("other").unwrap();
    assert!(contents(&before) == rows);
    assert_eq!(before.window(&table, [0.0, 0.0], [400.0, 7.0]).map(Result::unwrap).count(), 400);
    drop(before);
    assert_eq!(pages_in_use(&db), 1);
}

#[test]
fn a_table_that_a_snapshot_kept_until_the_close_is_freed_by_the_next_open() {
    let options = testing::deterministic(tiny(512), 1);
    let db = options.create("db").unwrap();
    db.transact(|tx| create_filled(tx, "table")).unwrap();
    let _before = db.snapshot();
    db.drop_table("table").and(db.close()).unwrap();
    let db = options.open("db").unwrap();
    assert_eq!((db.tables().unwrap().len(), pages_in_use(&db)), (0, 1));
}

#[test]
fn one_transaction_replaces_a_table_by_one_of_another_kind() {
    let db = quiet();
    db.transact(|tx| create_filled(tx, "table")).unwrap();
    let (old, mut tx) = (db.open_spatial_table("table").unwrap(), db.begin());
    tx.put_at(&old, "lost", [0.0, 0.0], [0; 2000]).unwrap();
    tx.drop_table("table").unwrap();
    assert_fails!(tx.get(&old, "lost"), Error::NoSuchTable { .. });
    let new = tx.create_table("table").unwrap();
    tx.put(&new, "kept", "").unwrap();
    create_filled(&mut tx, "fleeting").and(tx.drop_table("fleeting")).unwrap();
    tx.commit().unwrap();
    assert_eq!(names(&db.snapshot()), ["table"]);
    assert_eq!((db.snapshot().count(&new, ..).unwrap(), pages_in_use(&db)), (1, 2));
}

#[test]
fn of_two_changes_to_one_name_the_second_conflicts() {
    type Change = fn(&mut Transaction) -> Result<()>;
    let rivals: [(Change, Change); 5] = [
        (|tx| tx.create_table("new").map(drop), |tx| create_filled(tx, "new")),
        (|tx| tx.create_table("new").map(drop), |tx| tx.rename_table("table", "new")),
        (|tx| tx.rename_table("table", "a"), |tx| tx.rename_table("table", "b")),
        (|tx| tx.rename_table("table", "a"), |tx| tx.drop_table("table")),
        (|tx| tx.drop_table("table"), |tx| tx.drop_table("table")),
    ];
    for (index, (first, second)) in rivals.into_iter().enumerate() {
        play(|scene| {
            let [mut t1, mut t2] = scene.begin();
            first(&mut t1).and(second(&mut t2)).unwrap();
            let winners_names = names(&t1);
            assert!(!scene.both_commit(t1, t2), "rivals {index}");
            assert_eq!(names(&scene.db.snapshot()), winners_names);
        });
    }
}

#[test]
fn changes_to_different_names_both_commit() {
    play(|scene| {
        let [mut t1, mut t2] = scene.begin();
        t1.create_table("one").and(t2.create_table("two")).unwrap();
        assert!(scene.both_commit(t1, t2));
        assert_eq!(names(&scene.db.snapshot()), ["grid", "notes", "one", "table", "two"]);
    });
}

#[test]
fn a_write_conflicts_with_a_drop_of_its_table_but_not_with_a_rename() {
    for is_dropped in [true, false] {
        play(|scene| {
            let [mut t1, mut t2] = scene.begin();
            if is_dropped { t1.drop_table("table") } else { t1.rename_table("table", "a") }
                .unwrap();
            scene.set(&mut t2, 3, 30);
            assert_eq!(scene.both_commit(t1, t2), !is_dropped);
        });
    }
}

#[test]
fn a_serializable_listing_conflicts_with_a_new_table() {
    play(|scene| {
        let [mut tx] = scene.begin();
        let count = names(&tx).len() as u64;
        scene.set(&mut tx, 1, count);
        scene.db.create_table("new").unwrap();
        assert_eq!(went_through(tx.commit()), !scene.is_serializable());
    });
}

#[test]
fn threads_that_create_the_same_tables_share_them() {
    let db = tiny(512).create("db").unwrap();
    on_threads(8, |thread| {
        for table in 0..40 {
            db.create_table(&format!("table {table}")).unwrap().put(key(thread), "").unwrap();
        }
    });
    let tables = contents(&db.snapshot());
    assert_eq!(tables.len(), 40);
    assert!(tables.values().all(|rows| rows.iter().map(|row| number(&row.key)).eq(0..8)));
}

#[test]
fn tables_are_dropped_under_their_writers_and_readers_without_leaking_a_page() {
    let options = tiny(512);
    let db = options.create("db").unwrap();
    on_threads(6, |thread| {
        for round in 0..60 {
            let use_it = || {
                let table = db.create_spatial_table("table", Space::planar(1))?;
                let rows = || (0..20).map(|row| (thread * 60 + round) * 20 + row);
                db.transact(|tx| {
                    rows().try_for_each(|row| tx.put_at(&table, key(row), [row as f64], [0; 200]))
                })?;
                db.transact(|tx| rows().take(10).try_for_each(|row| tx.delete(&table, key(row))))?;
                let now = db.snapshot();
                let hits =
                    now.window(&table, [0.0], [f64::INFINITY]).collect::<Result<Vec<_>>>()?;
                assert_eq!(hits.len() as u64, now.count(&table, ..)?);
                if round % 6 == thread { db.drop_table("table") } else { Ok(()) }
            };
            match use_it() {
                Err(Error::NoSuchTable { .. }) => {}
                outcome => outcome.unwrap(),
            }
        }
    });
    db.create_spatial_table("table", Space::planar(1))
        .and_then(|_| db.drop_table("table"))
        .unwrap();
    eventually("only the catalog is left", || pages_in_use(&db) == 1);
}

#[test]
fn a_handle_that_has_seen_many_repacks_needs_no_deep_stack() {
    in_own_process(|| {
        let (db, table) = with_table(testing::deterministic(tiny(512), 1));
        (0..5000).try_for_each(|_| db.repack("table")).unwrap();
        testing::tidy(&db).unwrap();
        let small = std::thread::Builder::new().stack_size(32 << 10);
        assert_eq!(small.spawn(move || table.name()).unwrap().join().unwrap(), "table");
    });
}
