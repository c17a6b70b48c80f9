//! The keys, values, places and reports that a seed writes.

use buddydb::{Geometry, Motion, Report, Space, TableKind};
use fastrand::Rng;

use crate::model::{Key, Row, Rows};
use crate::profile::{one_in, pick};

/// That of every table of moving objects.
pub const UPDATE_INTERVAL: f64 = 10.0;

const KEY_COUNTS: [u32; 9] = [30, 30, 150, 150, 150, 150, 600, 600, 1500];

#[derive(Clone, Copy, Debug)]
enum Scatter {
    Uniform,
    /// Many rows on each point.
    Grid,
    /// Coordinates of very different magnitudes.
    Skewed,
}

#[derive(Clone, Debug)]
pub struct Shape {
    pub page_bytes: usize,
    /// The most rows that one edit writes.
    pub most_writes: usize,
    /// How many different keys there are.
    key_count: u32,
    /// One key in this many is as long as its table allows, which makes for tall trees.
    long_key_period: u32,
    /// One value in this many needs pages of its own.
    large_value_period: u32,
    /// The most pages that such a value takes.
    most_value_pages: usize,
    scatter: Scatter,
    /// The time of the latest reports.
    pub now: f64,
}

impl Shape {
    pub fn draw(rng: &mut Rng, page_bytes: usize) -> Self {
        // With the smallest pages, a few huge values reach a second page of the allocation map.
        let has_huge_values = page_bytes == 512 && one_in(rng, 12);
        Self {
            page_bytes,
            most_writes: pick(rng, &[8, 24, 24, 80]),
            key_count: if has_huge_values { 30 } else { pick(rng, &KEY_COUNTS) },
            long_key_period: pick(rng, &[1, 5, 40]),
            large_value_period: if has_huge_values { 5 } else { pick(rng, &[8, 40, 200]) },
            most_value_pages: if has_huge_values { 1500 } else { 24 },
            scatter: pick(rng, &[Scatter::Uniform, Scatter::Grid, Scatter::Skewed]),
            now: -20.0 * UPDATE_INTERVAL,
        }
    }

    /// For the workloads that are run again for each crash.
    pub fn keep_small(&mut self) {
        self.most_writes = self.most_writes.min(24);
        self.key_count = self.key_count.min(40);
        self.most_value_pages = self.most_value_pages.min(24);
    }

    /// The pages may be too small for it.
    pub fn kind(&self, rng: &mut Rng) -> TableKind {
        if !one_in(rng, 3) {
            return self.still_kind(rng);
        }
        let space = pick(rng, &[Space::planar(2), Space::planar(3), Space::lon_lat()]);
        TableKind::Moving(Motion::new(space).with_update_interval(UPDATE_INTERVAL))
    }

    /// One of the kinds that can be bulk loaded.
    pub fn still_kind(&self, rng: &mut Rng) -> TableKind {
        let axes = if one_in(rng, 4) { rng.usize(1..=8) } else { 2 };
        let points = pick(rng, &[Space::planar(axes), Space::planar(axes), Space::lon_lat()]);
        let space = pick(rng, &[points, points, points.boxes(), points.boxes_by_transformation()]);
        if rng.u8(..5) < 2 { TableKind::Ordered } else { TableKind::Spatial(space) }
    }

    /// A few transactions take the reports through an update interval, and leave objects behind.
    pub fn let_time_pass(&mut self, rng: &mut Rng) {
        self.now += UPDATE_INTERVAL * pick(rng, &[0.0, 0.0, 0.1, 0.1, 0.5, 1.0, 4.0]);
    }

    pub fn time_to_ask(&self, rng: &mut Rng) -> f64 {
        self.now + UPDATE_INTERVAL * (rng.f64() * 6.0 - 3.0)
    }

    /// How many rows a bulk load is given. Some of them share a key.
    pub fn load_size(&self, rng: &mut Rng) -> u32 {
        let most = pick(rng, &[2, 40, 40, 200, 200, 200, 200, 3000]);
        rng.u32(..most.min(2 * self.key_count))
    }

    pub fn key_number(&self, rng: &mut Rng) -> u32 {
        rng.u32(..self.key_count)
    }

