use buddydb::{Error, Geometry, GeometryError, Options, Space, testing};

use crate::world::{
    SCATTERS, World, assert_sound, churn, compare_join, insert, small_options, spaces,
};

#[test]
fn every_query_agrees_with_a_scan_in_snapshots_and_transactions() {
    let cases = spaces().into_iter().flat_map(|space| SCATTERS.map(|scatter| (space, scatter)));
    for ((space, scatter), seed) in cases.zip(0..) {
        let mut world = World::new(seed, space, scatter);
        let db = testing::deterministic(small_options(space), seed).create("db").unwrap();
        let old_rows = world.rows(400);
        let table = insert(&db, "t", space, &old_rows);

        let (old, mut rows, mut tx) = (db.snapshot(), old_rows.clone(), db.begin());
        churn(&mut world, &mut tx, &table, &mut rows, 200);
        (0..3).for_each(|_| world.compare(&tx, &table, &rows));
        tx.commit().unwrap();
        for _ in 0..3 {
            world.compare(&db.snapshot(), &table, &rows);
            world.compare(&old, &table, &old_rows);
        }
        assert_sound(&db);
    }
}

#[test]
fn joins_agree_with_a_test_of_every_pair() {
    let bases = [1, 2, 3, 8].map(Space::planar).into_iter().chain([Space::lon_lat()]);
    let kinds = |base: Space| {
        let (boxes, transformed) = (base.boxes(), base.boxes_by_transformation());
        [(base, base), (base, boxes), (transformed, base), (boxes, transformed)]
    };
    let cases = bases.flat_map(kinds).flat_map(|spaces| SCATTERS.map(|scatter| (spaces, scatter)));
    for (((left_space, right_space), scatter), seed) in cases.zip(0..) {
        let mut worlds =
            [World::new(seed, left_space, scatter), World::new(seed + 1000, right_space, scatter)];
        let options = small_options(left_space.boxes_by_transformation());
        let db = testing::deterministic(options, seed).create("db").unwrap();
        let (old_left, old_right) =
            (worlds[0].rows(200), worlds[1].rows([3, 120][seed as usize % 2]));
        let (left, right) =
            (insert(&db, "l", left_space, &old_left), insert(&db, "r", right_space, &old_right));

        let (old, mut tx, mut left_rows, mut right_rows) =
            (db.snapshot(), db.begin(), old_left.clone(), old_right.clone());
        churn(&mut worlds[0], &mut tx, &left, &mut left_rows, 40);
        churn(&mut worlds[1], &mut tx, &right, &mut right_rows, 40);
        compare_join(&tx, (&left, &left_rows), (&right, &right_rows));
        compare_join(&tx, (&right, &right_rows), (&right, &right_rows));
        tx.commit().unwrap();
        compare_join(&old, (&left, &old_left), (&right, &old_right));
    }
}

#[test]
fn distances_on_the_globe_are_great_circle_metres() {
    let db = Options::new().in_memory().unwrap();
    let table = db.create_spatial_table("t", Space::lon_lat()).unwrap();
    let metres = |from: [f64; 2], to: [f64; 2]| {
        table.put_at("k", to, "").unwrap();
        db.snapshot().nearest(&table, from).next().unwrap().unwrap().distance()
    };
    let degree_m = 6_371_008.8 * std::f64::consts::PI / 180.0;
    assert_eq!(metres([180.0, 12.0], [-180.0, 12.0]), 0.0);
    assert_eq!(metres([-30.0, 90.0], [77.0, 90.0]), 0.0);
    for (from, to, degrees) in [
        ([179.5, 0.0], [-179.5, 0.0], 1.0),
        ([0.0, 89.0], [180.0, 89.0], 2.0),
        ([10.0, 20.0], [-170.0, -20.0], 180.0),
    ] {
        assert!((metres(from, to) - degrees * degree_m).abs() < 1e-6, "from {from:?} to {to:?}");
    }
}

#[test]
fn nearest_sees_more_own_writes_than_it_holds_at_once() {
    let db = Options::new().in_memory().unwrap();
    let table = db.create_spatial_table("t", Space::planar(1)).unwrap();
    let mut tx = db.begin();
    (0..10_000_u32).for_each(|number| {
        tx.put_at(&table, number.to_le_bytes(), [f64::from(number / 3)], "").unwrap()
    });
    let distances = tx.nearest(&table, [0.0]).map(|neighbour| neighbour.unwrap().distance());
    assert!(distances.eq((0..10_000_u32).map(|number| f64::from(number / 3))));
}

#[test]
fn nearest_lends_the_rows_that_it_would_yield() {
    for (space, seed) in spaces().into_iter().zip(0..) {
        let mut world = World::new(seed, space, SCATTERS[0]);
        let db = testing::deterministic(small_options(space), seed).create("db").unwrap();
        let mut rows = world.rows(100);
        let (table, from) = (insert(&db, "t", space, &rows), vec![1.0; space.axes()]);
        let mut tx = db.begin();
        churn(&mut world, &mut tx, &table, &mut rows, 30);

        let mut lending = tx.nearest(&table, &from);
        for owned in tx.nearest(&table, &from).map(Result::unwrap) {
            let lent = lending.next_ref().unwrap().unwrap();
            assert_eq!((lent.key(), lent.geometry()), (owned.key(), owned.geometry()));
            assert_eq!(lent.distance(), owned.distance());
        }
        assert!(lending.next_ref().is_none());
    }
}

