//! Windows with a chosen number of hits, and the answers that every engine must give.

use fastrand::Rng;

use super::points::GRID;
use super::{Digest, Point};

/// A closed box.
#[derive(Clone, Copy)]
pub struct Window {
    pub min: [f64; 2],
    pub max: [f64; 2],
}

impl Window {
    fn square(centre: [f64; 2], reach: f64) -> Self {
        Self { min: centre.map(|at| at - reach), max: centre.map(|at| at + reach) }
    }
}

/// The windows of one snapshot, and their answer.
pub struct Batch {
    pub windows: Vec<Window>,
    pub expected: Digest,
}

/// Answers windows from an array sorted by x, sharing no code with any engine.
pub struct Model(Vec<Point>);

impl Model {
    pub fn new(points: &[Point]) -> Self {
        let mut points = points.to_vec();
        points.sort_unstable_by(|a, b| a.at[0].total_cmp(&b.at[0]));
        Self(points)
    }

    /// One window that holds every point.
    pub fn everything(&self) -> Batch {
        self.answer(vec![Window { min: [0.0; 2], max: [1.0; 2] }])
    }

    /// Squares centred on random points, each just large enough for `hits`.
    pub fn batch(&self, windows: usize, hits: usize, rng: &mut Rng) -> Batch {
        let window = |_| self.square_with(hits, self.0[rng.usize(..self.0.len())].at);
        self.answer((0..windows).map(window).collect())
    }

    fn answer(&self, windows: Vec<Window>) -> Batch {
        let mut expected = Digest::default();
        for point in windows.iter().flat_map(|window| self.inside(*window)) {
            expected.hit(point.key, point.at);
        }
        Batch { windows, expected }
    }

    /// The farthest hit lies on the edge, so an engine that treats a box as open is caught.
    fn square_with(&self, hits: usize, centre: [f64; 2]) -> Window {
        let hits = hits.min(self.0.len());
        let distance = |p: &Point| (p.at[0] - centre[0]).abs().max((p.at[1] - centre[1]).abs());
        // A first guess: half of what uniform points would need.
        let mut reach = ((hits as f64 / self.0.len() as f64).sqrt() / 4.0).max(GRID);
        loop {
            let mut near: Vec<_> =
                self.inside(Window::square(centre, reach)).map(distance).collect();
            if near.len() >= hits {
                let (_, farthest, _) = near.select_nth_unstable_by(hits - 1, f64::total_cmp);
                return Window::square(centre, *farthest);
            }
            reach *= 2.0;
        }
    }

    fn inside(&self, Window { min, max }: Window) -> impl Iterator<Item = &Point> {
        let start = self.0.partition_point(|point| point.at[0] < min[0]);
        let end = self.0.partition_point(|point| point.at[0] <= max[0]);
        self.0[start..end].iter().filter(move |point| (min[1]..=max[1]).contains(&point.at[1]))
    }
}

#[cfg(test)]
mod tests {
    use super::super::points::clustered;
    use super::*;

    #[test]
    fn windows_have_the_hits_asked_for_and_are_exact_in_f32() {
        let mut rng = Rng::with_seed(1);
        let points = clustered(20_000, &mut rng);
        let exact = |at: [f64; 2]| at.map(|c| f64::from(c as f32)) == at;
        assert!(points.iter().all(|point| exact(point.at)));
        for hits in [100, 10_000] {
            for Window { min, max } in Model::new(&points).batch(50, hits, &mut rng).windows {
                let inside = |p: &&Point| (0..2).all(|i| min[i] <= p.at[i] && p.at[i] <= max[i]);
                assert!((hits..hits + 3).contains(&points.iter().filter(inside).count()));
                assert!(exact(min) && exact(max));
            }
        }
    }
}
