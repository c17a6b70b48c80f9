//! A checksum of the hits that an engine returned.

/// Depends on every key and coordinate, but not on the order of the hits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest {
    hits: u64,
    sum: u64,
}

impl Digest {
    #[inline]
    pub fn hit(&mut self, key: u64, [x, y]: [f64; 2]) {
        self.hits += 1;
        self.sum = self.sum.wrapping_add(key ^ x.to_bits() ^ y.to_bits().rotate_left(32));
    }
}
