//! What a leaf holds for a key: the stamp of the commit that wrote it, and either a value or the
//! mark of a deletion. A record with that mark is a *ghost* (a tombstone).
//!
//! ```text
//! stamp u56 | flags u8 | if owning: page u32, bytes u32 | inline bytes
//! ```
//!
//! Four of the flags say which fragment of the page is owned, or 0 for all of it.

use arrayvec::ArrayVec;
use buddydb_buffer_pool::{Extent, PageId};
use buddydb_wal::codec::{Decoded, Fixed, ensure};
use buddydb_wal::fixed_newtype;

const GHOST: u64 = 1 << 56;
const OWNING: u64 = 1 << 57;
const FRAGMENT_SHIFT: u32 = 58;
const FRAGMENT_MASK: u64 = 15 << FRAGMENT_SHIFT;
const STAMP_MASK: u64 = GHOST - 1;

pub(crate) const WORD_BYTES: usize = 8;
pub(crate) const MAX_HEAD_BYTES: usize = 16;

/// Says which commit wrote a record. Later commits have greater stamps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub u64);

fixed_newtype!(Stamp(u64));

impl Stamp {
    /// The greatest stamp that a record can bear.
    pub const MAX: Self = Self(STAMP_MASK);

    /// The stamp after this one.
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Pages that belong to a record: an overflow chain, or a whole tree. Writing the record takes
/// them off the to-free list, and replacing it puts them back, in the same atomic action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OwnedPages {
    /// What the rest depends on.
    pub first: Extent,
    /// The length of the chain's content, or 0 for a tree.
    pub bytes: u32,
}

/// One version of one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// The commit that wrote it.
    pub stamp: Stamp,
    /// Whether it marks a deletion.
    pub ghost: bool,
    /// The front of the value. Records of buddy trees have none.
    pub inline: &'a [u8],
    /// The rest of the value.
    pub owned: Option<OwnedPages>,
}

impl<'a> Record<'a> {
    /// A record with no value.
    pub fn bare(stamp: Stamp, ghost: bool) -> Self {
        Self { stamp, ghost, inline: &[], owned: None }
    }

    /// The encoding, up to the inline bytes.
    #[inline]
    pub(crate) fn head(&self) -> ArrayVec<u8, MAX_HEAD_BYTES> {
        let mut head = ArrayVec::from([0; MAX_HEAD_BYTES]);
        self.word().store(&mut head, 0);
        match self.owned {
            Some(OwnedPages { first, bytes }) => {
                first.page.store(&mut head, 8);
                bytes.store(&mut head, 12);
            }
            None => head.truncate(WORD_BYTES),
        }
        head
    }

    #[inline]
    pub(crate) fn word(&self) -> u64 {
        self.stamp.0
            | if self.ghost { GHOST } else { 0 }
            | self
                .owned
                .map_or(0, |owned| OWNING | u64::from(owned.first.fragment) << FRAGMENT_SHIFT)
    }

    /// The size of the encoding.
    #[inline]
    pub fn encoded_bytes(&self) -> usize {
        self.inline.len() + if self.owned.is_some() { MAX_HEAD_BYTES } else { WORD_BYTES }
    }

    /// Appends the encoding.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.head());
        out.extend_from_slice(self.inline);
    }

    /// Decodes untrusted bytes.
    #[inline]
    pub fn decode(bytes: &'a [u8]) -> Decoded<Self> {
        Self::check(bytes).map(|_| Self::read(bytes))
    }

    /// Validates untrusted bytes, and returns their stamp and whether they are a ghost.
    #[inline(always)]
    pub(crate) fn check(bytes: &[u8]) -> Decoded<(Stamp, bool)> {
        ensure(bytes.len() >= WORD_BYTES, "a record is too short")?;
        let word = u64::load(bytes, 0);
        let valid = match word & !STAMP_MASK {
            0 => true,
            GHOST => bytes.len() == WORD_BYTES,
            flags if flags & !FRAGMENT_MASK == OWNING => {
                bytes.len() >= MAX_HEAD_BYTES && PageId::load(bytes, 8) != PageId::NONE
            }
            _ => false,
        };
        ensure(valid, "a record's flags do not suit it")?;
        Ok((Stamp(word & STAMP_MASK), word & GHOST != 0))
    }

    /// Decodes bytes that have been validated.
    #[inline]
    pub(crate) fn read(bytes: &'a [u8]) -> Self {
        let word = u64::load(bytes, 0);
        let owned = (word & OWNING != 0).then(|| {
            let fragment = ((word & FRAGMENT_MASK) >> FRAGMENT_SHIFT) as u8;
            let first = Extent { page: PageId::load(bytes, 8), fragment };
            OwnedPages { first, bytes: u32::load(bytes, 12) }
        });
        let inline = &bytes[if owned.is_some() { MAX_HEAD_BYTES } else { WORD_BYTES }..];
        Self { stamp: Stamp(word & STAMP_MASK), ghost: word & GHOST != 0, inline, owned }
    }

    /// Whether this is a ghost that no snapshot from `horizon` on can tell from nothing.
    #[inline]
    pub fn is_purgeable(&self, horizon: Stamp) -> bool {
        self.ghost && self.stamp <= horizon
    }
}
