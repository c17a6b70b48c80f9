//! The trees take turns, and nothing piles up.

use buddydb::{Database, Geometry, MovingTable, Report, Space, testing};
use fastrand::Rng;

use super::{INTERVAL, START, with_table};
use crate::world::assert_sound;

const OBJECTS: u16 = 4000;

/// Has the first `objects` report once in each of `intervals`.
fn run(db: &Database, table: &MovingTable, objects: u16, intervals: std::ops::Range<u32>) {
    let mut rng = Rng::with_seed(intervals.start.into());
    for interval in intervals {
        for first in (0..objects).step_by(50) {
            let time =
                START + INTERVAL * (f64::from(interval) + f64::from(first) / f64::from(objects));
            let mut tx = db.begin();
            for object in first..first + 50 {
                let position = [0; 2].map(|_| rng.f64() * 1000.0);
                let report = Report::new(time, position, [0; 2].map(|_| rng.f64() - 0.5));
                tx.report(table, object.to_be_bytes(), &report, "").unwrap();
            }
            tx.commit().unwrap();
        }
    }
    testing::tidy(db).unwrap();
}

/// The pages that some small windows read, at the start of `interval`.
fn cost(db: &Database, table: &MovingTable, interval: u32) -> u64 {
    let (now, time) = (db.snapshot(), START + INTERVAL * f64::from(interval));
    let pages = (0..50).map(|step| {
        let corner = [f64::from(step) * 20.0, f64::from(step * 7 % 50) * 20.0];
        let area = Geometry::rect(corner, corner.map(|at| at + 10.0));
        testing::pages_swept(now.window_at(table, area, time)).unwrap()
    });
    pages.sum()
}

#[test]
fn the_file_stops_growing_under_steady_reports() {
    let (db, table) = with_table(Space::planar(2));
    run(&db, &table, OBJECTS, 0..4);
    let early = db.stats().data_bytes;
    run(&db, &table, OBJECTS, 4..20);
    assert!(db.stats().data_bytes <= early * 5 / 4, "from {early} to {:?}", db.stats());
    assert_sound(&db);
}

#[test]
fn silent_objects_are_carried_over_and_cost_a_query_no_more_than_others() {
    let (db, table) = with_table(Space::planar(2));
    run(&db, &table, OBJECTS, 0..3);
    let (usual, before) = (cost(&db, &table, 3), db.snapshot());
    let silent = |view: &buddydb::View| -> Vec<_> {
        view.range(&table, (OBJECTS / 2).to_be_bytes()..).map(Result::unwrap).collect()
    };
    let reports = silent(&before);
    drop(before);

    run(&db, &table, OBJECTS / 2, 3..30);
    assert_eq!(silent(&db.snapshot()), reports);
    assert!(cost(&db, &table, 30) < usual * 3 / 2, "{} pages, from {usual}", cost(&db, &table, 30));
    assert_sound(&db);
}

#[test]
fn an_absurd_speed_and_a_clock_years_off_leave_queries_as_cheap() {
    let (db, table) = with_table(Space::planar(2));
    let decade = 3.2e8;
    // First of all, so that they are the first to say what time it is.
    table.report("late", &Report::new(START + decade, [500.0; 2], [0.4; 2]), "").unwrap();
    table.report("early", &Report::new(0.0, [500.0; 2], [0.4; 2]), "").unwrap();
    table.report("fast", &Report::new(START, [500.0; 2], [1e300, -1e12]), "").unwrap();
    run(&db, &table, OBJECTS, 0..5);

    let (clean_db, clean_table) = with_table(Space::planar(2));
    run(&clean_db, &clean_table, OBJECTS, 0..5);
    let (pages, usual) = (cost(&db, &table, 5), cost(&clean_db, &clean_table, 5));
    assert!(pages < usual * 3 / 2, "{pages} pages, against {usual}");
    for (key, time) in [("late", START + decade), ("early", 0.0), ("fast", START)] {
        let now = db.snapshot();
        let mut found = now.window_at(&table, [500.0; 2], time).map(Result::unwrap);
        assert!(found.any(|sighting| sighting.key() == key.as_bytes()));
    }
}

#[test]
fn only_expiry_removes_silent_objects() {
    let (db, table) = with_table(Space::planar(2));
    run(&db, &table, OBJECTS, 0..1);
    run(&db, &table, 500, 100..104);
    assert_eq!(db.snapshot().count(&table, ..).unwrap(), u64::from(OBJECTS));
    assert_eq!(table.expire(START).unwrap(), 0);
    assert_eq!(table.expire(START + 50.0 * INTERVAL).unwrap(), u64::from(OBJECTS) - 500);
    assert_eq!(db.snapshot().nearest_at(&table, [0.0; 2], START).count(), 500);
    assert_sound(&db);
}
