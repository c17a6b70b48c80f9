//! A page's header.
//!
//! ```text
//! checksum u32 | kind u8 | 0 0 0 | lsn u64 | shaped u64 | imaged u64 | body
//! ```

use std::fmt;

use buddydb_wal::codec::{Decoded, Fixed, Malformed, ensure};
use buddydb_wal::{DatabaseId, Lsn, fixed_newtype};

const KIND: usize = 4;
const LSN: usize = 8;
const SHAPED: usize = 16;
const IMAGED: usize = 24;
pub(crate) const HEADER_BYTES: usize = 32;

/// A page's position in the data file. Page 0 is the file's preamble, so 0 can stand for none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId(pub u32);

fixed_newtype!(PageId(u32));

impl PageId {
    /// No page.
    pub const NONE: Self = Self(0);

    /// This page, unless it is [`PageId::NONE`].
    pub fn some(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A power of two from 512 bytes to 32 KiB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PageSize(usize);

impl PageSize {
    /// `bytes` as a page size, if it is one.
    pub fn new(bytes: usize) -> Option<Self> {
        (bytes.is_power_of_two() && (512..=32 << 10).contains(&bytes)).then_some(Self(bytes))
    }

    /// The size of a whole page.
    pub fn bytes(self) -> usize {
        self.0
    }

    /// What the header leaves for a format.
    pub fn body_bytes(self) -> usize {
        self.0 - HEADER_BYTES
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Freed, or never used. A pointer that leads here is out of date.
    Dead = 0,
    Map = 1,
    Content = 2,
    /// Cut into fragments.
    Cut = 3,
}

impl Kind {
    pub fn decode(byte: u8) -> Decoded<Self> {
        [Self::Dead, Self::Map, Self::Content, Self::Cut]
            .into_iter()
            .find(|kind| *kind as u8 == byte)
            .ok_or(Malformed("the kind of page is unknown"))
    }
}

/// A view of a latched page.
#[derive(Clone, Copy, Debug)]
pub struct Page<'a>(pub(crate) &'a [u8]);

impl<'a> Page<'a> {
    /// The format's bytes, or `None` if the page is dead or is the pool's own.
    #[inline]
    pub fn content(self) -> Option<&'a [u8]> {
        (self.0[KIND] == Kind::Content as u8).then(|| self.body())
    }

    /// The LSN of the last change.
    #[inline]
    pub fn lsn(self) -> Lsn {
        Lsn::load(self.0, LSN)
    }

    /// The LSN of the last change that replaced the page or that [reshapes](crate::Change::reshapes) it.
    #[inline]
    pub fn shaped(self) -> Lsn {
        Lsn::load(self.0, SHAPED)
    }

    /// The LSN of the last record that holds the whole page.
    pub(crate) fn imaged(self) -> Lsn {
        Lsn::load(self.0, IMAGED)
    }

    pub(crate) fn kind(self) -> Decoded<Kind> {
        Kind::decode(self.0[KIND])
    }

    #[inline]
    pub(crate) fn body(self) -> &'a [u8] {
        &self.0[HEADER_BYTES..]
    }

    pub(crate) fn verify(self, database: DatabaseId, id: PageId) -> Decoded<()> {
        ensure(u32::load(self.0, 0) == self.checksum(database, id), "the checksum does not match")
    }

    /// Covers the page's number and the database's id too, so that a page out of place fails.
    fn checksum(self, database: DatabaseId, id: PageId) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&database.0.to_le_bytes());
        crc.update(&id.0.to_le_bytes());
        crc.update(&self.0[KIND..]);
        crc.finalize()
    }
}

/// A page under its write latch, or a private copy of one.
pub(crate) struct PageMut<'a>(pub &'a mut [u8]);

impl PageMut<'_> {
    #[inline]
    pub fn body(&mut self) -> &mut [u8] {
        &mut self.0[HEADER_BYTES..]
    }

    pub fn set_kind(&mut self, kind: Kind) {
        self.0[KIND] = kind as u8;
    }

    #[inline]
    pub fn set_lsn(&mut self, lsn: Lsn) {
        lsn.store(self.0, LSN);
    }

    pub fn set_shaped(&mut self, lsn: Lsn) {
        lsn.store(self.0, SHAPED);
    }

    pub fn set_imaged(&mut self, lsn: Lsn) {
        lsn.store(self.0, IMAGED);
    }

    pub fn seal(&mut self, database: DatabaseId, id: PageId) {
        Page(self.0).checksum(database, id).store(self.0, 0);
    }
}
