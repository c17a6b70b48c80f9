//! Boxes, and a checksum of the ones that a query found.

/// A closed box. A point is one with no extent.
#[derive(Clone, Copy)]
pub struct Rect<const AXES: usize = 2> {
    pub min: [f64; AXES],
    pub max: [f64; AXES],
}

impl<const AXES: usize> Rect<AXES> {
    pub const UNIT: Self = Self { min: [0.0; AXES], max: [1.0; AXES] };

    pub fn point(at: [f64; AXES]) -> Self {
        Self { min: at, max: at }
    }

    /// Reaches as far on each side of `centre` as `reach` says for that axis.
    pub fn round(centre: [f64; AXES], reach: [f64; AXES]) -> Self {
        Self::point(centre).widened(reach)
    }

    pub fn widened(self, by: [f64; AXES]) -> Self {
        Self {
            min: std::array::from_fn(|axis| self.min[axis] - by[axis]),
            max: std::array::from_fn(|axis| self.max[axis] + by[axis]),
        }
    }

    /// Has no branches, so that a loop over it can use vector instructions.
    #[inline]
    pub fn meets(&self, other: &Self) -> bool {
        (0..AXES).fold(true, |so_far, axis| {
            so_far & (self.min[axis] <= other.max[axis]) & (other.min[axis] <= self.max[axis])
        })
    }

    #[inline]
    pub fn holds(&self, point: [f64; AXES]) -> bool {
        self.meets(&Self::point(point))
    }

    pub fn envelope(&self) -> rstar::AABB<[f64; AXES]> {
        rstar::AABB::from_corners(self.min, self.max)
    }
}

/// Depends on every key and coordinate, but not on the order of the hits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest {
    pub hits: u64,
    sum: u64,
}

impl Digest {
    #[inline]
    pub fn hit<const COLUMNS: usize>(&mut self, key: u64, columns: [f64; COLUMNS]) {
        let mix = |so_far: u64, column: &f64| so_far.rotate_left(13) ^ column.to_bits();
        self.hits += 1;
        self.sum = self.sum.wrapping_add(columns.iter().fold(key, mix));
    }

    pub fn ensure_is(self, expected: Self) -> anyhow::Result<()> {
        anyhow::ensure!(self == expected, "wrong answers: got {self:?}, expected {expected:?}");
        Ok(())
    }
}
