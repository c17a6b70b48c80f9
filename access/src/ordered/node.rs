//! Reading an ordered node: a slotted page between two fence keys.
//!
//! ```text
//!  3 run u8
//! 28 sibling u32 | low length u16 | high length u16 | prefix length u16 | next in run u16
//! 40 low fence | high fence | slots: head u32, offset u16, suffix length u16
//!    cells: payload length u16 | suffix | payload
//! ```
//!
//! Every key is at least `low` and, if there is a sibling, below `high`; so all share the fences'
//! common prefix, and only their suffixes are stored. A slot's head is its suffix's first four
//! bytes, so most of a search never leaves the slot array. A payload is a record or a child.

use std::cmp::Ordering;
use std::ops::Range;

use buddydb_buffer_pool::{PageId, prefetch};
use buddydb_wal::codec::Fixed;

use crate::node::{COUNT, Field, SizeField};

/// How many inserts in a row have each landed just after the one before.
pub(super) const RUN: Field<u8> = Field::at(3);
pub(super) const SIBLING: Field<PageId> = Field::at(28);
pub(super) const LOW_BYTES: SizeField = SizeField::at(32);
pub(super) const HIGH_BYTES: SizeField = SizeField::at(34);
pub(super) const PREFIX_BYTES: SizeField = SizeField::at(36);
/// The slot after the last one inserted.
pub(super) const NEXT_IN_RUN: SizeField = SizeField::at(38);
pub(super) const HEADER_BYTES: usize = 40;

pub(super) const SLOT_BYTES: usize = 8;
pub(super) const CELL_HEADER_BYTES: usize = 2;

#[derive(Clone, Copy)]
pub(super) struct Slot(pub [u8; SLOT_BYTES]);

impl Slot {
    #[inline]
    pub fn new(suffix: &[u8], offset: usize) -> Self {
        Self(
            (u64::from(head(suffix)) | (offset as u64) << 32 | (suffix.len() as u64) << 48)
                .to_le_bytes(),
        )
    }

    #[inline]
    pub fn head(self) -> u32 {
        u32::load(&self.0, 0)
    }

    #[inline]
    pub fn offset(self) -> usize {
        SizeField::at(4).get(&self.0)
    }

    #[inline]
    pub fn suffix(self) -> Range<usize> {
        let start = self.offset() + CELL_HEADER_BYTES;
        start..start + SizeField::at(6).get(&self.0)
    }
}

/// The first four bytes, padded with zeros, as a number that sorts as they do.
#[inline]
pub(super) fn head(suffix: &[u8]) -> u32 {
    match *suffix {
        [a, b, c, d, ..] => u32::from_be_bytes([a, b, c, d]),
        [a, b, c] => u32::from_be_bytes([a, b, c, 0]),
        [a, b] => u32::from_be_bytes([a, b, 0, 0]),
        [a] => u32::from_be_bytes([a, 0, 0, 0]),
        [] => 0,
    }
}

/// As `a.cmp(b)`. Most keys are short or differ early, and then a loop beats a call to `memcmp`.
#[inline]
pub(super) fn compare(mut a: &[u8], mut b: &[u8]) -> Ordering {
    while let Some(((word_a, rest_a), (word_b, rest_b))) =
        a.split_first_chunk().zip(b.split_first_chunk())
    {
        if word_a != word_b {
            return u64::from_be_bytes(*word_a).cmp(&u64::from_be_bytes(*word_b));
        }
        (a, b) = (rest_a, rest_b);
    }
    a.iter().cmp(b)
}

