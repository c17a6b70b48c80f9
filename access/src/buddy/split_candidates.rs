//! The cuts at which a full leaf could be split, worked out from its records' positions and sizes.

use std::ops::Range;

use super::bound::{EMPTY_INTERVAL, hull};
use super::cut::{Cut, buddy_cut};
use super::region::Region;
use super::{Coordinates, Interval};

/// The side of a split that holds the newest record may have this share of the records.
const MOST_PERCENT: usize = 65;

/// Records to be divided.
pub(super) struct SplitCandidates {
    /// Their places: all on the first axis, then all on the next, and last their hashes.
    places: Vec<f64>,
    bytes: Vec<usize>,
    /// What one unit on each axis but the hash axis comes to in distance.
    weights: Coordinates,
}

impl SplitCandidates {
    /// Records of these sizes, each still to be [placed](SplitCandidates::place).
    pub fn new(bytes: Vec<usize>, weights: Coordinates) -> Self {
        Self { places: vec![0.0; bytes.len() * (weights.len() + 1)], bytes, weights }
    }

    #[inline]
    pub fn place(&mut self, record: usize, axis: usize, at: f64) {
        self.places[axis * self.bytes.len() + record] = at;
    }

    pub fn count(&self) -> usize {
        self.bytes.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes.iter().sum()
    }

    fn hash_axis(&self) -> usize {
        self.weights.len()
    }

    fn column(&self, axis: usize) -> &[f64] {
        &self.places[axis * self.count()..][..self.count()]
    }

    pub fn place_of(&self, record: usize) -> Coordinates {
        (0..=self.hash_axis()).map(|axis| self.column(axis)[record]).collect()
    }

    /// For each record, whether `region` holds it.
    pub fn held_by(&self, region: &Region) -> Vec<bool> {
        let mut held = vec![true; self.count()];
        for (axis, (low, high)) in region.intervals().enumerate() {
            for (held, at) in held.iter_mut().zip(self.column(axis)) {
                *held &= (low <= *at) & (*at < high);
            }
        }
        held
    }

    pub fn bytes_in(&self, region: &Region) -> usize {
        self.bytes
            .iter()
            .zip(self.held_by(region))
            .map(|(bytes, held)| bytes * usize::from(held))
            .sum()
    }

    /// The records that `region` holds.
    pub fn within(&self, region: &Region) -> Self {
        let held = self.held_by(region);
        let records: Vec<_> = (0..self.count()).filter(|record| held[*record]).collect();
        let mut places = Vec::with_capacity(self.places.len());
        for column in (0..=self.hash_axis()).map(|axis| self.column(axis)) {
            places.extend(records.iter().map(|record| column[*record]));
        }
        let bytes = records.iter().map(|record| self.bytes[*record]).collect();
        Self { places, bytes, weights: self.weights.clone() }
    }

    fn bytes_above(&self, cut: Cut) -> usize {
        let records = self.column(cut.axis).iter().zip(&self.bytes);
        records.map(|(at, bytes)| bytes * usize::from(cut.at <= *at)).sum()
    }

    fn extent(&self, axis: usize) -> Interval {
        self.column(axis).iter().fold(EMPTY_INTERVAL, |all, at| hull(all, (*at, *at)))
    }

    /// The extents on `axis` of the records below `cut`, and of those above it.
    fn extents_beside(&self, cut: Cut, axis: usize) -> [Interval; 2] {
        let mut halves = [EMPTY_INTERVAL; 2];
        for (side, at) in self.column(cut.axis).iter().zip(self.column(axis)) {
            let half = &mut halves[usize::from(cut.at <= *side)];
            *half = hull(*half, (*at, *at));
        }
        halves
    }

