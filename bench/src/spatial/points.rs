//! Clustered points in the unit square.

use std::f64::consts::TAU;

use fastrand::Rng;

const CLUSTERS: usize = 640;
const MIN_DEVIATION: f64 = 0.002;
const MAX_DEVIATION: f64 = 0.02;

/// Coordinates are multiples of this. Up to a magnitude of 2 those are exact in `f32`, which is
/// all that SQLite's R*Tree stores, so it gives exact answers with no second look at each row.
pub const GRID: f64 = 1.0 / (1 << 23) as f64;

#[derive(Clone, Copy)]
pub struct Point {
    /// An engine whose keys are bytes stores this big-endian.
    pub key: u64,
    pub at: [f64; 2],
}

/// Keys count up from 1, and each point falls in a random cluster.
pub fn clustered(count: u32, rng: &mut Rng) -> Vec<Point> {
    let clusters: Vec<_> = (0..CLUSTERS).map(|_| Cluster::random(rng)).collect();
    (1..=count.into())
        .map(|key| Point { key, at: clusters[rng.usize(..CLUSTERS)].sample(rng) })
        .collect()
}

struct Cluster {
    centre: [f64; 2],
    deviation: f64,
}

impl Cluster {
    fn random(rng: &mut Rng) -> Self {
        let deviation = MIN_DEVIATION + rng.f64() * (MAX_DEVIATION - MIN_DEVIATION);
        Self { centre: [rng.f64(), rng.f64()], deviation }
    }

    /// Normal round the centre, by the Box-Muller transform; drawn again if outside the square.
    fn sample(&self, rng: &mut Rng) -> [f64; 2] {
        loop {
            let radius = self.deviation * (-2.0 * (1.0 - rng.f64()).ln()).sqrt();
            let (sin, cos) = (TAU * rng.f64()).sin_cos();
            let at = [self.centre[0] + radius * cos, self.centre[1] + radius * sin];
            if at.iter().all(|coordinate| (0.0..=1.0).contains(coordinate)) {
                return at.map(|coordinate| (coordinate / GRID).round() * GRID);
            }
        }
    }
}
