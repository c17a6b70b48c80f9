//! The point files and queries of Seeger and Kriegel's buddy-tree paper.

use std::f64::consts::TAU;
use std::iter::repeat_with;

use fastrand::Rng;
use fastrand_contrib::RngExt;

use super::{File, Queries, Relation};
use crate::geometry::Rect;

const CLUSTERS: usize = 640;
const CLUSTER_DEVIATION: f64 = 0.002;
const SET_BIT_PROBABILITY: f64 = 0.15;

pub fn files(count: usize, rng: &mut Rng) -> Vec<File> {
    let mut sorted = draw(count, rng, uniform);
    sorted.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let sinus = |rng: &mut Rng| {
        let x = rng.f64();
        [x, rng.f64_normal(0.5 + 0.35 * (TAU * x).sin(), 0.05)]
    };
    let files = [
        ("uniform", draw(count, rng, uniform)),
        ("sinus", draw(count, rng, sinus)),
        ("bit", draw(count, rng, |rng| [sparse_bits(rng), sparse_bits(rng)])),
        ("x-parallel", draw(count, rng, |rng| [rng.f64(), rng.f64_normal(0.5, 0.1)])),
        ("diagonal", draw(count, rng, |rng| [rng.f64(); 2])),
        ("cluster", clusters(count, rng)),
        ("sorted", sorted),
    ];
    let file = |(name, points): (_, Vec<_>)| File {
        name,
        records: points.into_iter().map(Rect::point).collect(),
    };
    files.map(file).into()
}

/// Squares by their share of the space, and the two partial matches.
pub fn queries(rng: &mut Rng) -> Vec<Queries> {
    let squares = [("0.1 %", 0.001), ("1 %", 0.01), ("10 %", 0.1_f64)].map(|(name, area)| {
        Queries::new(name, Relation::Intersects, || {
            Rect::round(uniform(rng), [area.sqrt() / 2.0; 2])
        })
    });
    let lines = [("x given", 0), ("y given", 1)].map(|(name, axis)| {
        Queries::new(name, Relation::Intersects, || {
            let (mut line, at) = (Rect::UNIT, rng.f64());
            (line.min[axis], line.max[axis]) = (at, at);
            line
        })
    });
    squares.into_iter().chain(lines).collect()
}

/// Points that fall outside the unit square are drawn again.
pub fn draw(count: usize, rng: &mut Rng, point: impl Fn(&mut Rng) -> [f64; 2]) -> Vec<[f64; 2]> {
    repeat_with(|| point(rng)).filter(|at| Rect::UNIT.holds(*at)).take(count).collect()
}

pub fn uniform(rng: &mut Rng) -> [f64; 2] {
    [rng.f64(), rng.f64()]
}

/// One cluster after another.
pub fn clusters(count: usize, rng: &mut Rng) -> Vec<[f64; 2]> {
    let cluster = |number| {
        let (size, centre) = ((count + number) / CLUSTERS, uniform(rng));
        draw(size, rng, |rng| centre.map(|at| rng.f64_normal(at, CLUSTER_DEVIATION)))
    };
    (0..CLUSTERS).flat_map(cluster).collect()
}

fn sparse_bits(rng: &mut Rng) -> f64 {
    let set = (1..=32).filter(|_| rng.f64() < SET_BIT_PROBABILITY);
    set.fold(0.0, |sum, bit| sum + 0.5_f64.powi(bit))
}
