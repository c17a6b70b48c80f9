//! A cut: a plane across one axis that divides a region in two, and where the buddy system puts it.

use super::region::Region;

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
