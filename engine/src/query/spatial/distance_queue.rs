//! A priority queue of the distances to one node's entries, taken nearest first.
//!
//! Few are ever taken, so sorting them or making a heap would be wasted. The least of each group is
//! kept instead, and only that group is looked at again.

const GROUP: usize = 16;

/// What has been taken is NaN, which no comparison picks.
const TAKEN: f64 = f64::NAN;

#[derive(Default)]
pub(super) struct DistanceQueue {
    /// A whole number of groups, and then the least of each.
    numbers: Vec<f64>,
    groups: usize,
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

impl DistanceQueue {
    /// A distance that is NaN counts as taken.
    pub fn new(mut numbers: Vec<f64>) -> Self {
        let groups = numbers.len().div_ceil(GROUP);
        numbers.resize(groups * (GROUP + 1), TAKEN);
        let (distances, leasts) = numbers.split_at_mut(groups * GROUP);
        distances
            .as_chunks::<GROUP>()
            .0
            .iter()
            .zip(leasts)
            .for_each(|(group, own)| *own = least(group));
        Self { numbers, groups }
    }

    /// Takes the nearest entry that is left, and returns it with its distance.
    pub fn take(&mut self) -> Option<(usize, f64)> {
        let (distances, leasts) = self.numbers.split_at_mut(self.groups * GROUP);
        let nearest = least(leasts);
        // A group that is used up looks like one whose entries are all infinitely far.
        let groups = distances.as_chunks_mut::<GROUP>().0.iter_mut().zip(leasts).enumerate();
        groups.filter(|(_, (_, own))| **own == nearest).find_map(|(number, (group, own))| {
            let entry = group.iter().position(|distance| *distance == nearest)?;
            group[entry] = TAKEN;
            *own = least(group);
            Some((number * GROUP + entry, nearest))
        })
    }
}