    /// Neighbours share all but their last bytes, so that long keys make long separators.
    pub fn key(&self, number: u32, max_bytes: usize) -> Key {
        let number = number % self.key_count;
        let [.., high, low] = number.to_be_bytes();
        let is_long = (number / 8).is_multiple_of(self.long_key_period);
        let padding = vec![b'.'; if is_long { max_bytes - 3 } else { 0 }];
        if number == 0 {
            [].into()
        } else {
            [&[high, low / 8][..], &padding, &[low]].concat().into()
        }
    }

    /// A key that `rows` has, if it has any.
    pub fn existing_key(&self, rng: &mut Rng, rows: &Rows) -> Key {
        rows.keys().nth(rng.usize(..rows.len().max(1))).cloned().unwrap_or_default()
    }

    pub fn row(&self, rng: &mut Rng, kind: TableKind) -> Row {
        let most_bytes = if one_in(rng, self.large_value_period) {
            self.page_bytes * pick(rng, &[1, 1, 3, 3, 3, self.most_value_pages])
        } else {
            self.page_bytes / pick(rng, &[64, 16, 16, 6])
        };
        let mut value = vec![0; rng.usize(..=most_bytes)];
        rng.fill(&mut value);
        let (place, report) = match kind {
            TableKind::Spatial(_) if one_in(rng, 20) => (None, None),
            TableKind::Spatial(space) if space.holds_boxes() => (Some(self.area(rng, space)), None),
            TableKind::Spatial(space) => (Some(self.point(rng, space).into()), None),
            TableKind::Moving(motion) => {
                let report = self.report(rng, motion.space());
                (Some(report.position().into()), Some(report))
            }
            _ => (None, None),
        };
        Row { place, report, value }
    }

    /// Some come late, and are then outdated or go to a tree that is being emptied.
    fn report(&self, rng: &mut Rng, space: Space) -> Report {
        let delay = UPDATE_INTERVAL * rng.f64() * pick(rng, &[0.0, 0.0, 0.0, 0.2, 0.2, 5.0]);
        let pace = pick(rng, &[0.0, 0.001, 0.03]);
        let velocity: Vec<_> = self.point(rng, space).iter().map(|at| at * pace).collect();
        Report::new(self.now - delay, self.point(rng, space), velocity)
    }

    /// A box of any size, down to a point. On the globe, some cross the antimeridian.
    pub fn area(&self, rng: &mut Rng, space: Space) -> Geometry {
        let (a, b) = (self.point(rng, space), self.point(rng, space));
        let scale = pick(rng, &[0.0, 0.01, 0.1, 1.0, 1.0]);
        let corners =
            a.iter().zip(b).map(|(a, b)| (*a, (a + (b - a) * scale).clamp(a.min(b), a.max(b))));
        let (mut min, mut max): (Vec<_>, Vec<_>) =
            corners.map(|(a, b)| (a.min(b), a.max(b))).unzip();
        if space.is_lon_lat() && one_in(rng, 5) {
            std::mem::swap(&mut min[0], &mut max[0]);
        }
        Geometry::rect(min, max)
    }

    /// Within ±90 on every axis, and within ±180 for a longitude.
    pub fn point(&self, rng: &mut Rng, space: Space) -> Vec<f64> {
        let coordinate = |_| match self.scatter {
            Scatter::Uniform => rng.f64() * 180.0 - 90.0,
            Scatter::Grid => f64::from(rng.i8(-2..3)),
            Scatter::Skewed => (rng.f64() - 0.5) / (1_u64 << rng.u32(..60)) as f64,
        };
        let mut point: Vec<f64> = (0..space.axes()).map(coordinate).collect();
        if space.is_lon_lat() {
            point = vec![toward_edge(rng, 2.0 * point[0], 180.0), toward_edge(rng, point[1], 90.0)];
        }
        point
    }
}

/// Puts some coordinates on the antimeridian or a pole, and some as near to it as they were to zero.
fn toward_edge(rng: &mut Rng, at: f64, edge: f64) -> f64 {
    let edge = edge.copysign(at);
    pick(rng, &[at, at, at, at, at, edge - at, edge - at, edge])
}
