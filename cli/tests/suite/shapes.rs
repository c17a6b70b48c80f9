//! `query`, `join` and `nearest` on real shapes.

use fastrand::Rng;
use geo::relate::IntersectionMatrix;
use geo::{Coord, Geometry, Line, Polygon, Rect, Relate};
use serde_json::json;

use crate::support::{Sandbox, features};

const RING: (&str, &str, &str) =
    ("ring", "Polygon", "[[[0,0],[9,0],[9,9],[0,9],[0,0]],[[3,3],[6,3],[6,6],[3,6],[3,3]]]");
const ISLES: (&str, &str, &str) = (
    "isles",
    "MultiPolygon",
    "[[[[170,0],[180,0],[180,5],[170,5],[170,0]]],[[[-180,0],[-175,0],[-175,2],[-180,2],[-180,0]]]]",
);

#[test]
fn the_shape_decides_unless_only_its_box_is_asked_for() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[RING, ("line", "LineString", "[[0,0],[8,8],[8,12]]")]), "").ok();
    for (query, by_shape, by_box) in [
        ("--intersects 4,5", "", "line ring"),
        ("--intersects 4,4,5,5", "line", "line ring"),
        ("--intersects 3,5", "ring", "line ring"),
        ("--intersects *,10,7,*", "", "line"),
        ("--within 0,0,9,9", "ring", "ring"),
        ("--contains 1,1", "line ring", "line ring"),
        ("--contains 0,0,3,9", "ring", "line ring"),
        ("--contains 1,1,8,8", "", "line ring"),
        ("--contains 8,7,8,8", "ring", "line ring"),
        ("--contains 8,8,8,11", "line", "line"),
        ("--contains 1,4,8,4", "", "line ring"),
    ] {
        sandbox.assert_finds(query, by_shape);
        sandbox.assert_finds(&format!("{query} --bbox-only"), by_box);
    }
}

#[test]
fn a_shape_on_both_sides_of_the_antimeridian_has_a_narrow_box() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[ISLES]), "").ok();
    assert_eq!(sandbox.run("scan db t").rows()[0]["bbox"], json!([170.0, 0.0, -175.0, 5.0]));
    for (query, keys) in [
        ("--intersects 0,1 --bbox-only", ""),
        ("--intersects -180,4", "isles"),
        ("--intersects -179,4", ""),
        ("--within 170,0,-175,5", "isles"),
        ("--within -180,0,180,5", "isles"),
        ("--within 170,0,180,5", ""),
        ("--contains 179,0,-179,2", "isles"),
        ("--contains 179,0,-180,5", "isles"),
        ("--contains 179,0,-179,3", ""),
    ] {
        sandbox.assert_finds(query, keys);
    }
}

#[test]
fn a_shape_is_within_a_box_that_its_own_box_is_not_within() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[("far", "MultiPoint", "[[-100,0],[100,0]]")]), "").ok();
    sandbox.assert_finds("--within -110,-1,110,1", "far");
    sandbox.assert_finds("--within 90,-1,-90,1", "far");
}

#[test]
fn a_join_tests_the_shapes_of_both_sides() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[RING, ISLES]), "").ok();
    let others = features(&[
        ("hole", "Polygon", "[[[4,4],[5,4],[5,5],[4,4]]]"),
        ("spoke", "LineString", "[[4,4],[6,4]]"),
        ("touch", "LineString", "[[-180,4],[-170,4]]"),
        ("wake", "LineString", "[[-179,4],[-170,4]]"),
    ]);
    sandbox.write("others", others);
    sandbox.run("import db u others").ok();
    let pairs = [("isles", "touch"), ("ring", "spoke")].map(|(t, u)| (t.to_owned(), u.to_owned()));
    assert_eq!(sandbox.run("join db t u").sorted_pairs(), pairs);
    assert_eq!(sandbox.run("join db u t --count").text(), "2\n");
    assert_eq!(sandbox.run("join db u t --count --bbox-only").text(), "4\n");
}

#[test]
fn nearest_says_that_it_measures_to_the_box() {
    let sandbox = Sandbox::new();
    sandbox.import(features(&[RING]), "--planar").ok();
    let ran = sandbox.run("nearest db t --point 12,13");
    let row =
        json!({ "key": "ring", "bbox": [0.0, 0.0, 9.0, 9.0], "distance": 5.0, "properties": {} });
    assert_eq!(ran.says("that to its bounding box").rows(), [row]);
}

#[test]
fn polygons_of_one_shape_contain_a_box_together() {
    let sandbox = Sandbox::new();
    let halves = "[[[[0,0],[9,0],[9,7],[0,0]]],[[[0,0],[9,7],[0,7],[0,0]]]]";
    let holed = "[[[[0,0],[4,0],[4,7],[0,7],[0,0]]],\
                 [[[4,0],[9,0],[9,7],[4,7],[4,0]],[[7,4],[7.5,4],[7,5],[7,4]]]]";
    // These three overlap, and leave a gap whose corners are all crossings.
    let woven = "[[[[0,0],[9,0],[9,2],[0,2],[0,0]]],[[[0,0],[1,0],[5,7],[0,7],[0,0]]],\
                 [[[4,0],[9,0],[9,7],[0,7],[4,0]]]]";
    let shapes = [("halves", halves), ("holed", holed), ("woven", woven)];
    sandbox.import(features(&shapes.map(|(key, rings)| (key, "MultiPolygon", rings))), "").ok();
    for (area, keys) in [
        ("0,0,9,7", "halves"),
        ("1,1,7,6", "halves holed"),
        ("1,3,8,6", "halves woven"),
        ("1,1,10,6", ""),
    ] {
        sandbox.assert_finds(&format!("--contains {area}"), keys);
    }
}

