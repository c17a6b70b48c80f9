//! The keys, values and places that a seed writes.

use buddydb::{Geometry, Space};
use fastrand::Rng;

use crate::model::{Key, Row, Rows};
use crate::profile::{one_in, pick};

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
    scatter: Scatter,
}

impl Shape {
    pub fn draw(rng: &mut Rng, page_bytes: usize) -> Self {
        Self {
            page_bytes,
            most_writes: pick(rng, &[8, 24, 24, 80]),
            key_count: pick(rng, &[30, 30, 150, 150, 150, 150, 600, 600, 1500]),
            long_key_period: pick(rng, &[1, 5, 40]),
            large_value_period: pick(rng, &[8, 40, 200]),
            scatter: pick(rng, &[Scatter::Uniform, Scatter::Grid, Scatter::Skewed]),
        }
    }

    /// For the workloads that are run again for each crash.
    pub fn keep_small(&mut self) {
        self.most_writes = self.most_writes.min(24);
        self.key_count = self.key_count.min(40);
    }

    /// `None` for an ordered table.
    pub fn space(&self, rng: &mut Rng) -> Option<Space> {
        let axes = if one_in(rng, 4) { rng.usize(1..=8) } else { 2 };
        let points = pick(rng, &[Space::planar(axes), Space::planar(axes), Space::lon_lat()]);
        let space = pick(rng, &[points, points, points.boxes(), points.boxes_by_transformation()]);
        (rng.u8(..5) >= 2).then_some(space)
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

    pub fn row(&self, rng: &mut Rng, space: Option<Space>) -> Row {
        let most_bytes = if one_in(rng, self.large_value_period) {
            self.page_bytes * pick(rng, &[1, 1, 3, 3, 3, 24])
        } else {
            self.page_bytes / pick(rng, &[64, 16, 16, 6])
        };
        let mut value = vec![0; rng.usize(..=most_bytes)];
        rng.fill(&mut value);
        let place = space.filter(|_| !one_in(rng, 20)).map(|space| {
            if space.holds_boxes() { self.area(rng, space) } else { self.point(rng, space).into() }
        });
        Row { place, value }
    }

    /// A box of any size, down to a point. On the globe, some cross the antimeridian.
    pub fn area(&self, rng: &mut Rng, space: Space) -> Geometry {
        let (a, b) = (self.point(rng, space), self.point(rng, space));
        let scale = pick(rng, &[0.0, 0.01, 0.1, 1.0, 1.0]);
        let corners = a.iter().zip(b).map(|(a, b)| (*a, a + (b - a) * scale));
        let (mut min, mut max): (Vec<_>, Vec<_>) =
            corners.map(|(a, b)| (a.min(b), a.max(b))).unzip();
        if space.is_lon_lat() && one_in(rng, 5) {
            std::mem::swap(&mut min[0], &mut max[0]);
        }
        Geometry::rect(min, max)
    }

    /// Within ±90 on every axis, and within ±180 for a longitude.
    fn point(&self, rng: &mut Rng, space: Space) -> Vec<f64> {
        let coordinate = |_| match self.scatter {
            Scatter::Uniform => rng.f64() * 180.0 - 90.0,
            Scatter::Grid => f64::from(rng.i8(-2..3)),
            Scatter::Skewed => (rng.f64() - 0.5) / (1_u64 << rng.u32(..60)) as f64,
        };
        let mut point: Vec<f64> = (0..space.axes()).map(coordinate).collect();
        if space.is_lon_lat() {
            point[0] *= 2.0;
        }
        point
    }
}
