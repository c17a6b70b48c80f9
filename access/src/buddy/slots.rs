//! A set of a leaf's slots.

/// The least that a record takes is 20 bytes, of a page of at most 32 KiB.
const WORDS: usize = ((32 << 10) / 20_usize).div_ceil(WORD_SLOTS);
pub(super) const WORD_SLOTS: usize = u64::BITS as usize;

/// The records of one leaf that passed a test.
#[derive(Clone, Debug, Default)]
pub struct Slots(arrayvec::ArrayVec<u64, WORDS>);

impl Slots {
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
            for_each_bit(*word, |bit| each(number * WORD_SLOTS + bit));
        }
    }

    /// Keeps those that `keep` accepts.
    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(usize) -> bool) {
        for (number, word) in self.0.iter_mut().enumerate() {
            for_each_bit(*word, |bit| {
                *word &= !(u64::from(!keep(number * WORD_SLOTS + bit)) << bit)
            });
        }
    }
}

#[inline(always)]
fn for_each_bit(mut word: u64, mut each: impl FnMut(usize)) {
    while word != 0 {
        each(word.trailing_zeros() as usize);
        word &= word - 1;
    }
}
