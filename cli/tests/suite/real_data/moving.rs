//! Predictions for real buses and ships, against a computation straight from the file.

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;

use super::points::holds;
use super::{data, import};
use crate::support::{Sandbox, number, text};

const EARTH_RADIUS_M: f64 = 6_371_008.8;

type Cells = HashMap<String, String>;

#[derive(Clone, Copy)]
struct Track {
    time: f64,
    position: [f64; 2],
    velocity: [f64; 2],
}

impl Track {
    fn at(&self, time: f64) -> [f64; 2] {
        let [x, y] =
            [0, 1].map(|axis| self.position[axis] + self.velocity[axis] * (time - self.time));
        [
            if x.abs() <= 180.0 { x } else { (x + 180.0).rem_euclid(360.0) - 180.0 },
            y.clamp(-90.0, 90.0),
        ]
    }
}

fn rows(file: &str) -> Vec<Cells> {
    csv::Reader::from_path(data(file)).unwrap().deserialize().map(Result::unwrap).collect()
}

fn cell(row: &Cells, name: &str) -> f64 {
    row[name].parse().unwrap()
}

fn seconds(time: &str) -> f64 {
    time.parse::<jiff::Timestamp>().unwrap().as_second() as f64
}

fn haversine_m(from: [f64; 2], to: [f64; 2]) -> f64 {
    let half = |axis: usize| ((to[axis] - from[axis]).to_radians() / 2.0).sin().powi(2);
    let chord = half(1) + from[1].to_radians().cos() * to[1].to_radians().cos() * half(0);
    2.0 * EARTH_RADIUS_M * chord.sqrt().asin()
}

fn assert_predicts(sandbox: &Sandbox, tracks: &BTreeMap<String, Track>) {
    sandbox.run("check db").ok();
    assert!(sandbox.run("scan db t").keys().iter().eq(tracks.keys()));
    let mut rng = Rng::with_seed(6);
    for _ in 0..40 {
        let chosen = rng.choice(tracks.values()).unwrap();
        let time = chosen.time + rng.choice([-600.0, 0.0, 30.0, 300.0, 3600.0, 86_400.0]).unwrap();
        let ([x, y], reach) = (chosen.at(time), 10_f64.powf(rng.f64() * 3.0 - 3.0));
        let [west, east] = [x - reach, x + reach].map(|side| side.clamp(-180.0, 180.0));
        let [south, north] = [y - reach, y + reach].map(|side| side.clamp(-90.0, 90.0));

        let query = format!("query db t --within {west},{south},{east},{north} --at {time}");
        let window = [west, south, east, north].map(Some);
        let inside = tracks.iter().filter(|(_, track)| holds(window, track.at(time)));
        let found = sandbox.run(&query);
        assert!(found.sorted_keys().iter().eq(inside.map(|(key, _)| key)), "{query}");
        for row in found.rows() {
            let position = [0, 1].map(|axis| number(&row["coords"][axis]));
            assert!(
                haversine_m(position, tracks[text(&row["key"])].at(time)) < 1e-3,
                "{query}: {row}"
            );
        }

        let nearest = format!("nearest db t --point {west},{south} -k 5 --at {time}");
        let distance = |track: &Track| haversine_m([west, south], track.at(time));
        let mut distances: Vec<f64> = tracks.values().map(distance).collect();
        distances.sort_by(f64::total_cmp);
        let found = sandbox.run(&nearest).rows();
        assert_eq!(found.len(), 5);
        for (row, expected) in found.iter().zip(distances) {
            let both = [number(&row["distance"]), distance(&tracks[text(&row["key"])])];
            assert!(both.iter().all(|found| (found - expected).abs() < 1e-3), "{nearest}: {row}");
        }
    }
}

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn buses_move_on_as_they_did_between_their_last_two_reports() {
    const FILE: &str = "moving/capmetro_2017-03-21.csv";
    let (mut tracks, mut outdated) = (BTreeMap::<String, Track>::new(), 0);
    for row in rows(FILE) {
        let (time, position) =
            (seconds(&row["timestamp"]), ["longitude", "latitude"].map(|name| cell(&row, name)));
        let new = Track { time, position, velocity: [0.0; 2] };
        let last = tracks.entry(row["vehicle_id"].clone()).or_insert(new);
        if time > last.time {
            let velocity =
                [0, 1].map(|axis| (position[axis] - last.position[axis]) / (time - last.time));
            *last = Track { velocity, ..new };
        } else if time == last.time {
            last.position = position;
        } else {
            outdated += 1;
        }
    }
    for batches in ["", "--batch 5000"] {
        let sandbox = Sandbox::new();
        let ran = import(
            &sandbox,
            "t",
            &data(FILE),
            &format!("--key vehicle_id --time timestamp {batches}"),
        );
        ran.ok().says(&format!("ignored {outdated} reports"));
        assert_predicts(&sandbox, &tracks);
    }
}

#[test]
#[ignore = "needs BUDDYDB_DATA"]
fn ships_hold_their_speed_and_course() {
    const FILE: &str = "moving/ais_nyharbor_2020-06-30_no_private.csv";
    let mut tracks = BTreeMap::<String, Track>::new();
    for row in rows(FILE) {
        let (time, position) = (
            seconds(&format!("{}Z", row["BaseDateTime"])),
            ["LON", "LAT"].map(|name| cell(&row, name)),
        );
        let degrees = (cell(&row, "SOG") * 1852.0 / 3600.0 / EARTH_RADIUS_M).to_degrees();
        let (east, north) = cell(&row, "COG").to_radians().sin_cos();
        let velocity = [degrees * east / position[1].to_radians().cos(), degrees * north];
        if tracks.get(&row["MMSI"]).is_none_or(|last| last.time <= time) {
            tracks.insert(row["MMSI"].clone(), Track { time, position, velocity });
        }
    }
    let sandbox = Sandbox::new();
    let options = "--key MMSI --time BaseDateTime --speed SOG --speed-unit knots --course COG";
    import(&sandbox, "t", &data(FILE), options).ok();
    assert_predicts(&sandbox, &tracks);
}
