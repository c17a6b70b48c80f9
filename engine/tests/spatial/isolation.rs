//! What a spatial query relied on is validated at commit, and no more than that.

use buddydb::{Database, Error, Geometry, Options, Space, SpatialTable, Transaction};

/// Whether a transaction that ran `read` conflicts with `change`, committed meanwhile.
fn conflicts(
    db: &Database,
    read: impl Fn(&Transaction),
    change: impl FnOnce() -> buddydb::Result<()>,
) -> bool {
    let (notes, mut tx) = (db.create_table("notes").unwrap(), db.begin());
    read(&tx);
    tx.put(&notes, "seen", "").unwrap();
    change().unwrap();
    match tx.commit() {
        Err(Error::Conflict) => true,
        outcome => outcome.map(|()| false).unwrap(),
    }
}

fn table_with(space: Space, points: &[[f64; 2]]) -> (Database, SpatialTable) {
    let db = Options::new().in_memory().unwrap();
    let table = db.create_spatial_table("t", space).unwrap();
    points.iter().zip(0_u8..).for_each(|(point, key)| table.put_at([key], point, "").unwrap());
    (db, table)
}

#[test]
fn a_nearest_search_is_validated_as_far_as_it_reached() {
    for space in [Space::planar(2), Space::lon_lat(), Space::lon_lat().boxes_by_transformation()] {
        let (db, table) = table_with(space, &[[1.0, 0.0], [3.0, 0.0], [9.0, 0.0]]);
        let two_nearest =
            |tx: &Transaction| assert_eq!(tx.nearest(&table, [0.0, 0.0]).take(2).count(), 2);
        assert!(!conflicts(&db, two_nearest, || table.put_at("far", [0.0, 5.0], "")));
        assert!(conflicts(&db, two_nearest, || table.put_at("near", [0.0, -2.9], "")));
        assert!(conflicts(&db, two_nearest, || table.delete([0])));

        let nothing_near =
            |tx: &Transaction| assert_eq!(tx.within_radius(&table, [50.0, 50.0], 1.0).count(), 0);
        assert!(!conflicts(&db, nothing_near, || table.put_at("outside", [52.0, 50.0], "")));
        assert!(conflicts(&db, nothing_near, || table.put_at("inside", [50.0, 50.000001], "")));
    }
}

#[test]
fn the_reach_of_a_search_crosses_the_antimeridian_and_the_poles() {
    for (from, known, phantom) in
        [([179.0, 0.0], [176.0, 0.0], [-179.0, 0.0]), ([0.0, 89.0], [0.0, 86.0], [180.0, 89.5])]
    {
        let (db, table) = table_with(Space::lon_lat(), &[known]);
        let nearest = |tx: &Transaction| assert!(tx.nearest(&table, from).next().is_some());
        assert!(conflicts(&db, nearest, || table.put_at("phantom", phantom, "")));
    }
}

#[test]
fn a_box_that_reaches_into_a_query_is_a_phantom() {
    for space in [Space::planar(2).boxes(), Space::planar(2).boxes_by_transformation()] {
        let (db, table) = table_with(space, &[]);
        let (area, reaching) =
            (Geometry::rect([0.0, 0.0], [1.0, 1.0]), Geometry::rect([1.0, 1.0], [90.0, 90.0]));
        let within = |tx: &Transaction| assert!(tx.within(&table, &area).total().is_ok());
        let intersecting =
            |tx: &Transaction| assert!(tx.intersecting(&table, &area).total().is_ok());
        assert!(!conflicts(&db, within, || table.put_at("a", &reaching, "")));
        assert!(conflicts(&db, intersecting, || table.put_at("b", &reaching, "")));
    }
}

#[test]
fn a_join_is_validated_against_both_tables() {
    let (db, left) = table_with(Space::planar(2), &[[1.0, 1.0]]);
    let right = db.create_spatial_table("right", Space::planar(2).boxes()).unwrap();
    let other = db.create_table("other").unwrap();
    let join = |tx: &Transaction| assert!(tx.join(&left, &right).all(|pair| pair.is_ok()));
    assert!(conflicts(&db, join, || right.put_at("r", [1.0, 1.0], "")));
    assert!(conflicts(&db, join, || left.delete([0])));
    assert!(!conflicts(&db, join, || other.put("k", "")));
}
