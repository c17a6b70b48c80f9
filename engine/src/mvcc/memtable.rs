//! The old versions of records that are held in memory. Few are ever looked for, so adding one is
//! an append, and only a look-up brings the hash index up to date.
//!
//! ```text
//! key:   tree id u64 | key length u16 | key | the stamp that replaced it u64      (big-endian)
//! value: the record
//! ```

use std::collections::HashMap;

use buddydb_access::{Record, Stamp, TreeId};
use buddydb_wal::codec::{Decoder, Encode};
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::LiveSnapshots;

const STAMP_BYTES: usize = size_of::<u64>();

/// A tree and a key: what the keys of all its versions begin with.
pub(super) struct TreeKey(pub SmallVec<[u8; 64]>);

impl TreeKey {
    #[inline]
    pub fn new(tree: TreeId, key: &[u8]) -> Self {
        let mut bytes = SmallVec::new();
        bytes.extend_from_slice(&tree.0.to_be_bytes());
        bytes.extend_from_slice(&(key.len() as u16).to_be_bytes());
        bytes.extend_from_slice(key);
        Self(bytes)
    }

    /// The key of the version that `until` replaced.
    pub fn key(&self, until: Stamp) -> Vec<u8> {
        [&self.0[..], &until.0.to_be_bytes()].concat()
    }
}

/// A version, in memory or in a run.
#[derive(Clone, Copy)]
pub(super) struct Version<'a> {
    pub key: &'a [u8],
    pub record: &'a [u8],
}

impl<'a> Version<'a> {
    fn parts(self) -> (&'a [u8], Stamp) {
        let (tree_key, until) =
            self.key.split_last_chunk().expect("a version's key ends in a stamp");
        (tree_key, Stamp(u64::from_be_bytes(*until)))
    }

    /// The stamp that wrote it, and the one that replaced it.
    pub fn lifetime(self) -> (Stamp, Stamp) {
        (Record::decode(self.record).expect("a version is a record").stamp, self.parts().1)
    }

    pub fn is_of(self, tree_key: &TreeKey) -> bool {
        self.parts().0 == &tree_key.0[..]
    }

    pub fn is_seen_by(self, snapshot: Stamp) -> bool {
        let (from, until) = self.lifetime();
        (from..until).contains(&snapshot)
    }

    pub fn is_needed(self, live: &LiveSnapshots) -> bool {
        let (from, until) = self.lifetime();
        live.sees(from, until)
    }
}

#[derive(Debug, Default)]
pub(super) struct Memtable {
    bytes: Vec<u8>,
    /// The offsets of the versions of each key, by its hash, for the first `indexed_bytes`.
    index: HashMap<u64, SmallVec<[usize; 2]>>,
    indexed_bytes: usize,
}

impl Memtable {
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn push(&mut self, tree_key: &TreeKey, record: &Record<'_>, until: Stamp) {
        self.bytes.put_varint((tree_key.0.len() + STAMP_BYTES) as u64);
        self.bytes.extend_from_slice(&tree_key.0);
        self.bytes.extend_from_slice(&until.0.to_be_bytes());
        self.bytes.put_varint(record.encoded_bytes() as u64);
        record.encode(&mut self.bytes);
    }

    /// The version at `offset` of `bytes`, and the offset of the next.
    fn at(bytes: &[u8], offset: usize) -> Option<(Version<'_>, usize)> {
        let mut rest = Decoder(&bytes[offset..]);
        let version = Version { key: rest.bytes().ok()?, record: rest.bytes().ok()? };
        Some((version, bytes.len() - rest.0.len()))
    }

    /// The versions of a key, the latest first.
    pub fn versions_of<'m>(&'m mut self, tree_key: &TreeKey) -> impl Iterator<Item = Version<'m>> {
        while let Some((version, next)) = Self::at(&self.bytes, self.indexed_bytes) {
            self.index.entry(xxh3_64(version.parts().0)).or_default().push(self.indexed_bytes);
            self.indexed_bytes = next;
        }
        let offsets = self.index.get(&xxh3_64(&tree_key.0)).into_iter().flatten().rev();
        let versions = offsets.filter_map(|offset| Some(Self::at(&self.bytes, *offset)?.0));
        versions.filter(|version| version.is_of(tree_key))
    }

    /// Drops the versions that nobody can see.
    pub fn trim(&mut self, live: &LiveSnapshots) {
        let (mut offset, mut kept) = (0, 0);
        while let Some((version, next)) = Self::at(&self.bytes, offset) {
            if version.is_needed(live) {
                self.bytes.copy_within(offset..next, kept);
                kept += next - offset;
            }
            offset = next;
        }
        self.keep(0..kept);
    }

    /// A copy of all that is here now, for [`Memtable::sorted`].
    pub fn freeze(&self) -> Vec<u8> {
        self.bytes.clone()
    }

    /// Drops what was frozen, once it is safe elsewhere. Nothing was trimmed in between.
    pub fn drop_frozen(&mut self, frozen: &[u8]) {
        self.keep(frozen.len()..self.bytes.len());
    }

    pub fn sorted(frozen: &[u8]) -> Vec<Version<'_>> {
        let all = std::iter::successors(Self::at(frozen, 0), |(_, next)| Self::at(frozen, *next));
        let mut versions: Vec<_> = all.map(|(version, _)| version).collect();
        versions.sort_unstable_by_key(|version| version.key);
        versions
    }

    fn keep(&mut self, part: std::ops::Range<usize>) {
        if part.len() < self.bytes.len() {
            self.bytes.truncate(part.end);
            self.bytes.drain(..part.start);
            self.bytes.shrink_to((4 * self.bytes.len()).max(64 << 10));
            (self.index, self.indexed_bytes) = Default::default();
        }
    }
}
