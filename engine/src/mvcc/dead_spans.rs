//! Spans of keys that hold only deleted rows: ghosts that an old snapshot keeps, or the rows of a
//! range tombstone. Newer snapshots jump over them.
//!
//! A span is cut by a new row under the latch of the leaf that it lies in. It is added under that
//! latch too, or by a commit that all other writers of the table wait for.
//! A table that is being built has none, since its leaves are never tidied.

use std::collections::BTreeMap;

use buddydb_access::{Stamp, TreeId};
use buddydb_sync::{AtomicBool, Mutex, Ordering};

use crate::key_range::{Direction, Span, SpanMap};

/// Once a tree has this many, a span that is cut keeps only its upper part.
const MOST_SPANS: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct DeadSpans {
    /// Each with the stamp since which it has had no row.
    by_tree: Mutex<BTreeMap<TreeId, SpanMap<Stamp>>>,
    is_any: AtomicBool,
}

impl DeadSpans {
    pub fn add(&self, tree: TreeId, span: Span, since: Stamp) {
        let mut by_tree = self.by_tree.lock();
        by_tree.entry(tree).or_default().insert(span, since);
        self.is_any.store(true, Ordering::Relaxed);
    }

    /// `key` is about to get a row.
    #[inline]
    pub fn revive(&self, tree: TreeId, key: &[u8]) {
        if self.is_any.load(Ordering::Relaxed)
            && let Some(spans) = self.by_tree.lock().get_mut(&tree)
        {
            let mut revived = Span::only(key);
            if spans.len() >= MOST_SPANS
                && let Some((dead, _)) = spans.at_start_of(&revived, Direction::Up)
            {
                revived.from = dead.from.clone();
            }
            spans.remove(&revived);
        }
    }

    /// Cuts off the start of `rest` what is known to have no row at `stamp`.
    pub fn skip(&self, tree: TreeId, stamp: Stamp, rest: &mut Span, direction: Direction) {
        if self.is_any.load(Ordering::Relaxed)
            && let Some(spans) = self.by_tree.lock().get(&tree)
        {
            while !rest.is_empty()
                && let Some((dead, _)) =
                    spans.at_start_of(rest, direction).filter(|(_, since)| *since <= stamp)
            {
                rest.skip(dead, direction);
            }
        }
    }

    pub fn clear(&self) {
        let mut by_tree = self.by_tree.lock();
        by_tree.clear();
        self.is_any.store(false, Ordering::Relaxed);
    }
}
