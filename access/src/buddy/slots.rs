//! A bit set of a leaf's slots: the records that passed a test.

/// The least that a record takes is 20 bytes, of a page of at most 32 KiB.
const WORDS: usize = ((32 << 10) / 20_usize).div_ceil(WORD_SLOTS);
pub(super) const WORD_SLOTS: usize = u64::BITS as usize;

/// The records of one leaf that passed a test.
#[derive(Clone, Debug, Default)]
pub struct Slots(arrayvec::ArrayVec<u64, WORDS>);

impl Slots {
    /// The first `count` slots.
    #[inline]
    pub(super) fn all(count: usize) -> Self {
        let word = |first: usize| u64::MAX >> WORD_SLOTS.saturating_sub(count - first);
        Self((0..count).step_by(WORD_SLOTS).map(word).collect())
    }

    /// Adds the next [`WORD_SLOTS`] slots, lowest bit first.
    #[inline]
    pub(super) fn push_word(&mut self, word: u64) {
        self.0.push(word);
    }

    /// How many there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Shows `each` the slots, in order.
    #[inline(always)]
    pub fn for_each(&self, mut each: impl FnMut(usize)) {
        for (number, word) in self.0.iter().enumerate() {
            for bit in bits(*word) {
                each(number * WORD_SLOTS + bit);
            }
        }
    }

    /// Keeps those that `keep` accepts.
    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(usize) -> bool) {
        for (number, word) in self.0.iter_mut().enumerate() {
            for bit in bits(*word) {
                *word &= !(u64::from(!keep(number * WORD_SLOTS + bit)) << bit);
            }
        }
    }
}

/// The numbers of the bits that are set, lowest first.
#[inline(always)]
pub(super) fn bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros() as usize)?;
        word &= word - 1;
        Some(lowest)
    })
}
