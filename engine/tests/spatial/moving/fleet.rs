//! A fleet in a plain map, and the linear scans that a table has to agree with.

use std::collections::{BTreeMap, BTreeSet};

use buddydb::{Geometry, MovingTable, Report, Reported, Space, View};
use fastrand::Rng;

/// How near to the edge of a box a way may pass, and be counted either as in or as out.
const GRAZING: f64 = 1e-6;

#[derive(Clone)]
pub struct Fleet {
    pub space: Space,
    pub reports: BTreeMap<Vec<u8>, Report>,
}

impl Fleet {
    pub fn new(space: Space) -> Self {
        Self { space, reports: BTreeMap::new() }
    }

    pub fn report(&mut self, key: &[u8], report: &Report) -> Reported {
        match self.reports.get(key) {
            Some(last) if last.time() > report.time() => Reported::Outdated,
            _ => match self.reports.insert(key.to_vec(), report.clone()) {
                Some(_) => Reported::Updated,
                None => Reported::Added,
            },
        }
    }

    /// A point among the fleet: round the antimeridian and up to a pole, if it is on the globe.
    pub fn point(&self, rng: &mut Rng) -> Vec<f64> {
        if self.space.is_lon_lat() {
            let longitude = f64::from(rng.i32(640..800)) / 4.0;
            return vec![wrap(longitude), f64::from(rng.i32(200..=360)) / 4.0];
        }
        (0..self.space.axes()).map(|_| f64::from(rng.i32(-80..80)) / 4.0).collect()
    }

    pub fn new_report(&self, rng: &mut Rng, time: f64) -> Report {
        let speed = [0.0, 0.01, 0.1, 0.1, 0.25][rng.usize(..5)];
        let velocity = (0..self.space.axes()).map(|_| speed * f64::from(rng.i32(-8..=8)) / 8.0);
        let velocity: Vec<_> = velocity.collect();
        Report::new(time, self.point(rng), velocity)
    }

    pub fn new_box(&self, rng: &mut Rng) -> Geometry {
        let (mut min, mut max) = (self.point(rng), Vec::new());
        max.extend(min.iter().map(|min| min + f64::from(rng.i32(0..60)) / 4.0));
        if self.space.is_lon_lat() {
            max = vec![wrap(max[0]), max[1].min(90.0)];
        }
        match rng.u8(..8) {
            0 => min[1] = f64::NEG_INFINITY,
            1 => max[0] = f64::INFINITY,
            _ => {}
        }
        Geometry::rect(min, max)
    }

    pub fn position(&self, report: &Report, time: f64) -> Vec<f64> {
        let along = report.position().iter().zip(report.velocity());
        let at = along.map(|(p, v)| (p + v * (time - report.time())).clamp(f64::MIN, f64::MAX));
        match at.collect::<Vec<_>>() {
            at if self.space.is_lon_lat() => vec![wrap(at[0]), at[1].clamp(-90.0, 90.0)],
            at => at,
        }
    }

    fn holds(&self, area: &Geometry, point: &[f64]) -> bool {
        (0..point.len()).all(|axis| {
            let (min, max, at) = (area.min()[axis], area.max()[axis], point[axis]);
            if axis > 0 || !self.space.is_lon_lat() {
                return min <= at && at <= max;
            }
            let on_arc =
                |at| if min > max { min <= at || at <= max } else { min <= at && at <= max };
            on_arc(at) || at.abs() == 180.0 && on_arc(-at)
        })
    }

    /// When `report` first is in `area`, grown by `margin`, between `from` and `to`.
    fn entry(
        &self,
        report: &Report,
        area: &Geometry,
        margin: f64,
        (from, to): (f64, f64),
    ) -> Option<f64> {
        let mut sides: Vec<_> =
            area.min().iter().copied().zip(area.max().iter().copied()).collect();
        let mut turns = 0..=0;
        if self.space.is_lon_lat() {
            let (west, east) = (sides[0].0.max(-180.0), sides[0].1.min(180.0));
            sides[0] = (west, if west > east { east + 360.0 } else { east });
            sides[1].1 = if sides[1].1 >= 90.0 { f64::INFINITY } else { sides[1].1 };
            let turn = |time: f64| {
                ((report.position()[0] + report.velocity()[0] * (time - report.time())) / 360.0)
                    as i64
            };
            turns = turn(from).min(turn(to)) - 3..=turn(from).max(turn(to)) + 3;
        }
        let on_turn = |turn: i64| {
            let (mut first, mut last) = (from, to);
            for (axis, (min, max)) in sides.iter().enumerate() {
                let shift = if axis == 0 { 360.0 * turn as f64 } else { 0.0 };
                let (position, velocity) = (report.position()[axis], report.velocity()[axis]);
                let (min, max) = (min + shift - margin, max + shift + margin);
                if min > max || velocity == 0.0 && !(min..=max).contains(&position) {
                    return None;
                } else if velocity != 0.0 {
                    let [a, b] =
                        [min, max].map(|side| report.time() + (side - position) / velocity);
                    (first, last) = (first.max(a.min(b)), last.min(a.max(b)));
                }
            }
            (first <= last).then_some(first)
        };
        turns.filter_map(on_turn).min_by(f64::total_cmp)
    }

    fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        if !self.space.is_lon_lat() {
            return a.iter().zip(b).map(|(a, b)| a - b).fold(0.0, f64::hypot);
        }
        let [a, b] = [a, b].map(|point| {
            let ((x_sin, x_cos), (y_sin, y_cos)) =
                (point[0].to_radians().sin_cos(), point[1].to_radians().sin_cos());
            [x_cos * y_cos, x_sin * y_cos, y_sin]
        });
        let chord = |sign: f64| a.iter().zip(b).map(|(a, b)| a + sign * b).fold(0.0, f64::hypot);
        6_371_008.8 * 2.0 * chord(-1.0).atan2(chord(1.0))
    }

    /// Returns how many objects there were to find.
    pub fn assert_window(
        &self,
        view: &View,
        table: &MovingTable,
        area: &Geometry,
        time: f64,
    ) -> usize {
        let all =
            self.reports.iter().map(|(key, report)| (key.clone(), self.position(report, time)));
        let expected: Vec<_> = all.filter(|(_, at)| self.holds(area, at)).collect();
        let found = view.window_at(table, area, time).map(Result::unwrap);
        let mut found: Vec<_> =
            found.map(|s| (s.key().to_vec(), s.position().min().to_vec())).collect();
        found.sort_by(|a, b| a.0.cmp(&b.0));
        assert_eq!(found, expected, "{area:?} at {time}");
        found.len()
    }

    pub fn assert_sweep(
        &self,
        view: &View,
        table: &MovingTable,
        area: &Geometry,
        times: (f64, f64),
    ) -> usize {
        let mut found = BTreeMap::new();
        for sighting in view.window_during(table, area, times.0..=times.1).map(Result::unwrap) {
            assert_eq!(sighting.report(), self.reports[sighting.key()]);
            assert_eq!(found.insert(sighting.key().to_vec(), sighting.time()), None);
        }
        for (key, report) in &self.reports {
            let [earliest, latest] =
                [GRAZING, -GRAZING].map(|by| self.entry(report, area, by, times));
            let at_an_end = [times.0, times.1]
                .iter()
                .any(|time| self.holds(area, &self.position(report, *time)));
            let is_right = match found.get(key) {
                None => latest.is_none() && !at_an_end,
                Some(time) => {
                    earliest.is_some_and(|earliest| earliest <= *time)
                        && *time <= latest.unwrap_or(times.1)
                }
            };
            assert!(is_right, "{report:?} in {area:?} during {times:?}: {:?}", found.get(key));
        }
        found.len()
    }

    pub fn assert_nearest(
        &self,
        view: &View,
        table: &MovingTable,
        point: &[f64],
        time: f64,
        count: usize,
    ) {
        let distance = |report| self.distance(point, &self.position(report, time));
        let mut expected: Vec<_> = self.reports.values().map(distance).collect();
        expected.sort_by(f64::total_cmp);
        expected.truncate(count);
        let is_close = |a: f64, b: f64| a == b || (a - b).abs() <= 1e-6 + 1e-9 * a;
        let (mut keys, mut neighbours) = (BTreeSet::new(), view.nearest_at(table, point, time));
        for expected in expected {
            let found = neighbours.next().unwrap().unwrap();
            let report = &self.reports[found.key()];
            assert_eq!(found.geometry().min(), self.position(report, time));
            assert!(is_close(found.distance(), expected) && is_close(distance(report), expected));
            assert!(keys.insert(found.key().to_vec()));
        }
        assert_eq!(neighbours.next().is_some(), count < self.reports.len());
    }

    /// Asks every kind of question round `now`, and returns how many objects the windows found.
    pub fn assert_is_seen_by(
        &self,
        view: &View,
        table: &MovingTable,
        rng: &mut Rng,
        now: f64,
    ) -> usize {
        assert_eq!(view.count(table, ..).unwrap(), self.reports.len() as u64);
        let mut found = 0;
        for _ in 0..3 {
            let time = now + f64::from(rng.i32(-200..400)) * [0.1, 0.25, 8.0][rng.usize(..3)];
            let area = self.new_box(rng);
            found += self.assert_window(view, table, &area, time);
            found +=
                self.assert_sweep(view, table, &area, (time, time + f64::from(rng.i32(0..200))));
            self.assert_nearest(view, table, &self.point(rng), time, [1, 10, 5000][rng.usize(..3)]);
            if let Some((key, report)) = rng.choice(&self.reports) {
                assert_eq!(view.last_report(table, key).unwrap().as_ref(), Some(report));
                let position = view.position_at(table, key, time).unwrap().unwrap();
                assert_eq!(position.min(), self.position(report, time));
            }
        }
        found
    }
}

fn wrap(longitude: f64) -> f64 {
    let within_a_turn = longitude % 360.0;
    if within_a_turn.abs() > 180.0 {
        within_a_turn - 360.0_f64.copysign(longitude)
    } else {
        within_a_turn
    }
}
