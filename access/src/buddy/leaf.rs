//! How a query reads a buddy leaf: in place under its latch, or from a private copy.

use buddydb_buffer_pool::prefetch;
use buddydb_wal::codec::Fixed;

use super::bound::Bound;
use super::entry_boxes::EntryBoxes;
use super::node::{Node, Records};
use super::search_space::SearchSpace;
use super::simd::BoxTest;
use super::{Buddy, Interval, Matches, Slots, track};
use crate::node::{GHOSTS, NEWEST};
use crate::{Record, Stamp};

/// A record of a buddy leaf.
#[derive(Clone, Copy)]
pub struct LeafEntry<'a> {
    /// Its stamp, and whether it is a ghost.
    pub record: Record<'a>,
    /// The part of its key that follows the columns.
    pub row_key: &'a [u8],
    records: Records<'a>,
    slot: usize,
}

impl<'a> LeafEntry<'a> {
    #[inline(always)]
    fn new(records: Records<'a>, slot: usize) -> Self {
        let (record, row_key) = records.entry(slot);
        Self { record, row_key, records, slot }
    }

    /// Its columns.
    #[inline]
    pub fn coordinates(&self) -> impl ExactSizeIterator<Item = f64> + 'a {
        self.records.coordinates(self.slot)
    }
}

/// The records of a latched leaf that one visit answers for.
#[derive(Clone, Copy)]
pub struct LeafView<'a> {
    node: Node<'a>,
    format: &'a Buddy,
    /// `None` for all of them.
    space: Option<&'a SearchSpace>,
}

impl<'a> LeafView<'a> {
    #[inline]
    pub(super) fn new(node: Node<'a>, format: &'a Buddy, space: Option<&'a SearchSpace>) -> Self {
        Self { node, format, space }
    }

    /// The record in `slot`.
    #[inline]
    pub fn entry(self, slot: usize) -> LeafEntry<'a> {
        LeafEntry::new(self.node.records(), slot)
    }

    /// All of them.
    pub fn all(self) -> Slots {
        self.in_search_space(Slots::all(self.node.count()))
    }

    /// Those whose columns lie between `low` and `high`, in a leaf of points or boxes.
    #[inline]
    pub fn between(self, low: &[f64], high: &[f64]) -> Slots {
        self.prefetch();
        // Validation vouches for a bound unless it is empty.
        let bound = Bound::intervals(self.node.bound_bytes()).cycle();
        let is_inside = |((least, greatest), (low, high)): ((f32, f32), (&f64, &f64))| {
            *low <= f64::from(least) && least <= greatest && f64::from(greatest) <= *high
        };
        if bound.zip(low.iter().zip(high)).all(is_inside) {
            return self.all();
        }
        self.in_search_space(
            self.node.records().blocks().slots(BoxTest { low_at_most: high, high_at_least: low }),
        )
    }

    /// The moving points that may come within `sides`, an interval for each axis that they move on,
    /// at one of `times`. If that is one instant, it is those that do.
    #[inline]
    pub fn may_enter(self, times: Interval, sides: &[Interval]) -> Slots {
        self.prefetch();
        self.in_search_space(track::may_enter(self.node.records().blocks(), times, sides))
    }

    /// Replaces the content of `matches` with the records in `slots`.
    #[inline]
    pub fn copy(self, slots: &Slots, matches: &mut Matches) {
        matches.refill(self.node, slots);
    }

    /// Whether every record is live, and no newer than `stamp`.
    #[inline]
    pub fn is_all_visible_at(self, stamp: Stamp) -> bool {
        is_all_visible_at(self.node.0, stamp)
    }

    /// All the blocks at once, so that the cache misses overlap.
    #[inline]
    fn prefetch(self) {
        prefetch(&self.node.0[..self.node.front_bytes()]);
    }

    #[inline]
    fn in_search_space(self, mut slots: Slots) -> Slots {
        if let Some(space) = self.space {
            slots.retain(|slot| self.holds(space, slot));
        }
        slots
    }

    #[cold]
    fn holds(self, space: &SearchSpace, slot: usize) -> bool {
        let mut key = Vec::new();
        self.node.records().key(slot, &mut key);
        space.holds(&self.format.place(&key))
    }

    /// A copy, in which the other records are hidden.
    pub fn to_copy(self) -> BuddyLeafCopy {
        let mut copy = BuddyLeafCopy { body: self.node.0.to_vec(), hidden: Vec::new() };
        if let Some(space) = self.space {
            (0..self.node.count())
                .filter(|slot| !self.holds(space, *slot))
                .for_each(|slot| copy.hide(slot));
        }
        copy
    }
}

#[inline]
fn is_all_visible_at(leaf: &[u8], stamp: Stamp) -> bool {
    GHOSTS.get(leaf) == 0 && NEWEST.get(leaf) <= stamp
}

/// A private copy of a buddy leaf.
#[derive(Debug)]
pub struct BuddyLeafCopy {
    body: Vec<u8>,
    hidden: Vec<usize>,
}

impl BuddyLeafCopy {
    /// How many slots it has.
    pub fn count(&self) -> usize {
        Node(&self.body).count()
    }

    /// Whether every record is live, and no newer than `stamp`.
    pub fn is_all_visible_at(&self, stamp: Stamp) -> bool {
        is_all_visible_at(&self.body, stamp)
    }

    /// Makes the record in `slot` fail every test.
    pub fn hide(&mut self, slot: usize) {
        let first_column = Node(&self.body).layout().coordinate(slot, 0);
        f64::NAN.store(&mut self.body, first_column);
        self.hidden.push(slot);
    }

    /// The slots that have been hidden.
    pub fn hidden(&self) -> &[usize] {
        &self.hidden
    }

    /// The record in `slot`.
    #[inline(always)]
    pub fn entry(&self, slot: usize) -> LeafEntry<'_> {
        LeafEntry::new(Node(&self.body).records(), slot)
    }

    /// The slots that are not hidden.
    pub fn slots(&self) -> impl Iterator<Item = usize> {
        let records = Node(&self.body).records();
        (0..Node(&self.body).count())
            .filter(move |slot| !records.coordinates(*slot).any(f64::is_nan))
    }

    /// Those of them whose columns lie between `low` and `high`.
    #[inline]
    pub fn slots_between(&self, low: &[f64], high: &[f64]) -> Slots {
        Node(&self.body).records().blocks().slots(BoxTest { low_at_most: high, high_at_least: low })
    }

    /// Every record as a box on `axes` axes: as many as it has columns, or half as many.
    pub fn entry_boxes(&self, axes: usize) -> EntryBoxes<'_> {
        let node = Node(&self.body);
        node.records().blocks().entry_boxes(node.axes().columns(), axes)
    }
}
