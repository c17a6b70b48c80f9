//! The header that nodes of both formats share, and their heap of cells.
//!
//! ```text
//!  0 kind u8 | level u8 | unposted u8 | the format's u8 | count u16 | heap u16
//!  8 tree u64
//! 16 newest stamp u64
//! 24 ghosts u16 | garbage u16 | the format's own, growing up →   gap   ← cells, growing down
//! ```

use std::marker::PhantomData;
use std::ops::Range;

use buddydb_wal::codec::{Decoded, Fixed, Malformed, ensure};

use crate::{Priority, Record, Stamp, TreeId};

/// A value at a fixed place in a body.
pub(crate) struct Field<T>(usize, PhantomData<T>);

impl<T: Fixed> Field<T> {
    pub const fn at(offset: usize) -> Self {
        Self(offset, PhantomData)
    }

    #[inline]
    pub fn get(&self, body: &[u8]) -> T {
        T::load(body, self.0)
    }

    #[inline]
    pub fn set(&self, body: &mut [u8], value: T) {
        value.store(body, self.0);
    }
}

/// A count or an offset within a page, which always fits 16 bits.
#[derive(Clone, Copy)]
pub(crate) struct SizeField(usize);

impl SizeField {
    #[inline]
    pub const fn at(offset: usize) -> Self {
        Self(offset)
    }

    #[inline]
    pub fn get(self, body: &[u8]) -> usize {
        u16::load(body, self.0).into()
    }

    #[inline]
    pub fn set(self, body: &mut [u8], value: usize) {
        (value as u16).store(body, self.0);
    }

    #[inline]
    pub fn add(self, body: &mut [u8], amount: usize) {
        self.set(body, self.get(body) + amount);
    }

    #[inline]
    pub fn subtract(self, body: &mut [u8], amount: usize) {
        self.set(body, self.get(body).saturating_sub(amount));
    }
}

pub(crate) const LEVEL: Field<u8> = Field::at(1);
pub(crate) const UNPOSTED: Field<u8> = Field::at(2);
pub(crate) const COUNT: SizeField = SizeField::at(4);
pub(crate) const HEAP: SizeField = SizeField::at(6);
pub(crate) const TREE: Field<TreeId> = Field::at(8);
pub(crate) const NEWEST: Field<Stamp> = Field::at(16);
pub(crate) const GHOSTS: SizeField = SizeField::at(24);
/// Bytes of the heap that no cell uses.
pub(crate) const GARBAGE: SizeField = SizeField::at(26);

/// What the first byte of a body says that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Ordered = 1,
    Buddy = 2,
    Overflow = 3,
}

impl Kind {
    #[inline]
    pub fn of(body: &[u8]) -> Decoded<Self> {
        match body[0] {
            1 => Ok(Self::Ordered),
            2 => Ok(Self::Buddy),
            3 => Ok(Self::Overflow),
            _ => Err(Malformed("the kind of node is unknown")),
        }
    }
}

/// A node's height above the leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Level(pub u8);

impl Level {
    pub const LEAF: Self = Self(0);
    /// More than a tree of 2³² pages reaches.
    pub const MAX: Self = Self(100);

    #[inline]
    pub fn of(body: &[u8]) -> Self {
        Self(LEVEL.get(body))
    }

    pub fn above(self) -> Self {
        Self(self.0 + 1)
    }

    #[inline]
    pub fn below(self) -> Self {
        Self(self.0 - 1)
    }
}

#[inline]
pub(crate) fn is_leaf(body: &[u8]) -> bool {
    Level::of(body) == Level::LEAF
}

#[inline]
pub(crate) fn is_unposted(body: &[u8]) -> bool {
    UNPOSTED.get(body) != 0
}

/// A leaf with no record, or an index node with only the term that it cannot be without.
pub(crate) fn is_empty(body: &[u8]) -> bool {
    COUNT.get(body) <= usize::from(!is_leaf(body))
}

