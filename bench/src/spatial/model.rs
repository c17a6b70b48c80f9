//! The answers that every engine must give, from an array sorted by x.

use fastrand::Rng;

use super::data::{GRID, Parcel, Point, Record, show_pair};
use crate::geometry::{Digest, Rect};
use crate::queries::Batch;

pub struct Model<R>(Vec<R>);

/// One window that holds every record.
pub fn everything(records: &[impl Record]) -> Batch {
    let mut expected = Digest::default();
    records.iter().for_each(|record| record.show(&mut expected));
    Batch { queries: vec![Rect::UNIT], expected }
}

impl<R: Record> Model<R> {
    pub fn new(records: &[R]) -> Self {
        let mut records = records.to_vec();
        records.sort_unstable_by(|a, b| a.area().min[0].total_cmp(&b.area().min[0]));
        Self(records)
    }

    /// Squares round random records, each just large enough for `hits`.
    pub fn windows(&self, count: usize, hits: usize, rng: &mut Rng) -> Batch {
        let mut expected = Digest::default();
        let window = |_| {
            let centre = self.any_place(rng);
            let window = Rect::round(centre, [self.reach_for(hits, centre); 2]);
            self.meeting(window).for_each(|record| record.show(&mut expected));
            window
        };
        Batch { queries: (0..count).map(window).collect(), expected }
    }

    fn any_place(&self, rng: &mut Rng) -> [f64; 2] {
        self.0[rng.usize(..self.0.len())].area().min
    }

    /// The farthest hit lies on the square's edge, so an engine that treats it as open is caught.
    fn reach_for(&self, hits: usize, centre: [f64; 2]) -> f64 {
        let hits = hits.min(self.0.len());
        let distance = |record: &R| {
            let Rect { min, max } = record.area();
            let gap = |axis: usize| (min[axis] - centre[axis]).max(centre[axis] - max[axis]);
            gap(0).max(gap(1)).max(0.0)
        };
        // A first guess: half of what uniform points would need.
        let mut reach = ((hits as f64 / self.0.len() as f64).sqrt() / 4.0).max(GRID);
        loop {
            let mut near: Vec<_> =
                self.meeting(Rect::round(centre, [reach; 2])).map(distance).collect();
            if near.len() >= hits {
                return *near.select_nth_unstable_by(hits - 1, f64::total_cmp).1;
            }
            reach *= 2.0;
        }
    }

    fn meeting(&self, window: Rect) -> impl Iterator<Item = &R> {
        let start = self.0.partition_point(|r| r.area().min[0] < window.min[0] - R::MAX_WIDTH);
        let end = self.0.partition_point(|r| r.area().min[0] <= window.max[0]);
        self.0[start..end].iter().filter(move |record| record.area().meets(&window))
    }
}

impl Model<Point> {
    /// Random points whose `neighbours` nearest are not tied with the next.
    pub fn centres(&self, count: usize, neighbours: usize, rng: &mut Rng) -> Batch<[f64; 2]> {
        let mut batch = Batch { queries: Vec::new(), expected: Digest::default() };
        while batch.queries.len() < count {
            let centre = self.any_place(rng);
            // The circle round the corners of a square with enough points holds the nearest.
            let reach = 1.5 * self.reach_for(neighbours + 1, centre);
            let distance =
                |p: &Point| (p.at[0] - centre[0]).powi(2) + (p.at[1] - centre[1]).powi(2);
            let mut near: Vec<_> = self.meeting(Rect::round(centre, [reach; 2])).collect();
            near.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
            if distance(near[neighbours - 1]) < distance(near[neighbours]) {
                near[..neighbours].iter().for_each(|point| point.show(&mut batch.expected));
                batch.queries.push(centre);
            }
        }
        batch
    }

    pub fn join(&self, parcels: &[Parcel]) -> Digest {
        let mut pairs = Digest::default();
        for parcel in parcels {
            self.meeting(parcel.area).for_each(|point| show_pair(*point, *parcel, &mut pairs));
        }
        pairs
    }
}

#[cfg(test)]
mod tests {
    use super::super::data::{Clusters, parcels};
    use super::*;

    fn assert_windows_are_as_asked(records: &[impl Record], rng: &mut Rng) {
        let exact = |Rect { min, max }: Rect| {
            [min, max].as_flattened().iter().all(|c| f64::from(*c as f32) == *c)
        };
        assert!(records.iter().all(|record| exact(record.area())));
        for hits in [100, 10_000] {
            for window in Model::new(records).windows(50, hits, rng).queries {
                let found = records.iter().filter(|record| record.area().meets(&window)).count();
                assert!((hits..hits + 3).contains(&found));
                assert!(exact(window));
            }
        }
    }

    #[test]
    fn windows_have_the_hits_asked_for_and_are_exact_in_f32() {
        let mut rng = Rng::with_seed(1);
        let points = Clusters::random(&mut rng).points(20_000, &mut rng);
        assert_windows_are_as_asked(&points, &mut rng);
        assert_windows_are_as_asked(&parcels(&points, &mut rng), &mut rng);
    }
}