/// On a small grid, so that edges often touch and run along each other.
fn corner(rng: &mut Rng) -> Coord {
    Coord { x: f64::from(rng.u8(0..7)), y: f64::from(rng.u8(0..7)) }
}

/// Their keys count from 1.
fn import_triangles(sandbox: &Sandbox, table: &str, rng: &mut Rng) -> Vec<Polygon> {
    let triangle = || Polygon::new(vec![corner(rng), corner(rng), corner(rng)].into(), vec![]);
    let has_area = |shape: &Polygon| geo::Area::unsigned_area(shape) > 0.0;
    let triangles: Vec<_> = std::iter::repeat_with(triangle).filter(has_area).take(80).collect();
    let line = |shape: &Polygon| {
        let ring: Vec<_> = shape.exterior().coords().map(Coord::x_y).collect();
        json!({ "type": "Polygon", "coordinates": [ring] }).to_string() + "\n"
    };
    sandbox.write("triangles", triangles.iter().map(line).collect::<String>());
    sandbox.run_args(["import", "db", table, "triangles"]).ok();
    triangles
}

#[test]
fn a_join_of_random_shapes_agrees_with_the_intersection_matrix() {
    let (sandbox, mut rng) = (Sandbox::new(), Rng::with_seed(6));
    let [lefts, rights] = ["t", "u"].map(|table| import_triangles(&sandbox, table, &mut rng));
    let mut pairs = Vec::new();
    for (left, left_key) in lefts.iter().zip(1..) {
        let met = rights.iter().zip(1..).filter(|(right, _)| left.relate(*right).is_intersects());
        pairs.extend(met.map(|(_, right_key)| (format!("{left_key}"), format!("{right_key}"))));
    }
    pairs.sort();
    assert!(sandbox.run("join db t u").sorted_pairs() == pairs);
    assert!(sandbox.run("join db t u --bbox-only").rows().len() > pairs.len());
}

#[test]
fn random_boxes_agree_with_the_intersection_matrix() {
    let mut rng = Rng::with_seed(5);
    let sandbox = Sandbox::new();
    let triangles = import_triangles(&sandbox, "t", &mut rng);
    let mut corner = || corner(&mut rng);
    for round in 0..60 {
        let start = corner();
        let rect = Rect::new(
            start,
            if round % 2 == 0 { corner() } else { start + (corner() - start) / 4.0 },
        );
        let (min, max) = (rect.min(), rect.max());
        let area: Geometry = match (min.x == max.x, min.y == max.y) {
            (true, true) => geo::Point(min).into(),
            (false, false) => rect.into(),
            _ => Line::new(min, max).into(),
        };
        let matrices: Vec<_> = triangles.iter().map(|shape| shape.relate(&area)).collect();
        for (relation, holds) in [
            ("intersects", IntersectionMatrix::is_intersects as fn(&_) -> _),
            ("within", IntersectionMatrix::is_coveredby),
            ("contains", IntersectionMatrix::is_covers),
        ] {
            let passing = (1..).zip(&matrices).filter(|(_, matrix)| holds(matrix));
            let mut keys: Vec<_> = passing.map(|(key, _): (u32, _)| key.to_string()).collect();
            keys.sort();
            let query = format!("query db t --{relation} {},{},{},{}", min.x, min.y, max.x, max.y);
            assert_eq!(sandbox.run(&query).sorted_keys(), keys, "{query}");
        }
    }
}

#[test]
fn a_shape_that_passes_180_on_a_scale_to_360_is_cut_there() {
    let sandbox = Sandbox::new();
    let bay =
        "[[[170,10],[190,10],[190,12],[175,12],[175,14],[190,14],[190,16],[170,16],[170,10]]]";
    let line = "[[170,0,100],[190,4,200],[180,5,0],[179,6,0]]";
    let file = features(&[("bay", "Polygon", bay), ("line", "LineString", line)]);
    sandbox.import(file, "").ok().says("2 shapes cut at longitude 180");
    let rows = sandbox.run("export db t").rows();
    assert_eq!(rows[0]["bbox"], json!([170.0, 10.0, -170.0, 16.0]));
    let lines = json!([
        [[170.0, 0.0, 100.0], [180.0, 2.0, 150.0]],
        [[-180.0, 2.0, 150.0], [-170.0, 4.0, 200.0], [-180.0, 5.0, 0.0]],
        [[180.0, 5.0, 0.0], [179.0, 6.0, 0.0]],
    ]);
    assert_eq!(rows[1]["geometry"], json!({ "type": "MultiLineString", "coordinates": lines }));
    for (query, keys) in [
        ("--contains 171,10,-170,12", "bay"),
        ("--contains -175,15", "bay"),
        ("--intersects 180,13", ""),
        ("--intersects -175,3", "line"),
        ("--intersects 0,*,0,*", ""),
    ] {
        sandbox.assert_finds(query, keys);
    }
}
