//! What is refused, and what conflicts.

use buddydb::vfs::MemoryVfs;
use buddydb::{Error, Geometry, Motion, Report, Reported, Space, TableKind, Transaction};

use super::{options, with_table};

#[test]
fn what_cannot_be_is_refused_with_its_cause_and_changes_nothing() {
    let (db, table) = with_table(Space::lon_lat());
    let refusal = |time, position: &[f64], velocity: &[f64]| {
        table.report("a", &Report::new(time, position, velocity), "").unwrap_err().to_string()
    };
    assert!(refusal(f64::NAN, &[0.0; 2], &[0.0; 2]).contains("the time is NaN"));
    assert!(refusal(2e30, &[0.0; 2], &[0.0; 2]).contains("within ±1e30"));
    assert!(refusal(0.0, &[0.0, 91.0], &[0.0; 2]).contains("latitude 91"));
    assert!(refusal(0.0, &[0.0; 3], &[0.0; 2]).contains("take 2, not 3"));
    assert!(refusal(0.0, &[0.0; 2], &[0.0]).contains("take 2, not 1"));
    assert!(refusal(0.0, &[0.0; 2], &[0.0, f64::INFINITY]).contains("velocity on axis 1"));

    let now = db.snapshot();
    let query =
        |from, to| now.window_during(&table, [0.0; 2], from..=to).total().unwrap_err().to_string();
    assert!(query(2.0, 1.0).contains("after its end"));
    assert!(query(f64::INFINITY, f64::INFINITY).contains("the time is inf"));
    assert!(now.nearest_at(&table, [0.0; 2], f64::NAN).next().unwrap().is_err());
    assert_eq!(now.count(&table, ..).unwrap(), 0);

    for space in [Space::planar(1), Space::planar(4), Space::planar(2).boxes()] {
        let error = db.create_moving_table("other", space).unwrap_err();
        assert!(error.to_string().contains("2 or 3 planar axes"), "{error}");
    }
    for interval in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        let motion = Motion::new(Space::planar(2)).with_update_interval(interval);
        assert!(matches!(
            db.create_moving_table("other", motion),
            Err(Error::InvalidOption { .. })
        ));
    }
    let small_pages = options().page_bytes(1024).in_memory().unwrap();
    let error = small_pages.create_moving_table("other", Space::planar(2)).unwrap_err();
    assert!(error.to_string().contains("at least 2 KiB"), "{error}");
    assert!(matches!(db.open_spatial_table("fleet"), Err(Error::WrongKind { .. })));
    assert!(matches!(
        db.create_moving_table("fleet", Space::lon_lat()),
        Err(Error::WrongKind { .. })
    ));
    assert_eq!(db.tables().unwrap().len(), 1);
}

#[test]
fn a_table_keeps_its_motion_and_its_reports_when_reopened() {
    let (options, motion) =
        (options().vfs(MemoryVfs::new()), Motion::new(Space::planar(3)).with_update_interval(0.1));
    let (db, report) =
        (options.create("db").unwrap(), Report::new(5.0, [1.0, 2.0, 3.0], [0.0, 0.0, -1.0]));
    let table = db.create_moving_table("drones", motion).unwrap();
    assert_eq!(table.report("d", &report, [7; 10_000]).unwrap(), Reported::Added);
    db.close().unwrap();

    let db = options.open("db").unwrap();
    assert_eq!(db.tables().unwrap()[0].kind, TableKind::Moving(motion));
    let table = db.open_moving_table("drones").unwrap();
    assert_eq!(
        table.report("d", &Report::new(4.0, [0.0; 3], [0.0; 3]), "").unwrap(),
        Reported::Outdated
    );
    let row = table.row("d").unwrap().unwrap();
    assert_eq!((row.geometry, row.report), (Some([1.0, 2.0, 3.0].into()), Some(report)));
    assert_eq!(row.value, [7; 10_000]);
    assert_eq!(table.position_at("d", 7.0).unwrap(), Some([1.0, 2.0, 1.0].into()));
}

#[test]
fn a_query_conflicts_with_exactly_the_reports_that_change_its_answer() {
    let zone = Geometry::rect([100.0, -1.0], [110.0, 1.0]);
    type Query<'q> = &'q dyn Fn(&Transaction, &buddydb::MovingTable);
    let queries: [Query<'_>; 3] = [
        &|tx, table| assert_eq!(tx.window_at(table, &zone, 105.0).total().unwrap(), 1),
        &|tx, table| assert_eq!(tx.window_during(table, &zone, 90.0..=120.0).total().unwrap(), 1),
        &|tx, table| assert!(tx.nearest_at(table, [104.0, 0.0], 105.0).next().is_some()),
    ];
    let changes = [("other", 1.0, true), ("other", -1.0, false), ("known", -1.0, true)];
    for (query, (key, speed, conflicts)) in queries.iter().flat_map(|q| changes.map(|c| (q, c))) {
        let (db, table) = with_table(Space::planar(2));
        let notes = db.create_table("notes").unwrap();
        table.report("known", &Report::new(0.0, [0.0; 2], [1.0, 0.0]), "").unwrap();
        let mut tx = db.begin();
        query(&tx, &table);
        tx.put(&notes, "seen", "").unwrap();
        table.report(key, &Report::new(1.0, [0.5, 0.0], [speed, 0.0]), "").unwrap();
        assert_eq!(matches!(tx.commit(), Err(Error::Conflict)), conflicts, "{key} at {speed}");
    }
}
