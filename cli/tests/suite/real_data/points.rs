//! Files of points, through a small cache, against a scan of the file.

use std::collections::BTreeMap;
use std::path::Path;

use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::{files_in, import};
use crate::support::{Sandbox, text};

const WINDOWS: u64 = 100;

/// The points and the printed rows that a file should give, by another CSV reader.
pub fn expected_rows(file: &Path) -> BTreeMap<String, ([f64; 2], Json)> {
    let mut reader = csv::Reader::from_path(file).unwrap();
    let names = reader.headers().unwrap().clone();
    let column = |axis| {
        let is_axis =
            |name: &str| name.to_lowercase().trim_start_matches("stop_").starts_with(axis);
        names.iter().position(is_axis).unwrap()
    };
    let columns = [column("lon"), column("lat")];
    let row = |(number, record): (u64, csv::Result<csv::StringRecord>)| {
        let (key, record) = (number.to_string(), record.unwrap());
        let point = columns.map(|column| record[column].trim().parse::<f64>().unwrap() + 0.0);
        let properties: Json = names.iter().zip(&record).collect();
        (key.clone(), (point, json!({ "key": key, "coords": point, "properties": properties })))
    };
    (1..).zip(reader.records()).map(row).collect()
}

/// West, south, east and north, of which any may be open.
fn random_window(rng: &mut Rng, points: &[[f64; 2]]) -> [Option<f64>; 4] {
    let ([x, y], [other_x, other_y]) = (*rng.choice(points).unwrap(), *rng.choice(points).unwrap());
    let reach = 10_f64.powf(rng.f64() * 4.0 - 3.0);
    let (south, north) = ((y - reach).max(-90.0), (y + reach).min(90.0));
    let mut sides = match rng.u8(0..5) {
        0 => return [x, y, x, y].map(Some),
        // Points on the edges; half of these cross the antimeridian.
        1 => [x, y.min(other_y), other_x, y.max(other_y)],
        2 => [180.0 - 3.0 * reach, -90.0, 3.0 * reach - 180.0, 90.0],
        _ => [(x - reach).max(-180.0), south, (x + reach).min(180.0), north],
    }
    .map(Some);
    sides.iter_mut().filter(|_| rng.u8(0..8) == 0).for_each(|side| *side = None);
    sides
}

pub fn holds([west, south, east, north]: [Option<f64>; 4], [x, y]: [f64; 2]) -> bool {
    let (west, east) = (west.unwrap_or(-180.0), east.unwrap_or(180.0));
    let spans = |x| if west <= east { west <= x && x <= east } else { west <= x || x <= east };
    let has_longitude = spans(x) || (x.abs() == 180.0 && spans(-x));
    has_longitude && south.is_none_or(|south| south <= y) && north.is_none_or(|north| y <= north)
}

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn windows_agree_with_a_scan_of_each_file_of_points() {
    for file in files_in("points") {
        let (sandbox, expected) = (Sandbox::new(), expected_rows(&file));
        import(&sandbox, "t", &file, "").ok();
        sandbox.run("check db --cache 1MiB").ok();
        let rows = sandbox.run("scan db t --cache 1MiB").rows();
        assert!(rows.iter().eq(expected.values().map(|(_, row)| row)), "{file:?}");

        let points: Vec<_> = expected.values().map(|(point, _)| *point).collect();
        for seed in 0..WINDOWS {
            let window = random_window(&mut Rng::with_seed(seed), &points);
            let sides = window.map(|side| side.map_or("*".into(), |at| at.to_string()));
            let query = format!("query db t --cache 1MiB --intersects {}", sides.join(","));
            let inside: Vec<_> = expected.values().filter(|row| holds(window, row.0)).collect();

            // Printing most of a file again and again would take minutes.
            if inside.len() <= 3000 || seed < 5 {
                let mut found = sandbox.run(&query).rows();
                found.sort_by_cached_key(|row| text(&row["key"]).to_owned());
                assert!(found.iter().eq(inside.iter().map(|(_, row)| row)), "{file:?}: {query}");
            }
            let count = sandbox.run(&format!("{query} --count"));
            assert_eq!(count.text(), format!("{}\n", inside.len()), "{file:?}: {query}");
        }
    }
}
