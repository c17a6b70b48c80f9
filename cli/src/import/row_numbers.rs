//! Choosing keys for rows that have none: the numbers from 1 that this import has not used. They
//! are tracked here because a bulk load cannot be asked which keys it has.

/// A bit for each of these takes at most 32 MiB.
const TRACKED_NUMBERS: u64 = 1 << 28;

#[derive(Default)]
pub struct RowNumbers {
    /// No number up to this one is free.
    last: u64,
    taken: Vec<u64>,
    /// Past the tracked numbers, all up to this one count as taken.
    greatest_taken: u64,
}

impl RowNumbers {
    /// The least number that may be free. It stays so until it is taken.
    pub fn next_free(&mut self) -> Vec<u8> {
        while self.is_taken(self.last + 1) {
            self.last += 1;
        }
        if self.last + 1 >= TRACKED_NUMBERS {
            self.last = self.last.max(self.greatest_taken);
        }
        (self.last + 1).to_string().into_bytes()
    }

    /// Takes note of a key, which need not be a number.
    pub fn take(&mut self, key: &[u8]) {
        let [b'1'..=b'9', ..] = key else { return };
        let Some(number) = str::from_utf8(key).ok().and_then(|key| key.parse::<i64>().ok()) else {
            return;
        };
        let (number, word) = (number as u64, number as usize / 64);
        self.greatest_taken = self.greatest_taken.max(number);
        if number < TRACKED_NUMBERS {
            self.taken.resize(self.taken.len().max(word + 1), 0);
            self.taken[word] |= 1 << (number % 64);
        }
    }

    fn is_taken(&self, number: u64) -> bool {
        self.taken.get((number / 64) as usize).is_some_and(|word| word >> (number % 64) & 1 == 1)
    }
}
