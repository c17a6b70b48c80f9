//! Windows in every kind of space, compared with a linear scan.

use buddydb::testing::{self, Job};
use buddydb::{Space, SpatialTable, Transaction, View};
use fastrand::Rng;

use crate::scene::went_through;
use crate::support::{assert_sound, key, number, tiny};

fn put_all(tx: &mut Transaction, table: &SpatialTable, points: &[Vec<f64>]) {
    for (row, point) in (0..).zip(points) {
        tx.put_at(table, key(row), point, "").unwrap();
    }
}

/// Asserts that a window finds the points for which `is_inside` holds.
#[track_caller]
fn assert_finds(
    view: &View,
    table: &SpatialTable,
    (min, max): (&[f64], &[f64]),
    points: &[Vec<f64>],
    is_inside: impl Fn(&[f64]) -> bool,
) {
    let mut found: Vec<_> =
        view.window(table, min, max).map(|hit| number(hit.unwrap().key())).collect();
    found.sort_unstable();
    let expected = (0..).zip(points).filter(|(_, point)| is_inside(point)).map(|(row, _)| row);
    assert_eq!(found, expected.collect::<Vec<_>>(), "from {min:?} to {max:?}");
}

#[test]
fn windows_and_partial_matches_are_exact_on_one_to_sixteen_axes() {
    for axes in 1..=16 {
        let (db, mut rng) = (tiny(4096).create("db").unwrap(), Rng::with_seed(axes as u64));
        let table = db.create_spatial_table("points", Space::planar(axes)).unwrap();
        let mut point = || (0..axes).map(|_| f64::from(rng.i8(-20..20)) / 3.0).collect();
        let points: Vec<Vec<f64>> = (0..1500).map(|_| point()).collect();
        let mut tx = db.begin();
        put_all(&mut tx, &table, &points);
        tx.commit().unwrap();

        for centre in &points[..40] {
            let side = |at: &f64| match rng.usize(..axes + 3) {
                0 => (*at, *at),
                1 => (at - 2.0, at + 2.0),
                2 => (*at, f64::INFINITY),
                _ => (f64::NEG_INFINITY, f64::INFINITY),
            };
            let (min, max): (Vec<_>, Vec<_>) = centre.iter().map(side).unzip();
            let is_inside = |point: &[f64]| {
                (0..axes).all(|axis| (min[axis]..=max[axis]).contains(&point[axis]))
            };
            assert_finds(&db.snapshot(), &table, (&min, &max), &points, is_inside);
            assert_finds(&db.snapshot(), &table, (centre, centre), &points, |point| {
                point == centre
            });
        }
        assert_sound(&db);
    }
}

#[test]
fn windows_that_cross_or_touch_the_antimeridian_are_exact() {
    let edge = 180f64.next_down();
    let longitudes = [-180.0, -edge, -170.0, -0.0, 0.0, 10.0, 170.0, edge, 180.0];
    let mut rng = Rng::with_seed(1);
    let mut point = |row: usize| {
        let longitude = longitudes.get(row % 12).copied().unwrap_or(rng.f64() * 360.0 - 180.0);
        vec![longitude, f64::from(rng.i8(-9..=9)) * 10.0]
    };
    let points: Vec<_> = (0..600).map(&mut point).collect();
    let db = tiny(512).create("db").unwrap();
    let table = db.create_spatial_table("places", Space::lon_lat()).unwrap();

    let compare = |view: &View| {
        for west in longitudes.into_iter().chain([f64::NEG_INFINITY]) {
            for east in longitudes.into_iter().chain([f64::INFINITY]) {
                let spans = |at: f64| {
                    if west <= east { west <= at && at <= east } else { west <= at || at <= east }
                };
                for (south, north) in [(-90.0, 90.0), (-10.0, 30.0)] {
                    let is_inside = |point: &[f64]| {
                        (spans(point[0]) || point[0].abs() == 180.0 && spans(-point[0]))
                            && (south..=north).contains(&point[1])
                    };
                    assert_finds(
                        view,
                        &table,
                        (&[west, south], &[east, north]),
                        &points,
                        is_inside,
                    );
                }
            }
        }
    };
    let mut tx = db.begin();
    put_all(&mut tx, &table, &points);
    compare(&tx);
    tx.commit().unwrap();
    compare(&db.snapshot());
}

#[test]
fn a_phantom_on_either_side_of_the_antimeridian_is_a_conflict() {
    for (longitude, is_inside) in [(175.0, true), (-175.0, true), (0.0, false)] {
        let db = tiny(512).create("db").unwrap();
        let table = db.create_spatial_table("places", Space::lon_lat()).unwrap();
        let mut tx = db.begin();
        assert_eq!(tx.window(&table, [170.0, -10.0], [-170.0, 10.0]).count(), 0);
        tx.put_at(&table, "mine", [180.0, 0.0], "").unwrap();
        table.put_at("theirs", [longitude, 0.0], "").unwrap();
        assert_eq!(went_through(tx.commit()), !is_inside);
    }
}

#[test]
fn a_paused_window_and_scan_finish_after_their_tree_has_grown_and_emptied() {
    let db = testing::deterministic(tiny(512), 1).create("db").unwrap();
    let table = db.create_spatial_table("points", Space::planar(2)).unwrap();
    let mut rng = Rng::with_seed(1);
    let mut scatter = |rows: &mut dyn Iterator<Item = u64>| {
        let mut tx = db.begin();
        rows.for_each(|row| tx.put_at(&table, key(row), [rng.f64(), rng.f64()], "").unwrap());
        tx.commit().unwrap();
    };
    // The rows that go before the snapshot leave nodes that can be consolidated under it.
    scatter(&mut (0..3000));
    let mut tx = db.begin();
    (0..3000).filter(|row| row % 10 > 0).for_each(|row| tx.delete(&table, key(row)).unwrap());
    tx.commit().unwrap();

    let before = db.snapshot();
    let hits = before.window(&table, [0.0, 0.0], [1.0, 1.0]).map(|hit| number(hit.unwrap().key()));
    let rows = before.range(&table, ..).rev().map(|row| number(&row.unwrap().key));
    let (mut hits, rows): (Vec<_>, Vec<_>) = (0..)
        .zip(hits.zip(rows))
        .map(|(step, found)| {
            match step {
                40 => scatter(&mut (0..3000).step_by(3)),
                200 => db.transact(|tx| tx.delete_range(&table, ..).map(drop)).unwrap(),
                _ => (0..10).try_for_each(|_| testing::step(&db, Job::Tidy).map(drop)).unwrap(),
            }
            found
        })
        .unzip();
    hits.sort_unstable();
    assert!(hits.into_iter().eq((0..300).map(|row| row * 10)));
    assert!(rows.into_iter().eq((0..300).rev().map(|row| row * 10)));
}
