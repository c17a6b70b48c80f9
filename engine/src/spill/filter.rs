//! A Bloom filter, which tells of most keys that a run does not have them, without reading it.

use xxhash_rust::xxh3::xxh3_128;

/// With that many, and one bit in each word of a block, about one absent key in 500 gets through.
const BITS_PER_KEY: usize = 16;

/// All the bits of a key lie in one cache line.
#[derive(Debug)]
pub(super) struct Filter(Box<[[u64; 8]]>);

impl Filter {
    pub fn for_keys(keys: usize) -> Self {
        Self(vec![[0; 8]; 1 + keys / (512 / BITS_PER_KEY)].into())
    }

    fn locate(&self, key: &[u8]) -> (usize, [u64; 8]) {
        let hash = xxh3_128(key);
        let block = ((hash >> 64) * self.0.len() as u128) >> 64;
        (block as usize, (hash as u64).to_le_bytes().map(|byte| 1 << (byte % 64)))
    }

    pub fn add(&mut self, key: &[u8]) {
        let (block, bits) = self.locate(key);
        self.0[block].iter_mut().zip(bits).for_each(|(word, bit)| *word |= bit);
    }

    pub fn may_hold(&self, key: &[u8]) -> bool {
        let (block, bits) = self.locate(key);
        self.0[block].iter().zip(bits).all(|(word, bit)| word & bit != 0)
    }
}
