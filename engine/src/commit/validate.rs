//! Finding out whether anything that a transaction relied on has changed since its snapshot.
//!
//! The trees themselves are asked. While the snapshot is open, every change after it is there with
//! a greater stamp, a deletion as a ghost, so no history of commits has to be kept. A change by a
//! commit with a later stamp than ours counts too: it may have hidden an earlier one.

use buddydb_access::{Filter, Forest, LeafCopy, Seek, Stamp, Tree, Window};

use crate::Isolation;
use crate::error::StorageResult;
use crate::key_range::Span;
use crate::txn::{Area, Chunks, TxnState};

/// The stamp of some commit that conflicts with `txn`. Every earlier commit that it depends on
/// has ended.
pub(super) fn find_conflict(
    forest: &Forest,
    txn: &TxnState,
    snapshot: Stamp,
    own: Stamp,
) -> StorageResult<Option<Stamp>> {
    if txn
        .tables
        .iter()
        .any(|(table, _)| table.is_dropped_by(own) || table.is_built_after(snapshot))
    {
        return Ok(Some(own));
    }
    let since = &Since { forest, snapshot };
    let reads = &txn.reads;
    let keys = reads.keys().map(|(tree, key)| since.key(tree, key));
    let spans = reads.spans.iter().map(|(tree, span)| since.span(*tree, span));
    let windows = reads.windows().flat_map(|(trees, area)| {
        trees.indexes().map(move |index| match area {
            Area::Still(extent) => since.window(index, extent),
            Area::Swept(sweep) => since.window(index, sweep),
        })
    });
    let mut changes = keys.chain(spans).chain(windows).filter_map(Result::transpose);
    match txn.relies_on_reads().then(|| changes.next()).flatten() {
        None if txn.isolation == Isolation::Snapshot => since.writes(txn),
        change => change.transpose(),
    }
}

struct Since<'f> {
    forest: &'f Forest,
    snapshot: Stamp,
}

impl Since<'_> {
    fn key(&self, tree: Tree, key: &[u8]) -> StorageResult<Option<Stamp>> {
        self.forest.find(tree, key, |record| {
            record.map(|record| record.stamp).filter(|stamp| *stamp > self.snapshot)
        })
    }

    fn span(&self, tree: Tree, span: &Span) -> StorageResult<Option<Stamp>> {
        let mut leaf = LeafCopy::new(self.forest, tree, Seek::At(&span.from))?;
        let mut rest = span.clone();
        loop {
            if leaf.newest() > self.snapshot
                && let Some(stamp) = rest
                    .slots(&leaf)
                    .map(|slot| leaf.entry(slot).1.stamp)
                    .find(|stamp| *stamp > self.snapshot)
            {
                return Ok(Some(stamp));
            }
            let Some(high) = leaf.high().filter(|high| span.is_above(high)) else {
                return Ok(None);
            };
            rest.from = high.into();
            leaf.step_up(self.forest, tree)?;
        }
    }

    /// A row that is written gets its stamp in the index too, where it was and where it is.
    fn window(&self, index: Tree, filter: &impl Filter) -> StorageResult<Option<Stamp>> {
        let (mut window, mut newest) = (Window::new(index), self.snapshot);
        while newest == self.snapshot
            && window.next_leaf(self.forest, filter, |leaf, slots| {
                slots.for_each(|slot| newest = newest.max(leaf.entry(slot).record.stamp))
            })?
        {}
        Ok((newest > self.snapshot).then_some(newest))
    }

    fn writes(&self, txn: &TxnState) -> StorageResult<Option<Stamp>> {
        let mut chunks = Chunks::default();
        loop {
            let chunk = chunks.next(&txn.writes, 1024)?;
            for op in &chunk.ops {
                if let Some(trees) = txn.table(op.table).trees.get()
                    && let Some(stamp) = self.key(trees.rows, op.key)?
                {
                    return Ok(Some(stamp));
                }
            }
            if chunk.is_last {
                return Ok(None);
            }
        }
    }
}
