//! The skewed points of Evangelidis, Lomet and Salzberg's hB-Π-tree paper.

use std::array::from_fn;

use fastrand::Rng;

use super::{File, Queries, Relation};
use crate::geometry::Rect;

const HITS_PERCENT: usize = 1;

/// On each axis, 90 % of the values lie in the first tenth.
pub fn file<const AXES: usize>(name: &'static str, count: usize, rng: &mut Rng) -> File<AXES> {
    let mut value = || if rng.f64() < 0.9 { 0.1 * rng.f64() } else { 0.1 + 0.9 * rng.f64() };
    File { name, records: (0..count).map(|_| Rect::point(from_fn(|_| value()))).collect() }
}

/// Cubes centred on records, each with the same share of the file.
pub fn queries<const AXES: usize>(file: &File<AXES>, rng: &mut Rng) -> Queries<AXES> {
    let records = &file.records;
    Queries::new("1 % of the records", Relation::Intersects, || {
        let centre = records[rng.usize(..records.len())].min;
        let distance = |record: &Rect<AXES>| {
            record.min.iter().zip(centre).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
        };
        let mut distances: Vec<_> = records.iter().map(distance).collect();
        let last = records.len() * HITS_PERCENT / 100;
        Rect::round(centre, [*distances.select_nth_unstable_by(last, f64::total_cmp).1; AXES])
    })
}
