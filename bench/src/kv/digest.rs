//! A checksum of everything that an engine returned.

use anyhow::{Result, ensure};

use super::record::{KEY_BYTES, Record, VALUE_BYTES};

/// Depends on every byte and on the order of the rows, at a few nanoseconds a row.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Digest<const K: usize = KEY_BYTES, const V: usize = VALUE_BYTES> {
    rows: u64,
    hash: u64,
}

impl<const K: usize, const V: usize> Digest<K, V> {
    /// That of a scan which returns these rows.
    pub fn of<'a>(rows: impl IntoIterator<Item = &'a Record<K, V>>) -> Self {
        let mut digest = Self::default();
        rows.into_iter().for_each(|row| digest.row(&row.key, &row.value));
        digest
    }

    /// Takes the answer to a look-up.
    #[inline]
    pub fn value(&mut self, value: Option<&[u8]>) {
        if let Some(value) = value {
            self.push(fold::<V>(value));
        }
    }

    /// Takes one row of a range or a scan.
    #[inline]
    pub fn row(&mut self, key: &[u8], value: &[u8]) {
        self.push(fold::<K>(key).wrapping_add(fold::<V>(value)));
    }

    #[inline]
    fn push(&mut self, word: u64) {
        self.rows += 1;
        self.hash = (self.hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

pub fn ensure_same<const K: usize, const V: usize>(
    got: Digest<K, V>,
    expected: Digest<K, V>,
) -> Result<()> {
    ensure!(got == expected, "wrong answers: got {got:?}, expected {expected:?}");
    Ok(())
}

/// The fixed length lets the loop unroll. Any other length is a wrong answer, and folds to itself.
#[inline]
fn fold<const BYTES: usize>(bytes: &[u8]) -> u64 {
    if bytes.len() != BYTES {
        return bytes.len() as u64;
    }
    let (words, tail) = bytes.as_chunks();
    let mut padded = [0; 8];
    padded[..tail.len()].copy_from_slice(tail);
    words.iter().fold(u64::from_le_bytes(padded), |sum, word| {
        sum.rotate_left(1) ^ u64::from_le_bytes(*word)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROW_BYTES: usize = KEY_BYTES + VALUE_BYTES;

    fn digest(rows: &[[u8; ROW_BYTES]]) -> Digest {
        let mut digest = Digest::default();
        rows.iter().for_each(|row| digest.row(&row[..KEY_BYTES], &row[KEY_BYTES..]));
        digest
    }

    #[test]
    fn any_changed_byte_or_order_changes_the_digest() {
        let row = [7; ROW_BYTES];
        for at in 0..ROW_BYTES {
            let mut changed = row;
            changed[at] ^= 1;
            assert_ne!(digest(&[row]), digest(&[changed]));
            assert_ne!(digest(&[row, changed]), digest(&[changed, row]));
        }
    }
}
