//! Window queries: a depth-first walk that yields, a leaf at a time, the records that pass a
//! filter.

use buddydb_buffer_pool::ReadAhead;
use buddydb_wal::Result;
use smallvec::SmallVec;

use super::{Branch, LeafView, Opened, Slots, Visit};
use crate::{Forest, Tree};

/// The waits for this many of a node's leaves overlap.
const PREFETCHED_LEAVES: usize = 3;

/// Decides what a [`Window`] finds.
pub trait Filter {
    /// Shows `each` the terms below which a record may pass.
    fn terms(&self, branch: &Branch, each: impl FnMut(usize));

    /// The records that pass.
    fn records(&self, leaf: LeafView<'_>) -> Slots;
}

/// A closed box on the columns of a tree of points or boxes.
#[derive(Clone, Debug, Default)]
pub struct QueryBox {
    /// The least value of each column.
    pub min: SmallVec<[f64; 4]>,
    /// The greatest.
    pub max: SmallVec<[f64; 4]>,
}

impl QueryBox {
    /// Whether a record with these columns lies in it.
    pub fn holds(&self, columns: &[f64]) -> bool {
        self.min.iter().zip(&self.max).zip(columns).all(|((min, max), at)| min <= at && at <= max)
    }

    /// Grows to hold `other` too.
    pub fn include(&mut self, other: &Self) {
        self.min.iter_mut().zip(&other.min).for_each(|(own, other)| *own = own.min(*other));
        self.max.iter_mut().zip(&other.max).for_each(|(own, other)| *own = own.max(*other));
    }
}

impl Filter for QueryBox {
    #[inline]
    fn terms(&self, branch: &Branch, each: impl FnMut(usize)) {
        branch.for_each_term_meeting(&self.min, &self.max, each);
    }

    #[inline]
    fn records(&self, leaf: LeafView<'_>) -> Slots {
        leaf.between(&self.min, &self.max)
    }
}

/// A search of a buddy tree. It holds no latch between calls.
#[derive(Debug)]
pub struct Window {
    tree: Tree,
    pending: Vec<Visit>,
    pages_read: u64,
}

impl Window {
    /// A search of the whole of `tree`.
    pub fn new(tree: Tree) -> Self {
        let mut pending = Vec::with_capacity(16);
        pending.push(Visit::root(tree));
        Self { tree, pending, pages_read: 0 }
    }

    /// How many nodes it has visited.
    pub fn pages_read(&self) -> u64 {
        self.pages_read
    }

    /// The tree that it searches.
    #[inline]
    pub fn tree(&self) -> Tree {
        self.tree
    }

    /// For the node that it will read next.
    #[inline]
    pub fn read_ahead(&self, forest: &Forest) -> ReadAhead {
        self.pending.last().map(|next| forest.pool().read_ahead(next.page())).unwrap_or_default()
    }

    /// Shows `report`, under the latch, what passes `filter` in one more leaf, and says whether there
    /// was one.
    #[inline]
    pub fn next_leaf(
        &mut self,
        forest: &Forest,
        filter: &impl Filter,
        mut report: impl FnMut(LeafView<'_>, &mut Slots),
    ) -> Result<bool> {
        let Self { tree, pending, pages_read } = self;
        while let Some(visit) = pending.pop() {
            *pages_read += 1;
            match visit
                .open(forest, *tree, pending, |leaf| report(leaf, &mut filter.records(leaf)))?
            {
                Opened::Leaf(()) => return Ok(true),
                Opened::Branch(branch) => {
                    filter.terms(&branch, |term| pending.push(branch.child(term)));
                    if branch.height() == 1 {
                        let next = pending.iter().rev().take(PREFETCHED_LEAVES);
                        next.for_each(|visit| forest.pool().prefetch(visit.page()));
                    }
                }
                Opened::Nothing => {}
            }
        }
        Ok(false)
    }
}
