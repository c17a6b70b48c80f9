//! The generated files and the queries of Seeger's comparison of rectangle access methods.

use fastrand::Rng;
use fastrand_contrib::RngExt;

use super::points::{clusters, draw, uniform};
use super::{File, Queries, Relation};
use crate::geometry::Rect;

const PARCEL_GROWTH: f64 = 2.5;

/// The paper gives each file's mean area, and the deviation as a multiple of that.
pub fn files(count: usize, rng: &mut Rng) -> Vec<File> {
    let gaussian = |rng: &mut Rng| [(); 2].map(|()| rng.f64_normal(0.5, 0.15));
    let large = count / 100;
    let mut mixed = sized(draw(count - large, rng, uniform), 1.01e-5, 0.95, rng);
    mixed.extend(sized(draw(large, rng, uniform), 1e-3, 0.95, rng));
    rng.shuffle(&mut mixed);
    let files = [
        ("uniform", sized(draw(count, rng, uniform), 1e-4, 0.9505, rng)),
        ("cluster", sized(clusters(count, rng), 2e-5, 1.538, rng)),
        ("parcel", parcels(Rect::UNIT, count, rng)),
        ("gaussian", sized(draw(count, rng, gaussian), 8e-5, 0.8988, rng)),
        ("mixed", mixed),
    ];
    files.map(|(name, records)| File { name, records }).into()
}

/// Points; intersections by their share of the space; the same areas for enclosure and, last, for
/// containment.
pub fn queries(rng: &mut Rng) -> Vec<Queries> {
    let mut queries =
        vec![Queries::new("point", Relation::Intersects, || Rect::point(uniform(rng)))];
    let mut areas = Vec::new();
    for (name, area) in [("0.001 %", 1e-5), ("0.01 %", 1e-4), ("0.1 %", 1e-3), ("1 %", 1e-2)] {
        let meeting = Queries::new(name, Relation::Intersects, || shaped(uniform(rng), area, rng));
        areas.extend(&meeting.areas);
        queries.push(meeting);
    }
    queries.push(Queries { name: "enclosure", relation: Relation::Contains, areas: areas.clone() });
    queries.push(Queries { name: "containment", relation: Relation::Within, areas });
    queries
}

/// Boxes with log-normal areas.
fn sized(centres: Vec<[f64; 2]>, mean_area: f64, deviation: f64, rng: &mut Rng) -> Vec<Rect> {
    let log_variance = deviation.powi(2).ln_1p();
    let log_mean = mean_area.ln() - log_variance / 2.0;
    let size = |centre| shaped(centre, rng.f64_normal(log_mean, log_variance.sqrt()).exp(), rng);
    centres.into_iter().map(size).collect()
}

fn shaped(centre: [f64; 2], area: f64, rng: &mut Rng) -> Rect {
    let width = (area * rng.f64_range(0.25..2.25)).sqrt();
    Rect::round(centre, [width / 2.0, area / width / 2.0])
}

/// Divides `land` by random cuts across the longer side, and grows each parcel.
fn parcels(land: Rect, count: usize, rng: &mut Rng) -> Vec<Rect> {
    let sides = [0, 1].map(|axis| land.max[axis] - land.min[axis]);
    if count == 1 {
        return vec![land.widened(sides.map(|side| side * (PARCEL_GROWTH.sqrt() - 1.0) / 2.0))];
    }
    let axis = usize::from(sides[1] > sides[0]);
    let cut = land.min[axis] + sides[axis] * rng.f64_range(0.2..0.8);
    let (mut low, mut high) = (land, land);
    (low.max[axis], high.min[axis]) = (cut, cut);
    [parcels(low, count / 2, rng), parcels(high, count.div_ceil(2), rng)].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_have_the_mean_areas_of_the_paper() {
        let files = files(100_000, &mut Rng::with_seed(1));
        for (file, expected) in files.iter().zip([1e-4, 2e-5, 2.5e-5, 8e-5, 2e-5]) {
            let area = |Rect { min, max }: &Rect| (max[0] - min[0]) * (max[1] - min[1]);
            let mean = file.records.iter().map(area).sum::<f64>() / 100_000.0;
            assert_eq!(file.records.len(), 100_000);
            assert!((mean / expected - 1.0).abs() < 0.05, "{}: {mean}", file.name);
        }
    }
}