pub(super) fn common_prefix_bytes(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// What an entry takes, slot and cell together.
#[inline]
pub(super) const fn entry_bytes(suffix_bytes: usize, payload_bytes: usize) -> usize {
    SLOT_BYTES + CELL_HEADER_BYTES + suffix_bytes + payload_bytes
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a>(pub &'a [u8]);

impl<'a> Node<'a> {
    #[inline]
    pub fn count(self) -> usize {
        COUNT.get(self.0)
    }

    #[inline]
    pub fn low(self) -> &'a [u8] {
        &self.0[HEADER_BYTES..][..LOW_BYTES.get(self.0)]
    }

    /// The high fence, and the sibling that holds the keys from there on.
    #[inline]
    pub fn high(self) -> Option<(&'a [u8], PageId)> {
        let high = &self.0[HEADER_BYTES + LOW_BYTES.get(self.0)..][..HIGH_BYTES.get(self.0)];
        SIBLING.get(self.0).some().map(|sibling| (high, sibling))
    }

    #[inline]
    pub fn prefix(self) -> &'a [u8] {
        &self.0[HEADER_BYTES..][..PREFIX_BYTES.get(self.0)]
    }

    #[inline]
    pub fn slot_offset(self, slot: usize) -> usize {
        HEADER_BYTES + LOW_BYTES.get(self.0) + HIGH_BYTES.get(self.0) + slot * SLOT_BYTES
    }

    #[inline]
    pub fn slots(self) -> &'a [[u8; SLOT_BYTES]] {
        self.0[self.slot_offset(0)..][..self.count() * SLOT_BYTES].as_chunks().0
    }

    #[inline]
    pub fn slot(self, slot: usize) -> Slot {
        Slot(u64::load(self.0, self.slot_offset(slot)).to_le_bytes())
    }

    #[inline]
    pub fn cell(self, slot: Slot) -> Range<usize> {
        slot.offset()..slot.suffix().end + SizeField::at(slot.offset()).get(self.0)
    }

    /// The suffix and the payload in `slot`.
    #[inline(always)]
    pub fn entry(self, slot: usize) -> (&'a [u8], &'a [u8]) {
        let slot = self.slot(slot);
        self.0[slot.suffix().start..self.cell(slot).end].split_at(slot.suffix().len())
    }

    pub fn entries(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        (0..self.count()).map(move |slot| self.entry(slot))
    }

    #[inline]
    pub fn child(self, slot: usize) -> PageId {
        PageId::load(self.entry(slot).1, 0)
    }

    pub fn key(self, slot: usize) -> Vec<u8> {
        [self.prefix(), self.entry(slot).0].concat()
    }

    /// Whether keys have been arriving in ascending order, and `key` goes on from the last.
    #[inline]
    pub fn is_appending(self, key: &[u8]) -> bool {
        let is_above = |last| compare(self.entry(last).0, &key[self.prefix().len()..]).is_lt();
        RUN.get(self.0) > 1
            && NEXT_IN_RUN.get(self.0) == self.count()
            && self.count().checked_sub(1).is_some_and(is_above)
    }

    /// The slot of `key`, which lies between the fences, or else the slot that it would take.
    #[inline]
    pub fn search(self, key: &[u8]) -> Result<usize, usize> {
        let suffix = &key[PREFIX_BYTES.get(self.0)..];
        let (slots, head) = (self.slots(), head(suffix));
        let first = slots.partition_point(|slot| Slot(*slot).head() < head);
        let order = |slot: &[u8; SLOT_BYTES]| {
            let slot = Slot(*slot);
            slot.head().cmp(&head).then_with(|| compare(&self.0[slot.suffix()], suffix))
        };
        let Some(candidate) = slots.get(first).filter(|slot| Slot(**slot).head() == head) else {
            return Err(first);
        };
        // The payload is likely to be wanted next: let its cache misses overlap the key's.
        let cell = &self.0[Slot(*candidate).offset()..];
        prefetch(&cell[..cell.len().min(192)]);
        match order(candidate) {
            Ordering::Equal => Ok(first),
            Ordering::Greater => Err(first),
            Ordering::Less => {
                let found = slots[first + 1..].binary_search_by(order);
                found.map(|slot| first + 1 + slot).map_err(|slot| first + 1 + slot)
            }
        }
    }
}
