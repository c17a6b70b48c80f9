//! The ranges that a transaction has deleted whole. Each becomes a tombstone when it commits.
//!
//! They hide only the rows of its snapshot. Its writes of single keys lie on top of them.

use std::collections::BTreeMap;

use buddydb_access::{Tree, TreeId};

use crate::key_range::{Direction, Span, SpanMap};

/// Readers look through every tombstone, so beyond this many, rows are deleted one by one.
const MOST_RANGES: usize = 64;

#[derive(Clone, Debug, Default)]
pub(crate) struct DeletedRanges(BTreeMap<TreeId, TableRanges>);

#[derive(Clone, Debug)]
pub(crate) struct TableRanges {
    pub tree: Tree,
    pub spans: SpanMap<()>,
    /// How many rows the snapshot has in them.
    pub rows: u64,
}

impl DeletedRanges {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.tables().map(|ranges| ranges.spans.len()).sum::<usize>() < MOST_RANGES
    }

    #[inline]
    pub fn tables(&self) -> impl Iterator<Item = &TableRanges> {
        self.0.values()
    }

    /// How many rows of the snapshot they hide in `table`.
    pub fn rows(&self, table: TreeId) -> u64 {
        self.0.get(&table).map_or(0, |ranges| ranges.rows)
    }

    /// Adds `span`, which hides that many `rows` more.
    pub fn add(&mut self, tree: Tree, span: Span, rows: u64) {
        let empty = || TableRanges { tree, spans: SpanMap::default(), rows: 0 };
        let ranges = self.0.entry(tree.id).or_insert_with(empty);
        ranges.spans.join(span, ());
        ranges.rows += rows;
    }

    #[inline]
    pub fn contains(&self, table: TreeId, key: &[u8]) -> bool {
        self.0.get(&table).is_some_and(|ranges| ranges.spans.contains(key))
    }

    /// Cuts off `rest` its first stretch that is not deleted, and returns that.
    pub fn take_gap(&self, table: TreeId, rest: &mut Span, direction: Direction) -> Option<Span> {
        let none = SpanMap::default();
        self.0.get(&table).map_or(&none, |ranges| &ranges.spans).take_gap(rest, direction)
    }
}