#[test]
fn nearest_reads_only_as_far_as_it_is_asked() {
    let options = small_options(Space::planar(2));
    let db = options.create("db").unwrap();
    insert(&db, "t", Space::planar(2), &World::new(1, Space::planar(2), SCATTERS[0]).rows(5000));
    db.close().unwrap();

    let db = options.open("db").unwrap();
    let (table, now, before) =
        (db.open_spatial_table("t").unwrap(), db.snapshot(), db.stats().pages_read);
    assert_eq!(now.nearest(&table, [1.0, 1.0]).take(3).count(), 3);
    let (pages_read, leaves) = (
        db.stats().pages_read - before,
        db.table_stats(&table).unwrap().spatial_index.unwrap().leaf_pages,
    );
    assert!(pages_read < 30 && leaves > 500, "{pages_read} pages read, with {leaves} leaves");
}

#[test]
fn a_row_with_no_place_is_found_by_key_and_by_no_query() {
    let db = Options::new().in_memory().unwrap();
    let table = db.create_spatial_table("t", Space::lon_lat().boxes()).unwrap();
    table.put_at("k", [1.0, 2.0], "somewhere").unwrap();
    db.transact(|tx| tx.put_unplaced(&table, "k", vec![7; 20_000])).unwrap();
    let (now, row) = (db.snapshot(), table.row("k").unwrap().unwrap());
    assert_eq!((&row.geometry, &row.value), (&None, &vec![7; 20_000]));
    assert_eq!(now.first(&table).unwrap(), Some(row));
    assert_eq!(now.nearest(&table, [1.0, 2.0]).count(), 0);
    assert_sound(&db);
}

#[test]
fn what_is_not_valid_is_refused_with_its_cause() {
    let db = Options::new().in_memory().unwrap();
    let points = db.create_spatial_table("points", Space::planar(2)).unwrap();
    let boxes = db.create_spatial_table("boxes", Space::lon_lat().boxes()).unwrap();
    let (now, unit) = (db.snapshot(), Geometry::rect([0.0, 0.0], [1.0, 1.0]));
    let cause = |error: Option<Error>| match error {
        Some(Error::Geometry(cause)) => cause,
        other => panic!("not refused for its geometry: {other:?}"),
    };
    let put = |table: &buddydb::SpatialTable, place| cause(table.put_at("k", place, "").err());

    assert_eq!(put(&points, unit.clone()), GeometryError::NotAPoint);
    assert!(matches!(
        put(&boxes, Geometry::rect([0.0, 1.0], [1.0, 0.0])),
        GeometryError::Inverted { axis: 1, .. }
    ));
    assert!(matches!(
        put(&boxes, Geometry::rect([0.0, 0.0], [1.0])),
        GeometryError::WrongAxes { given: 1, .. }
    ));
    assert!(matches!(
        put(&boxes, Geometry::rect([0.0, 0.0], [f64::INFINITY, 1.0])),
        GeometryError::NotFinite { .. }
    ));
    assert_eq!(
        put(&boxes, Geometry::rect([0.0, 0.0], [190.0, 1.0])),
        GeometryError::Longitude(190.0)
    );
    assert_eq!(cause(now.nearest(&points, &unit).next().unwrap().err()), GeometryError::NotAPoint);
    assert_eq!(
        cause(now.within_radius(&points, [0.0, 0.0], -1.0).next().unwrap().err()),
        GeometryError::Radius(-1.0)
    );
    assert!(matches!(
        cause(now.join(&points, &boxes).next().unwrap().err()),
        GeometryError::DifferentAxes { .. }
    ));
    let nine_axes = db.create_spatial_table("nine", Space::planar(9).boxes()).err();
    assert!(matches!(cause(nine_axes), GeometryError::UnsupportedAxes { axes: 9, limit: 8, .. }));
    assert_eq!(
        db.snapshot().count(&boxes, ..).unwrap() + db.snapshot().count(&points, ..).unwrap(),
        0
    );
}

/// Inserts `count` rows on one point and then rows all round it, by commits and by a bulk load.
fn many_rows_on_one_point(count: u32) {
    let db = Options::new().in_memory().unwrap();
    let mut world = World::new(3, Space::planar(2), SCATTERS[0]);
    let rows =
        || (0..count).map(|number| (number.to_le_bytes().to_vec(), Geometry::from([0.1, 0.2])));
    let around: Vec<_> =
        (0..2000).map(|number| (format!("around {number}").into_bytes(), world.place())).collect();
    let all = rows().chain(around.clone()).collect();
    let inserted = insert(&db, "inserted", world.space, &rows().collect());
    around.iter().for_each(|(key, place)| inserted.put_at(key, place, "").unwrap());

    for table in [inserted, crate::world::bulk_load(&db, "loaded", world.space, &all)] {
        let now = db.snapshot();
        assert_eq!(now.at(&table, [0.1, 0.2]).total().unwrap(), u64::from(count));
        assert_eq!(
            now.nearest(&table, [0.1, 0.2]).position(|found| found.unwrap().distance() > 0.0),
            Some(count as usize)
        );
        let to_the_west = around.iter().filter(|(_, place)| place.min()[0] <= 0.0).count();
        assert_eq!(now.window(&table, [f64::MIN, f64::MIN], [0.0, f64::MAX]).count(), to_the_west);
        let index = db.table_stats(&table).unwrap().spatial_index.unwrap();
        assert!(index.height <= 3 && index.leaf_fill > 0.5, "{index:?}");
    }
    assert_sound(&db);
}

#[test]
fn any_number_of_rows_share_a_point() {
    many_rows_on_one_point(30_000);
}

#[test]
#[ignore = "slow unless optimised"]
fn a_million_rows_share_a_point() {
    many_rows_on_one_point(1_000_000);
}
