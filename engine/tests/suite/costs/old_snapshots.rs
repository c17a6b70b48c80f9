//! A snapshot costs what it can see, and no more.

use buddydb::{Error, Isolation, Space, testing};

use super::{assert_linear, fill, pages, roomy};
use crate::support::{
    ISOLATIONS, assert_fails, assert_sound, key, number, pages_in_use, with_table,
};

#[test]
fn a_queue_is_linear_whether_or_not_the_snapshot_sees_its_rows() {
    for is_seen in [false, true] {
        assert_linear(2000, |pops| {
            let (db, table) = with_table(roomy());
            let rows = if is_seen { pops } else { 10 };
            fill(&db, &table, 0..rows);
            let old = db.snapshot();
            let cost = pages(&db, || {
                for step in 0..pops {
                    db.transact(|tx| {
                        let head = tx.first(&table)?.unwrap().key;
                        assert_eq!(number(&head), step);
                        tx.delete(&table, head).and(tx.put(&table, key(rows + step), ""))
                    })
                    .unwrap();
                }
            });
            assert!(old.range(&table, ..).map(|row| number(&row.unwrap().value)).eq(0..rows));
            testing::tidy(&db).unwrap();
            assert_eq!(db.table_stats(&table).unwrap().rows.ghosts, rows);
            drop(old);
            testing::tidy(&db).unwrap();
            assert_eq!(db.table_stats(&table).unwrap().rows.ghosts, 0);
            cost
        });
    }
}

#[test]
fn a_row_that_is_put_among_kept_ghosts_is_found() {
    let (db, table) = with_table(roomy());
    fill(&db, &table, 0..3000);
    let _old = db.snapshot();
    db.transact(|tx| tx.delete_range(&table, ..)).unwrap();
    testing::tidy(&db).unwrap();
    assert!(pages(&db, || assert_eq!(db.snapshot().first(&table).unwrap(), None)) < 5);

    table.put(key(1500), "").unwrap();
    let now = db.snapshot();
    for end in [now.first(&table), now.last(&table)] {
        assert_eq!(end.unwrap().unwrap().key, key(1500));
    }
}

#[test]
fn a_window_on_moving_points_does_not_grow_with_their_past() {
    let db = roomy().create("db").unwrap();
    let points = db.create_spatial_table("points", Space::planar(2)).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut move_all = || {
        (0..100).for_each(|point| points.put_at(key(point), [rng.f64(), rng.f64()], "").unwrap());
    };
    let pages_of_window = || {
        testing::tidy(&db).unwrap();
        testing::pages_read(db.snapshot().window(&points, [0.0; 2], [1.0; 2])).unwrap()
    };
    move_all();
    let old = db.snapshot();
    let [early, late] = [20, 200].map(|rounds| {
        (0..rounds).for_each(|_| move_all());
        pages_of_window()
    });
    assert!(late < 2 * early, "{late} pages, from {early}");
    // Those that it sees, and a few that are not worth a purge yet.
    let ghosts = db.table_stats(&points).unwrap().spatial_index.unwrap().ghosts;
    assert!((100..130).contains(&ghosts), "{ghosts} ghosts");
    assert_eq!(old.window(&points, [0.0; 2], [1.0; 2]).map(Result::unwrap).count(), 100);
    assert_sound(&db);
}

#[test]
fn overwritten_large_values_take_room_only_if_a_snapshot_sees_them() {
    // Whole pages and a few bytes in the leaf, so that no page is shared.
    const VALUE_BYTES: usize = 9920;
    let (db, table) = with_table(roomy());
    let overwrite =
        |edition: u8| (0..20).for_each(|row| table.put(key(row), [edition; VALUE_BYTES]).unwrap());
    overwrite(0);
    let one_edition = pages_in_use(&db);
    let mut snapshots = Vec::new();
    for edition in 0..40 {
        snapshots.extend((edition % 20 == 0).then(|| (db.snapshot(), edition)));
        overwrite(edition + 1);
    }
    assert!(db.stats().data_bytes < 6 * one_edition * 512, "{:?}", db.stats());
    while let Some((snapshot, edition)) = snapshots.pop() {
        assert!(pages_in_use(&db) <= (snapshots.len() as u64 + 2) * one_edition);
        assert!(snapshot.range(&table, ..).all(|row| row.unwrap().value == [edition; VALUE_BYTES]));
    }
    assert_eq!(pages_in_use(&db), one_edition);
}

/// With many, the purge log has only a span or a box round the one that matters.
#[test]
fn an_old_transaction_learns_of_a_row_that_came_and_went_and_was_purged() {
    for (isolation, others) in ISOLATIONS.into_iter().flat_map(|level| [(level, 0), (level, 9000)])
    {
        let (db, table) = with_table(roomy().isolation(isolation));
        let points = db.create_spatial_table("points", Space::planar(1)).unwrap();
        let [mut by_key, mut by_window, mut elsewhere] = [(); 3].map(|()| db.begin());
        assert_eq!(by_key.get(&table, key(0)).unwrap(), None);
        assert_eq!(by_window.window(&points, [-1.0], [0.5]).count(), 0);
        assert_eq!(
            elsewhere.range(&table, "z"..).count() + elsewhere.at(&points, [-5.0]).count(),
            0
        );
        by_key.put(&table, key(0), "").and(by_window.put(&table, "w", "")).unwrap();
        elsewhere.put(&table, "y", "").unwrap();

        for rows in [0..1, 1..1 + others] {
            fill(&db, &table, rows.clone());
            db.transact(|tx| {
                rows.clone().try_for_each(|row| tx.put_at(&points, key(row), [row as f64], ""))
            })
            .unwrap();
            db.transact(|tx| tx.delete_range(&table, ..).and(tx.delete_range(&points, ..)))
                .unwrap();
            testing::tidy(&db).unwrap();
        }
        let report = db.check().unwrap();
        let mut trees =
            report.tables.iter().flat_map(|table| [Some(table.rows), table.spatial_index]);
        assert!(trees.all(|tree| tree.is_none_or(|tree| tree.ghosts == 0)));

        assert_fails!(by_key.commit(), Error::Conflict);
        assert_eq!(by_window.commit().is_ok(), isolation == Isolation::Snapshot);
        elsewhere.commit().unwrap();
    }
}