/// How soon a node should be tidied, if it is empty or is a leaf with ghosts.
#[inline]
pub(crate) fn tidy_priority(body: &[u8]) -> Option<Priority> {
    match GHOSTS.get(body) {
        ghosts if 5 * ghosts >= COUNT.get(body) || is_empty(body) => Some(Priority::High),
        0 => None,
        _ => Some(Priority::Idle),
    }
}

/// A body with the shared header and nothing else.
pub(crate) fn blank(bytes: usize, kind: Kind, tree: TreeId, level: Level) -> Vec<u8> {
    let mut body = vec![0; bytes];
    body[0] = kind as u8;
    LEVEL.set(&mut body, level.0);
    TREE.set(&mut body, tree);
    HEAP.set(&mut body, bytes);
    body
}

/// Takes `bytes` off the gap for a cell, and returns its offset. The caller knows that they fit.
#[inline]
pub(crate) fn grow_heap(body: &mut [u8], bytes: usize) -> usize {
    HEAP.subtract(body, bytes);
    HEAP.get(body)
}

/// Keeps the leaf's summary up to date for a record that comes.
#[inline]
pub(crate) fn count_in(body: &mut [u8], stamp: Stamp, ghost: bool) {
    NEWEST.set(body, NEWEST.get(body).max(stamp));
    GHOSTS.add(body, ghost.into());
}

/// Checks the shared header, and then the cells one by one.
pub(crate) struct HeapCheck<'a> {
    body: &'a [u8],
    /// One bit for each byte of the body that a cell uses. Empty while all lie end to end.
    used: Vec<u64>,
    /// The latest cells, which lie end to end, and are not among those yet.
    run: Range<usize>,
    bytes: usize,
    ghosts: usize,
    newest: Stamp,
}

impl<'a> HeapCheck<'a> {
    /// `front` is where the format's own part ends.
    pub fn new(body: &'a [u8], front: usize) -> Decoded<Self> {
        ensure(Level::of(body) <= Level::MAX, "the level is absurd")?;
        ensure((front..=body.len()).contains(&HEAP.get(body)), "the heap overlaps the slots")?;
        Ok(Self { body, used: Vec::new(), run: 0..0, bytes: 0, ghosts: 0, newest: Stamp(0) })
    }

    #[inline(always)]
    pub fn cell(&mut self, cell: Range<usize>) -> Decoded<()> {
        ensure(
            HEAP.get(self.body) <= cell.start && cell.end <= self.body.len(),
            "a cell lies outside the heap",
        )?;
        self.bytes += cell.len();
        if cell.end != self.run.start {
            mark_used(&mut self.used, self.run.clone(), self.body.len())?;
            self.run.end = cell.end;
        }
        self.run.start = cell.start;
        Ok(())
    }

    #[inline(always)]
    pub fn record(&mut self, bytes: &[u8]) -> Decoded<()> {
        let (stamp, ghost) = Record::check(bytes)?;
        self.ghosts += usize::from(ghost);
        self.newest = self.newest.max(stamp);
        Ok(())
    }

    #[inline]
    pub fn finish(mut self) -> Decoded<()> {
        if !self.used.is_empty() {
            mark_used(&mut self.used, self.run, self.body.len())?;
        }
        let heap_bytes = self.body.len() - HEAP.get(self.body);
        ensure(self.bytes + GARBAGE.get(self.body) == heap_bytes, "the heap's size is wrong")?;
        ensure(self.newest <= NEWEST.get(self.body), "a record is newer than its leaf says")?;
        ensure(self.ghosts == GHOSTS.get(self.body), "the count of ghosts is wrong")
    }
}

/// Sets the bits of `cells` in `used`, which has one for each of `body_bytes` or none yet.
fn mark_used(used: &mut Vec<u64>, cells: Range<usize>, body_bytes: usize) -> Decoded<()> {
    let mut at = cells.start;
    if at < cells.end && used.is_empty() {
        *used = vec![0; body_bytes.div_ceil(64)];
    }
    while at < cells.end {
        let bits = (64 - at % 64).min(cells.end - at);
        let mask = u64::MAX >> (64 - bits) << (at % 64);
        ensure(used[at / 64] & mask == 0, "two cells overlap")?;
        used[at / 64] |= mask;
        at += bits;
    }
    Ok(())
}
