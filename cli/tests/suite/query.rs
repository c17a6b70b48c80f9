//! `query` on points.

use crate::support::Sandbox;

#[track_caller]
fn assert_finds(sandbox: &Sandbox, query: &str, keys: &str) {
    let keys: Vec<_> = keys.split_whitespace().collect();
    assert_eq!(sandbox.run(&format!("query db t {query}")).sorted_keys(), keys, "{query}");
    let count = sandbox.run(&format!("query db t {query} --count"));
    assert_eq!(count.text(), format!("{}\n", keys.len()), "{query}");
}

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
        assert_finds(&sandbox, query, keys);
    }
}

#[test]
fn planar_boxes_take_all_minima_first() {
    let sandbox = Sandbox::new();
    sandbox.import("x,y,z\n1,2,3\n1,500,-1e300\n4,2,3\n", "--coords x,y,z").ok();
    assert_finds(&sandbox, "--within 0,0,0,4,2,3", "1 3");
    assert_finds(&sandbox, "--within 1,*,*", "1 2");
    assert_finds(&sandbox, "--within *,*,*,*,*,-1e299", "2");
}

#[test]
fn a_deleted_row_leaves_the_index() {
    let sandbox = Sandbox::new();
    sandbox.import("lon,lat\n1,2\n1,2\n", "").ok();
    sandbox.run("delete db t 1").ok();
    assert_finds(&sandbox, "--within 1,2", "2");
}
