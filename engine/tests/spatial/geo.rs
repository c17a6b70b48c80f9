use buddydb::{Error, Geometry, GeometryError, Options, Space};
use geo_types::{LineString, Point, Rect, point, polygon};

#[test]
fn the_geo_types_go_in_and_come_out() {
    let db = Options::new().in_memory().unwrap();
    let table = db.create_spatial_table("t", Space::lon_lat().boxes()).unwrap();
    let field = polygon![(x: 1.0, y: 1.0), (x: 4.0, y: 2.0), (x: 2.0, y: 5.0)];
    table.put_at("field", &field, "").unwrap();
    table.put_at("well", point!(x: 9.0, y: 8.0), "").unwrap();

    let now = db.snapshot();
    let hit = now.intersecting(&table, Rect::new((0.0, 0.0), (1.0, 1.0))).next().unwrap().unwrap();
    assert_eq!(Rect::try_from(hit.geometry()), Ok(Rect::new((1.0, 1.0), (4.0, 5.0))));
    assert_eq!(Point::try_from(hit.geometry()), Err(GeometryError::NotAPoint));
    let nearest = now.nearest(&table, point!(x: 10.0, y: 10.0)).next().unwrap().unwrap();
    assert_eq!(Point::try_from(nearest.geometry()), Ok(point!(x: 9.0, y: 8.0)));

    for unsound in [LineString::new(Vec::new()), vec![(0.0, 0.0), (f64::NAN, 1.0)].into()] {
        assert!(matches!(
            table.put_at("k", unsound, ""),
            Err(Error::Geometry(GeometryError::NotFinite { .. }))
        ));
    }
    assert!(Rect::try_from(&Geometry::rect([170.0, 0.0], [-170.0, 1.0])).is_err());
}
