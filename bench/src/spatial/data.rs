//! Clustered points and boxes in the unit square.

use fastrand::Rng;
use fastrand_contrib::RngExt;

use crate::geometry::{Digest, Rect};

const CLUSTERS: usize = 640;
const MIN_DEVIATION: f64 = 0.002;
const MAX_DEVIATION: f64 = 0.02;

/// The most that a box reaches from its centre.
const MAX_REACH: f64 = 1.0 / 1024.0;

/// Coordinates are multiples of this. Up to a magnitude of 2 those are exact in `f32`, which is
/// all that SQLite's R*Tree stores, so it gives exact answers with no second look at each row.
pub const GRID: f64 = 1.0 / (1 << 23) as f64;

#[derive(Clone, Copy)]
pub struct Point {
    /// An engine whose keys are bytes stores this big-endian.
    pub key: u64,
    pub at: [f64; 2],
}

/// A stored box.
#[derive(Clone, Copy)]
pub struct Parcel {
    pub key: u64,
    pub area: Rect,
}

/// A point or a box.
pub trait Record: Copy {
    /// No record is wider.
    const MAX_WIDTH: f64;

    fn area(&self) -> Rect;

    /// Counts it as a hit.
    fn show(&self, digest: &mut Digest);
}

impl Record for Point {
    const MAX_WIDTH: f64 = 0.0;

    fn area(&self) -> Rect {
        Rect::point(self.at)
    }

    #[inline]
    fn show(&self, digest: &mut Digest) {
        digest.hit(self.key, self.at);
    }
}

impl Record for Parcel {
    const MAX_WIDTH: f64 = 2.0 * MAX_REACH;

    fn area(&self) -> Rect {
        self.area
    }

    #[inline]
    fn show(&self, digest: &mut Digest) {
        let Rect { min, max } = self.area;
        digest.hit(self.key, [min[0], min[1], max[0], max[1]]);
    }
}

#[inline]
pub fn show_pair(Point { key, at }: Point, parcel: Parcel, digest: &mut Digest) {
    let Rect { min, max } = parcel.area;
    digest.hit(key ^ (parcel.key << 32), [at[0], at[1], min[0], min[1], max[0], max[1]]);
}

/// Normal clusters of differing spread.
pub struct Clusters(Vec<Cluster>);

struct Cluster {
    centre: [f64; 2],
    deviation: f64,
}

impl Clusters {
    pub fn random(rng: &mut Rng) -> Self {
        let cluster = |_| Cluster {
            deviation: rng.f64_range(MIN_DEVIATION..MAX_DEVIATION),
            centre: [rng.f64(), rng.f64()],
        };
        Self((0..CLUSTERS).map(cluster).collect())
    }

    /// Keys count up from 1.
    pub fn points(&self, count: u32, rng: &mut Rng) -> Vec<Point> {
        (1..=count.into()).map(|key| Point { key, at: self.sample(rng) }).collect()
    }

    /// A place in a random cluster; drawn again if outside the square.
    pub fn sample(&self, rng: &mut Rng) -> [f64; 2] {
        let Cluster { centre, deviation } = self.0[rng.usize(..CLUSTERS)];
        loop {
            let at = centre.map(|centre| rng.f64_normal(centre, deviation));
            if Rect::UNIT.holds(at) {
                return at.map(on_grid);
            }
        }
    }
}

/// A box round each point, with its key.
pub fn parcels(points: &[Point], rng: &mut Rng) -> Vec<Parcel> {
    let parcel = |&Point { key, at }| Parcel {
        key,
        area: Rect::round(at, [(); 2].map(|()| on_grid(rng.f64() * MAX_REACH))),
    };
    points.iter().map(parcel).collect()
}

fn on_grid(coordinate: f64) -> f64 {
    (coordinate / GRID).round() * GRID
}