    /// Of the buddy cuts of one interval on each axis, the one whose halves have the least margin.
    fn best_buddy_cut(&self, interval: impl Fn(usize, Interval) -> Interval) -> Option<Cut> {
        let extents = (0..self.hash_axis()).map(|axis| (axis, self.extent(axis)));
        let spread: Vec<_> = extents.filter(|(_, (low, high))| low < high).collect();
        let margin = |cut: Cut| -> f64 {
            let halves = spread.iter().flat_map(|&(axis, _)| {
                // Scaled down, so that the sum is finite even from `f64::MIN` to `f64::MAX`.
                self.extents_beside(cut, axis)
                    .map(|(low, high)| (high / 128.0 - low / 128.0) * self.weights[axis])
            });
            halves.sum()
        };
        let cuts = spread.iter().filter_map(|&(axis, extent)| {
            let (low, high) = interval(axis, extent);
            (low < high).then(|| Cut { axis, at: buddy_cut(low, high) })
        });
        cuts.map(|cut| (margin(cut), cut)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, cut)| cut)
    }

    /// The buddy cut of the records' extent, if it leaves few enough beside `newest`.
    pub fn extent_cut(&self, newest: &[f64]) -> Option<Cut> {
        self.best_buddy_cut(|_, extent| extent).filter(|cut| {
            let above = self.bytes_above(*cut);
            let beside_newest = if cut.is_below(newest) { above } else { self.bytes() - above };
            beside_newest * 100 <= self.bytes() * MOST_PERCENT
        })
    }

    /// The values on `axis` at the given percentiles, by bytes. There are records.
    fn percentiles<const N: usize>(&self, axis: usize, percents: [usize; N]) -> [f64; N] {
        let mut values: Vec<_> =
            self.column(axis).iter().copied().zip(self.bytes.iter().copied()).collect();
        let total = self.bytes();
        percents
            .map(|percent| weighted_quantile(&mut values, (total * percent).div_ceil(100), total))
    }

    fn middle(&self, axis: usize) -> Interval {
        self.percentiles(axis, [100 - MOST_PERCENT, MOST_PERCENT]).into()
    }

    /// A buddy cut through the middle of the records or, where many share the middle value on
    /// every axis, the most even cut next to it. `None` if they all lie on one point.
    pub fn even_cut(&self) -> Option<Cut> {
        self.best_buddy_cut(|axis, _| self.middle(axis))
            .or_else(|| self.cut_beside_median(0..self.hash_axis()))
    }

    /// The last resort, for records on one point.
    pub fn hash_cut(&self) -> Option<Cut> {
        let axis = self.hash_axis();
        match self.middle(axis) {
            (low, high) if low < high => Some(Cut { axis, at: buddy_cut(low, high) }),
            _ => self.cut_beside_median(axis..axis + 1),
        }
    }

    fn cut_beside_median(&self, axes: Range<usize>) -> Option<Cut> {
        let cuts = axes.flat_map(|axis| {
            let [median] = self.percentiles(axis, [50]);
            let [(_, before), _] = self.extents_beside(Cut { axis, at: median }, axis);
            let [_, (after, _)] = self.extents_beside(Cut { axis, at: median.next_up() }, axis);
            let gaps = [(before, median), (median, after)].into_iter();
            gaps.filter(|(low, high)| low.is_finite() && high.is_finite())
                .map(move |(low, high)| Cut { axis, at: buddy_cut(low, high) })
        });
        cuts.min_by_key(|cut| self.bytes().abs_diff(2 * self.bytes_above(*cut)))
    }
}

/// The least of some values by which their weights, `total` in all, add up to `wanted`, which is
/// from 1 to that.
fn weighted_quantile(values: &mut [(f64, usize)], wanted: usize, total: usize) -> f64 {
    // The first guess is right if they all weigh the same.
    let guess = (wanted - 1) * values.len() / total;
    let (below, &mut (value, weight), above) =
        values.select_nth_unstable_by(guess, |a, b| a.0.total_cmp(&b.0));
    let before = below.iter().map(|(_, weight)| weight).sum();
    match wanted.checked_sub(before + weight) {
        _ if wanted <= before => weighted_quantile(below, wanted, before),
        None | Some(0) => value,
        Some(rest) => weighted_quantile(above, rest, total - before - weight),
    }
}

#[cfg(test)]
mod tests {
    use super::weighted_quantile;

    #[test]
    fn a_percentile_is_that_of_the_sorted_values() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let heaviest = rng.usize(1..400);
            let mut values: Vec<_> = (0..rng.usize(1..50))
                .map(|_| (f64::from(rng.u8(..30)), rng.usize(1..=heaviest)))
                .collect();
            let mut each_byte: Vec<_> = values
                .iter()
                .flat_map(|&(value, bytes)| std::iter::repeat_n(value, bytes))
                .collect();
            each_byte.sort_by(f64::total_cmp);
            let wanted = rng.usize(1..=each_byte.len());
            assert_eq!(
                weighted_quantile(&mut values, wanted, each_byte.len()),
                each_byte[wanted - 1]
            );
        }
    }
}
