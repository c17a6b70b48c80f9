//! Window queries: a traversal, depth first.

use buddydb_wal::Result;

use super::{Coordinates, Hit, Opened, Visit};
use crate::{Forest, Tree};

/// A search of a buddy tree for the records whose columns lie in a closed box. It holds no latch
/// between calls.
#[derive(Debug)]
pub struct Window {
    tree: Tree,
    low: Coordinates,
    high: Coordinates,
    pending: Vec<Visit>,
}

impl Window {
    /// A search of `tree`, which has as many columns as `low` and `high` have.
    pub fn new(tree: Tree, low: Coordinates, high: Coordinates) -> Self {
        let mut pending = Vec::with_capacity(16);
        pending.push(Visit::root(tree));
        Self { tree, low, high, pending }
    }

    /// Shows `report`, under the latch, the hits in one more leaf, and says whether there was one.
    #[inline]
    pub fn next_leaf(&mut self, forest: &Forest, mut report: impl FnMut(Hit<'_>)) -> Result<bool> {
        let Self { tree, low, high, pending } = self;
        while let Some(visit) = pending.pop() {
            pending.last().inspect(|next| next.prefetch(forest));
            match visit.open(forest, *tree, pending, |leaf| {
                leaf.for_each_between(low, high, &mut report)
            })? {
                Opened::Leaf(()) => return Ok(true),
                Opened::Branch(branch) => {
                    branch.for_each_term_meeting(low, high, |term| pending.push(branch.child(term)))
                }
                Opened::Nothing => {}
            }
        }
        Ok(false)
    }
}
