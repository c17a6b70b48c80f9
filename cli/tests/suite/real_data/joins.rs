//! Joins of points with real shapes, against a test of every pair that shares no code with them.

use serde_json::Value as Json;

use super::points::expected_rows;
use super::{data, import, read_json};
use crate::support::{Sandbox, number};

type Point = [f64; 2];

struct Polygon {
    rings: Vec<Vec<Point>>,
    /// So that most of the hundreds of millions of pairs are soon dismissed.
    latitudes: (f64, f64),
    longitudes: (f64, f64),
}

impl Polygon {
    fn new(rings: &Json) -> Self {
        let point = |at: &Json| [number(&at[0]).clamp(-180.0, 180.0), number(&at[1]).max(-90.0)];
        let rings: Vec<Vec<Point>> =
            items(rings).map(|ring| items(ring).map(point).collect()).collect();
        let range = |axis: usize| {
            let along = rings.iter().flatten().map(|at| at[axis]);
            along.fold((f64::MAX, f64::MIN), |(min, max), at| (min.min(at), max.max(at)))
        };
        Self { longitudes: range(0), latitudes: range(1), rings }
    }

    /// On an edge, or left of an odd number of them.
    fn holds(&self, [x, y]: Point) -> bool {
        let is_between = |at: f64, (a, b): (f64, f64)| a.min(b) <= at && at <= a.max(b);
        if x < self.longitudes.0 || x > self.longitudes.1 || !is_between(y, self.latitudes) {
            return false;
        }
        let mut is_inside = false;
        for edge in self.rings.iter().flat_map(|ring| ring.windows(2)) {
            let ([ax, ay], [bx, by]) = (edge[0], edge[1]);
            let side = (bx - ax) * (y - ay) - (by - ay) * (x - ax);
            if side == 0.0 && is_between(x, (ax, bx)) && is_between(y, (ay, by)) {
                return true;
            }
            is_inside ^= (ay > y) != (by > y) && (side > 0.0) == (by > ay);
        }
        is_inside
    }
}

fn items(array: &Json) -> impl Iterator<Item = &Json> {
    array.as_array().unwrap().iter()
}

/// Every polygon of the file, with the key of its feature.
fn polygons(file: &Json) -> Vec<(String, Polygon)> {
    let mut polygons = Vec::new();
    for (feature, number) in items(&file["features"]).zip(1..) {
        let key = feature["id"].as_str().map_or(format!("{number}"), str::to_owned);
        let coordinates = &feature["geometry"]["coordinates"];
        let parts = match feature["geometry"]["type"] == "Polygon" {
            true => vec![coordinates],
            false => items(coordinates).collect(),
        };
        polygons.extend(parts.into_iter().map(|rings| (key.clone(), Polygon::new(rings))));
    }
    polygons
}

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn joins_agree_with_a_test_of_every_pair() {
    let sandbox = Sandbox::new();
    let shapes = ["geojson-counties-fips", "ne_110m_admin_0_countries"].map(|name| {
        let file = data(&format!("shapes/{name}.json"));
        import(&sandbox, name, &file, "").ok();
        (name, polygons(&read_json(&file)))
    });
    for left in ["zipcodes", "airports"] {
        let file = data(&format!("points/{left}.csv"));
        import(&sandbox, left, &file, "").ok();
        let (keys, points): (Vec<_>, Vec<_>) =
            expected_rows(&file).into_iter().map(|(key, (point, _))| (key, point)).unzip();
        for (right, polygons) in &shapes {
            let mut expected = Vec::new();
            for (shape, polygon) in polygons {
                let inside = (0..points.len()).filter(|index| polygon.holds(points[*index]));
                expected.extend(inside.map(|index| (keys[index].clone(), shape.clone())));
            }
            expected.sort();
            expected.dedup();
            assert!(expected.len() > 10_000, "{left} with {right}");

            let found = sandbox.run(&format!("join db {left} {right}")).sorted_pairs();
            assert!(
                found == expected,
                "{left} with {right}: {} for {}",
                found.len(),
                expected.len()
            );
            let count = sandbox.run(&format!("join db {right} {left} --count --cache 1MiB"));
            assert_eq!(count.text(), format!("{}\n", expected.len()));
        }
    }
}
