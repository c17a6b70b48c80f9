//! The range tombstones whose rows are still in the leaves, waiting to be swept out.
//!
//! A tombstone leaves this list once its last row has gone. So whoever reads a leaf asks here *first*.

use std::sync::Arc;

use buddydb_access::{LeafCopy, Record, Stamp, TreeId};
use buddydb_sync::{AtomicUsize, Mutex, Ordering, RwLock};

use crate::key_range::Span;
use crate::tombstone::Tombstone;

#[derive(Debug, Default)]
pub(crate) struct Tombstones {
    /// In the order in which they are to be swept.
    list: RwLock<Vec<Arc<Unswept>>>,
    count: AtomicUsize,
}

#[derive(Debug)]
pub(crate) struct Unswept {
    pub tombstone: Tombstone,
    /// The part of its span that may still hold its rows.
    pub rest: Mutex<Span>,
}

/// The tombstones that lay over some keys of one tree, a moment ago.
#[derive(Debug, Default)]
pub(crate) struct Covering(Vec<Arc<Unswept>>);

impl Tombstones {
    #[inline]
    pub fn count(&self) -> usize {
        self.count.load(Ordering::Acquire)
    }

    pub fn add(&self, tombstone: Tombstone) {
        let rest = Mutex::new(tombstone.span.clone());
        self.change(|list| list.push(Arc::new(Unswept { tombstone, rest })));
    }

    pub fn retain(&self, keep: impl Fn(&Tombstone) -> bool) {
        self.change(|list| list.retain(|unswept| keep(&unswept.tombstone)));
    }

    /// Lets all the others be swept before `tombstone`.
    pub fn put_off(&self, tombstone: &Tombstone) {
        self.change(|list| list.sort_by_key(|unswept| unswept.tombstone == *tombstone));
    }

    fn change(&self, change: impl FnOnce(&mut Vec<Arc<Unswept>>)) {
        let mut list = self.list.write();
        change(&mut list);
        self.count.store(list.len(), Ordering::Release);
    }

    /// Those of the commits up to `stamp`.
    pub fn up_to(&self, stamp: Stamp) -> Vec<Arc<Unswept>> {
        self.matching(|tombstone| tombstone.stamp <= stamp)
    }

    #[inline]
    pub fn over_key(&self, tree: TreeId, key: &[u8]) -> Covering {
        Covering(self.matching(|other| other.tree.id == tree && other.span.contains(key)))
    }

    #[inline]
    pub fn over(&self, tree: TreeId, span: &Span) -> Covering {
        Covering(self.matching(|other| other.tree.id == tree && other.span.overlaps(span)))
    }

    #[inline]
    fn matching(&self, matches: impl Fn(&Tombstone) -> bool) -> Vec<Arc<Unswept>> {
        if self.count() == 0 {
            return Vec::new();
        }
        self.list.read().iter().filter(|unswept| matches(&unswept.tombstone)).cloned().collect()
    }
}

impl Covering {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &Tombstone> {
        self.0.iter().map(|unswept| &unswept.tombstone)
    }

    /// The commit that has deleted the row, if one of these is its.
    #[inline]
    pub fn deleted_at(&self, key: &[u8], record: &Record<'_>) -> Option<Stamp> {
        self.iter().filter(|other| other.deletes(key, record)).map(|other| other.stamp).min()
    }

    /// Whether the row is deleted, to a snapshot at `stamp`.
    #[inline]
    pub fn hides(&self, key: &[u8], record: &Record<'_>, stamp: Stamp) -> bool {
        self.deleted_at(key, record).is_some_and(|deleted| deleted <= stamp)
    }

    /// Whether the same is known of all the rows of `leaf`.
    #[inline]
    pub fn hides_leaf(&self, leaf: &LeafCopy, stamp: Stamp) -> bool {
        self.iter().any(|other| {
            other.stamp <= stamp
                && leaf.newest() <= other.seen
                && other.span.slots(leaf) == (0..leaf.count())
        })
    }
}
