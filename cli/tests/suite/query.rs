//! `query` and `nearest` on points.

use crate::support::{Sandbox, many_points, number};

#[test]
fn boxes_on_the_globe_are_closed_and_cross_the_antimeridian() {
    let sandbox = Sandbox::new();
    let file = "id,lon,lat\na,-10,-5\nb,10,5\nc,179,0\nd,-179,0\ne,180,1\nf,-180,1\n";
    sandbox.import(file, "--key id").ok();
    for (query, keys) in [
        ("--within -10,-5,10,5", "a b"),
        ("--intersects -10,-5,9.999,5", "a"),
        ("--intersects=170,-90,-170,90", "c d e f"),
        ("--within *,1,*,*", "b e f"),
        ("--within *,0", "c d"),
        ("--within -10,-5", "a"),
        ("--contains -10,-5", "a"),
        ("--contains 10,5,10,5", "b"),
        ("--contains 180,1,-180,1", "e f"),
        ("--contains -180,1,180,1", ""),
        ("--contains -10,-5,10,5", ""),
        ("--contains *,*", ""),
    ] {
        sandbox.assert_finds(query, keys);
    }
}

#[test]
fn planar_boxes_take_all_minima_first() {
    let sandbox = Sandbox::new();
    sandbox.import("x,y,z\n1,2,3\n1,500,-1e300\n4,2,3\n", "--coords x,y,z").ok();
    sandbox.assert_finds("--within 0,0,0,4,2,3", "1 3");
    sandbox.assert_finds("--within 1,*,*", "1 2");
    sandbox.assert_finds("--within *,*,*,*,*,-1e299", "2");
}

#[test]
fn a_deleted_row_leaves_the_index() {
    let sandbox = Sandbox::new();
    sandbox.import("lon,lat\n1,2\n1,2\n", "").ok();
    sandbox.run("delete db t 1").ok();
    sandbox.assert_finds("--within 1,2", "2");
}

#[test]
fn nearest_gives_metres_on_the_globe_and_stops_at_k_or_the_radius() {
    let sandbox = Sandbox::new();
    sandbox.import("id,lon,lat\na,-179.5,0\nb,177.5,0\nc,179.5,3\n", "--key id").ok();
    let rows = sandbox.run("nearest db t --point 179.5,0").rows();
    for (row, (key, degrees)) in rows.iter().zip([("a", 1.0), ("b", 2.0), ("c", 3.0_f64)]) {
        let error_m = number(&row["distance"]) - 6_371_008.8 * degrees.to_radians();
        assert!(row["key"] == key && error_m.abs() < 1e-6, "{row}");
    }
    for (options, count) in [("", 3), ("-k 1", 1), ("-k 0", 0), ("--radius 300000", 2)] {
        let keys = sandbox.run(&format!("nearest db t --point -180,0 {options}")).keys();
        assert_eq!(keys, ["a", "b", "c"][..count], "{options}");
    }
    for (options, cause) in [
        ("0,91 -k 0", "beyond ±90"),
        ("0,0,0", "axes take 2, not 3"),
        ("NaN,0", "must be finite"),
        ("0,0 --radius -1", "zero or more"),
    ] {
        sandbox.run(&format!("nearest db t --point {options}")).fails(3, cause);
    }
}

#[test]
fn nearest_gives_ten_rows_unless_told_otherwise() {
    let sandbox = Sandbox::new();
    sandbox.import(many_points(30), "--planar").ok();
    assert_eq!(sandbox.run("nearest db t --point 0,0").rows().len(), 10);
    assert_eq!(sandbox.run("nearest db t --point 0,0 --radius 1000").rows().len(), 30);
}
