//! Cuts: the planes that divide a region.

use super::Coordinates;
use super::region::Region;

/// The side of a split that holds the newest record may have this share of the records.
const MOST_PERCENT: usize = 65;

/// The multiple of the largest power of two in `(low, high]`: the buddy system's halving, on a
/// grid with no edge. Both are finite, and `low < high`.
pub(super) fn buddy_cut(low: f64, high: f64) -> f64 {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    if high < 0.0 {
        // Mirrored, the interval is closed at its other end.
        return -buddy_cut((-high).next_down(), (-low).next_down());
    }
    if low < 0.0 {
        return 0.0;
    }
    // The bits of non-negative floats sort as they do. Keep those of `high` down to the first
    // that differs, and all of its exponent.
    let (low, high) = (low.abs().to_bits(), high.to_bits());
    let dropped = (low ^ high).ilog2().min(FRACTION_BITS);
    f64::from_bits(high >> dropped << dropped)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    pub axis: usize,
    /// The least value on the high side.
    pub at: f64,
}

impl Cut {
    pub fn is_below(self, place: &[f64]) -> bool {
        self.at <= place[self.axis]
    }

    pub fn slices(self, region: &Region) -> bool {
        region.low[self.axis] < self.at && self.at < region.high[self.axis]
    }

    /// The low side of `region`, and the high side.
    pub fn halves(self, region: &Region) -> [Region; 2] {
        let mut halves = [region.clone(), region.clone()];
        (halves[0].high[self.axis], halves[1].low[self.axis]) = (self.at, self.at);
        halves
    }
}

/// A record, as a split sees it.
pub(super) struct Item {
    /// Its point, and its hash.
    pub place: Coordinates,
    pub bytes: usize,
}

/// Two or more records to be divided.
#[derive(Clone, Copy)]
pub(super) struct Cloud<'a> {
    pub items: &'a [&'a Item],
    /// What one unit on each axis comes to in distance.
    pub weights: &'a [f64],
}

