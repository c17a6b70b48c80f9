//! Scanning an ordered tree by copying one leaf at a time, so that no latch is held between steps.

use buddydb_buffer_pool::{PageId, ReadAhead};
use buddydb_wal::Result;

use super::node::Node;
use super::{Ordered, Seek};
use crate::node::{GHOSTS, HEAP, NEWEST};
use crate::pi::NodeFormat;
use crate::{Forest, Record, Stamp, Tree};

/// A private copy of a leaf. It answers for the keys between its fences, as they were when it was
/// made, whatever has happened to the leaf since.
#[derive(Debug)]
pub struct LeafCopy {
    body: Vec<u8>,
    page: PageId,
}

impl LeafCopy {
    /// Copies the leaf of an ordered tree that `seek` leads to.
    pub fn new(forest: &Forest, tree: Tree, seek: Seek<'_>) -> Result<Self> {
        let mut copy = Self { body: Vec::new(), page: PageId::NONE };
        copy.load(forest, tree, seek, None)?;
        Ok(copy)
    }

    pub(crate) fn of(page: PageId, leaf: &[u8]) -> Self {
        Self { body: leaf.to_vec(), page }
    }

    /// Moves to the leaf that `seek` leads to.
    pub fn seek(&mut self, forest: &Forest, tree: Tree, seek: Seek<'_>) -> Result<()> {
        self.load(forest, tree, seek, None)
    }

    /// Moves on to the keys from the high fence, and says whether there is such a leaf.
    pub fn step_up(&mut self, forest: &Forest, tree: Tree) -> Result<bool> {
        let Some((high, sibling)) = self.node().high() else { return Ok(false) };
        let high = smallvec::SmallVec::<[u8; 64]>::from(high);
        self.load(forest, tree, Seek::At(&high), Some(sibling)).map(|()| true)
    }

    /// Moves on to the keys below the low fence, and says whether there is such a leaf.
    pub fn step_down(&mut self, forest: &Forest, tree: Tree) -> Result<bool> {
        let low = smallvec::SmallVec::<[u8; 64]>::from(self.low());
        if low.is_empty() {
            return Ok(false);
        }
        self.load(forest, tree, Seek::Before(&low), None).map(|()| true)
    }

    fn load(
        &mut self,
        forest: &Forest,
        tree: Tree,
        seek: Seek<'_>,
        hint: Option<PageId>,
    ) -> Result<()> {
        let pi = forest.ordered(tree);
        let (page, guard) = pi.read_leaf(&seek, hint)?;
        let leaf = guard.page().content().expect("the leaf was verified under this latch");
        if self.body.is_empty() {
            self.body.extend_from_slice(leaf);
        } else {
            let (front, heap) = (Ordered::front_bytes(leaf), HEAP.get(leaf));
            self.body[..front].copy_from_slice(&leaf[..front]);
            self.body[heap..].copy_from_slice(&leaf[heap..]);
        }
        drop(guard);
        self.page = page;
        pi.reschedule_maintenance(page, &self.body);
        Ok(())
    }

    /// For the leaf that [`LeafCopy::step_up`] is likely to find.
    pub fn read_ahead(&self, forest: &Forest) -> ReadAhead {
        self.node().high().map(|(_, next)| forest.pool().read_ahead(next)).unwrap_or_default()
    }

    #[inline]
    fn node(&self) -> Node<'_> {
        Node(&self.body)
    }

    /// The page that it was copied from.
    pub fn page(&self) -> PageId {
        self.page
    }

    /// No key is below this.
    pub fn low(&self) -> &[u8] {
        self.node().low()
    }

    /// Every key is below this.
    pub fn high(&self) -> Option<&[u8]> {
        self.node().high().map(|(high, _)| high)
    }

    /// How many records there are, ghosts included.
    #[inline]
    pub fn count(&self) -> usize {
        self.node().count()
    }

    /// How many of them are not ghosts.
    pub fn live_count(&self) -> usize {
        self.count() - GHOSTS.get(&self.body)
    }

    /// No record is newer than this.
    pub fn newest(&self) -> Stamp {
        NEWEST.get(&self.body)
    }

    /// Whether it has ghosts, and nothing else that a snapshot at `stamp` could see.
    #[inline]
    pub fn is_dead_at(&self, stamp: Stamp) -> bool {
        self.count() > 0 && self.live_count() == 0 && self.newest() <= stamp
    }

    /// How many keys are below `key`, which may lie outside the fences.
    pub fn rank(&self, key: &[u8]) -> usize {
        if key <= self.low() {
            0
        } else if self.high().is_some_and(|high| key >= high) {
            self.count()
        } else {
            self.node().search(key).unwrap_or_else(|slot| slot)
        }
    }

    /// What all the keys begin with.
    #[inline]
    pub fn prefix(&self) -> &[u8] {
        self.node().prefix()
    }

    /// The rest of the key in `slot`, and its record.
    #[inline(always)]
    pub fn entry(&self, slot: usize) -> (&[u8], Record<'_>) {
        let (suffix, payload) = self.node().entry(slot);
        (suffix, Record::read(payload))
    }
}
