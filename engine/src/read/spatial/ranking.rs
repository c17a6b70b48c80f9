//! The distances to the entries of one node, to be taken nearest first.
//!
//! Few are ever taken, so sorting them or making a heap would be wasted. The least of each run is
//! kept instead, and only that run is looked at again.

const RUN: usize = 16;

/// What has been taken is NaN, which no comparison picks.
const TAKEN: f64 = f64::NAN;

#[derive(Default)]
pub(super) struct Ranking {
    /// A whole number of runs, and then the least of each.
    numbers: Vec<f64>,
    runs: usize,
}

/// Infinite if all have been taken.
#[inline]
fn least(distances: &[f64]) -> f64 {
    // Not `f64::min`, which is not vectorised; and in four strands, which do not wait for each other.
    let less = |least: f64, other: &f64| if *other < least { *other } else { least };
    let (fours, rest) = distances.as_chunks::<4>();
    let strands = fours.iter().fold([f64::INFINITY; 4], |strands, four| {
        std::array::from_fn(|strand| less(strands[strand], &four[strand]))
    });
    strands.iter().chain(rest).fold(f64::INFINITY, less)
}

impl Ranking {
    /// A distance that is NaN counts as taken.
    pub fn new(mut numbers: Vec<f64>) -> Self {
        let runs = numbers.len().div_ceil(RUN);
        numbers.resize(runs * (RUN + 1), TAKEN);
        let (distances, leasts) = numbers.split_at_mut(runs * RUN);
        distances.as_chunks::<RUN>().0.iter().zip(leasts).for_each(|(run, own)| *own = least(run));
        Self { numbers, runs }
    }

    /// Takes the nearest entry that is left, and returns it with its distance.
    pub fn take(&mut self) -> Option<(usize, f64)> {
        let (distances, leasts) = self.numbers.split_at_mut(self.runs * RUN);
        let nearest = least(leasts);
        // A run that is used up looks like one whose entries are all infinitely far.
        let runs = distances.as_chunks_mut::<RUN>().0.iter_mut().zip(leasts).enumerate();
        runs.filter(|(_, (_, own))| **own == nearest).find_map(|(number, (run, own))| {
            let entry = run.iter().position(|distance| *distance == nearest)?;
            run[entry] = TAKEN;
            *own = least(run);
            Some((number * RUN + entry, nearest))
        })
    }
}
