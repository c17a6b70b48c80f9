//! The suite's keys and values.

use fastrand::Rng;

use crate::kv;

pub const KEY_BYTES: usize = 24;
pub const VALUE_BYTES: usize = 150;

const SEED: u64 = 0x7061_7474_6572_6e73;

pub type Key = [u8; KEY_BYTES];
pub type Record = kv::Record<KEY_BYTES, VALUE_BYTES>;
pub type Digest = kv::Digest<KEY_BYTES, VALUE_BYTES>;

/// An endless sequence of random records, the same every time.
pub fn random() -> impl Iterator<Item = Record> {
    let mut rng = Rng::with_seed(SEED);
    std::iter::repeat_with(move || {
        let mut record = Record { key: [0; KEY_BYTES], value: [0; VALUE_BYTES] };
        rng.fill(&mut record.key);
        rng.fill(&mut record.value);
        record
    })
}

/// The same, but each key begins with its number in the sequence.
pub fn ascending() -> impl Iterator<Item = Record> {
    random().zip(0_u64..).map(|(mut record, number)| {
        record.key.as_chunks_mut().0[0] = number.to_be_bytes();
        record
    })
}

pub fn sorted(records: &[Record]) -> Vec<Record> {
    let mut rows = records.to_vec();
    rows.sort_unstable_by_key(|row| row.key);
    rows
}