impl Cloud<'_> {
    fn hash_axis(self) -> usize {
        self.items[0].place.len() - 1
    }

    fn bytes(self) -> usize {
        self.items.iter().map(|item| item.bytes).sum()
    }

    fn bytes_above(self, cut: Cut) -> usize {
        self.items.iter().filter(|item| cut.is_below(&item.place)).map(|item| item.bytes).sum()
    }

    fn extent(self, axis: usize, keep: impl Fn(&Item) -> bool) -> (f64, f64) {
        let values = self.items.iter().filter(|item| keep(item)).map(|item| item.place[axis]);
        values
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), at| (low.min(at), high.max(at)))
    }

    /// Of the buddy cuts of one interval on each axis, the one whose halves have the least margin.
    fn best_buddy_cut(self, interval: impl Fn(usize) -> (f64, f64)) -> Option<Cut> {
        let margin = |cut: Cut| -> f64 {
            let halves = (0..self.hash_axis()).flat_map(|axis| {
                [false, true].map(|above| {
                    let (low, high) = self.extent(axis, |item| cut.is_below(&item.place) == above);
                    // Scaled down, so that the sum is finite even from `f64::MIN` to `f64::MAX`.
                    (high / 128.0 - low / 128.0) * self.weights[axis]
                })
            });
            halves.sum()
        };
        let cuts = (0..self.hash_axis()).filter_map(|axis| {
            let (low, high) = interval(axis);
            (low < high).then(|| Cut { axis, at: buddy_cut(low, high) })
        });
        cuts.map(|cut| (margin(cut), cut)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, cut)| cut)
    }

    /// The buddy cut of the records' extent, if it leaves few enough beside `newest`.
    pub fn extent_cut(self, newest: &[f64]) -> Option<Cut> {
        self.best_buddy_cut(|axis| self.extent(axis, |_| true)).filter(|cut| {
            let above = self.bytes_above(*cut);
            let beside_newest = if cut.is_below(newest) { above } else { self.bytes() - above };
            beside_newest * 100 <= self.bytes() * MOST_PERCENT
        })
    }

    /// The values on `axis` at the given percentiles, by bytes.
    fn percentiles<const N: usize>(self, axis: usize, percents: [usize; N]) -> [f64; N] {
        let mut values: Vec<_> =
            self.items.iter().map(|item| (item.place[axis], item.bytes)).collect();
        values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let total = self.bytes();
        percents.map(|percent| {
            let mut below = 0;
            let reached = values.iter().find(|(_, bytes)| {
                below += bytes;
                below * 100 >= total * percent
            });
            reached.map_or(0.0, |(value, _)| *value)
        })
    }

    fn middle(self, axis: usize) -> (f64, f64) {
        self.percentiles(axis, [100 - MOST_PERCENT, MOST_PERCENT]).into()
    }

    /// A buddy cut through the middle of the records or, where many share the middle value on
    /// every axis, the most even cut next to it. `None` if they all lie on one point.
    pub fn even_cut(self) -> Option<Cut> {
        self.best_buddy_cut(|axis| self.middle(axis))
            .or_else(|| self.cut_beside_median(0..self.hash_axis()))
    }

    /// The last resort, for records on one point.
    pub fn hash_cut(self) -> Option<Cut> {
        let axis = self.hash_axis();
        match self.middle(axis) {
            (low, high) if low < high => Some(Cut { axis, at: buddy_cut(low, high) }),
            _ => self.cut_beside_median(axis..axis + 1),
        }
    }

    fn cut_beside_median(self, axes: std::ops::Range<usize>) -> Option<Cut> {
        let cuts = axes.flat_map(|axis| {
            let [median] = self.percentiles(axis, [50]);
            let (_, before) = self.extent(axis, |item| item.place[axis] < median);
            let (after, _) = self.extent(axis, |item| item.place[axis] > median);
            let gaps = [(before, median), (median, after)].into_iter();
            gaps.filter(|(low, high)| low.is_finite() && high.is_finite())
                .map(move |(low, high)| Cut { axis, at: buddy_cut(low, high) })
        });
        cuts.min_by_key(|cut| self.bytes().abs_diff(2 * self.bytes_above(*cut)))
    }
}

#[cfg(test)]
mod tests {
    use super::buddy_cut;

    #[test]
    fn the_buddy_cut_is_the_roundest_number_above_low_and_up_to_high() {
        let tiny = f64::from_bits(1);
        for (low, high, cut) in [
            (0.3, 0.9, 0.5),
            (5.0, 7.0, 6.0),
            (4.0, 7.0, 6.0),
            (4.0, 8.0, 8.0),
            (0.0, 1000.0, 512.0),
            (-0.0, 3.0, 2.0),
            (-1.0, 1.0, 0.0),
            (-1.0, 0.0, 0.0),
            (-7.0, -5.0, -6.0),
            (-8.0, -4.0, -4.0),
            (-8.0, -5.0, -6.0),
            (0.0, tiny, tiny),
            (-2.0 * tiny, -tiny, -tiny),
            (3.0 * tiny, 7.0 * tiny, 4.0 * tiny),
            (1.0, f64::MAX, 2.0_f64.powi(1023)),
            (f64::MIN, -1.0, -(2.0_f64.powi(1023))),
            (f64::MAX.next_down(), f64::MAX, f64::MAX),
        ] {
            assert_eq!(buddy_cut(low, high), cut, "between {low:e} and {high:e}");
        }
    }

    #[test]
    fn the_buddy_cut_parts_any_two_floats() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..100_000 {
            let bits = rng.u64(..);
            let (a, b) =
                (f64::from_bits(bits), f64::from_bits(bits ^ rng.u64(..) >> rng.u32(..64)));
            if a.is_finite() && b.is_finite() && a != b {
                let cut = buddy_cut(a.min(b), a.max(b));
                assert!(a.min(b) < cut && cut <= a.max(b), "{cut:e} does not part {a:e} and {b:e}");
            }
        }
    }
}
