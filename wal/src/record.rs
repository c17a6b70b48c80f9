//! The frame round each record.
//!
//! ```text
//! seal u64 | length u32 | unsynced u32 | payload [length]
//! ```
//!
//! The seal is a hash of the record's place (database, incarnation, position) with the payload's
//! CRC folded into its low half. A stale record in a recycled segment has another place, so it
//! fails; a torn record still shows its place in the high half, so the tear can be reported.
//! `unsynced` is how far behind the record's start the log was known to be synced.

use crate::codec::{Encode, Fixed};
use crate::{DatabaseId, Incarnation, Lsn};

/// The largest unit that a disk is assumed to tear or garble.
pub const BLOCK_BYTES: u64 = 4096;

pub(crate) const HEADER_BYTES: usize = 16;

/// No record is longer, so a damaged length cannot make a reader allocate without bound.
pub(crate) const MAX_PAYLOAD_BYTES: usize = 4 << 20;

/// Set in `length` on the filler that ends a block at a sync.
const PADDING: u32 = 1 << 31;

/// `unsynced` when the distance does not fit.
const PROVES_NOTHING: u32 = u32::MAX;

/// What makes one run of one database's records differ from all others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Salt(u64);

impl Salt {
    pub fn new(id: DatabaseId, incarnation: Incarnation) -> Self {
        Self(mix(mix(id.0) ^ incarnation.0))
    }

    fn place(self, start: Lsn) -> u64 {
        // The top bit keeps a block of zeros from looking like the start of a record.
        mix(self.0 ^ start.0) | 1 << 63
    }
}

/// A bijection in which every input bit affects every output bit (the SplitMix64 finaliser).
fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    seal: u64,
    length: u32,
    unsynced: u32,
}

impl Header {
    pub fn new(salt: Salt, start: Lsn, synced: Lsn, payload_bytes: usize, crc: u32) -> Self {
        assert!(payload_bytes <= MAX_PAYLOAD_BYTES, "a log record outgrew its limit");
        let unsynced = u32::try_from(start - synced).unwrap_or(PROVES_NOTHING);
        Self { seal: 0, length: payload_bytes as u32, unsynced }.sealed(salt, start, crc)
    }

    /// Appends filler, which is not checked, from `start` to a block's end, and returns that end.
    pub fn pad(salt: Salt, start: Lsn, synced: Lsn, out: &mut Vec<u8>) -> Lsn {
        if start == start.block_end() {
            return start;
        }
        let after_header = start + HEADER_BYTES as u64;
        let filler_bytes = (after_header.block_end() - after_header) as usize;
        let mut header = Self::new(salt, start, synced, filler_bytes, 0);
        header.length |= PADDING;
        header.sealed(salt, start, 0).encode(out);
        out.resize(out.len() + filler_bytes, 0);
        after_header.block_end()
    }

    /// The same header for the same payload, in another place.
    pub fn sealed(self, salt: Salt, start: Lsn, crc: u32) -> Self {
        let fields = mix(u64::from(self.length) << 32 | u64::from(self.unsynced)) as u32;
        Self { seal: salt.place(start) ^ u64::from(crc ^ fields), ..self }
    }

    pub fn decode(bytes: &[u8]) -> Self {
        Self {
            seal: u64::load(bytes, 0),
            length: u32::load(bytes, 8),
            unsynced: u32::load(bytes, 12),
        }
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.put(self.seal);
        out.put(self.length);
        out.put(self.unsynced);
    }

    pub fn is_padding(self) -> bool {
        self.length & PADDING != 0
    }

    pub fn payload_bytes(self) -> usize {
        (self.length & !PADDING) as usize
    }

    /// Whether a record was begun here, whole or not.
    pub fn belongs_at(self, salt: Salt, start: Lsn) -> bool {
        self.seal >> 32 == salt.place(start) >> 32
    }

    pub fn crc(self, payload: &[u8]) -> u32 {
        if self.is_padding() { 0 } else { crc32fast::hash(payload) }
    }

    pub fn verifies(self, salt: Salt, start: Lsn, payload: &[u8]) -> bool {
        self.seal == self.sealed(salt, start, self.crc(payload)).seal
    }

    /// The position that this record shows the log to have been synced to.
    pub fn proves(self, start: Lsn) -> Lsn {
        match self.unsynced {
            PROVES_NOTHING => Lsn(0),
            unsynced => Lsn(start.0.saturating_sub(unsynced.into())),
        }
    }
}
