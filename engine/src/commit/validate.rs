//! Finding out whether anything that a transaction relied on has changed since its snapshot.
//!
//! The trees themselves are asked. While the snapshot is open, every change after it is there with
//! a greater stamp, a deletion as a ghost or in the purge log, so no history of commits has to be
//! kept. A range tombstone stands in for the ghosts that it has yet to leave. A change by a commit with a later stamp than ours counts too: it may have hidden an earlier one.

use buddydb_access::{Filter, LeafCopy, Seek, Stamp, Tree, Window};
use buddydb_sync::Ordering;

use crate::Isolation;
use crate::error::StorageResult;
use crate::key_range::{Direction, Span};
use crate::mvcc::Place;
use crate::query::skip_dead_leaves;
use crate::store::Store;
use crate::txn::{Area, Chunks, Op, TxnState};

/// Each method finds the stamp of some commit that conflicts with the transaction, provided that
/// the earlier commits which it depends on have ended.
pub(super) struct Since<'c> {
    pub store: &'c Store,
    pub txn: &'c TxnState,
    pub snapshot: Stamp,
}

impl Since<'_> {
    /// For the commit `own`. If `has_listened`, [`Since::reads`] has found nothing, and every later
    /// commit has told the transaction of its changes.
    pub fn find_conflict(&self, own: Stamp, has_listened: bool) -> StorageResult<Option<Stamp>> {
        let Self { txn, snapshot, .. } = *self;
        let mut tables = txn.tables.iter().map(|used| &used.table);
        if tables.any(|table| table.is_dropped_by(own) || table.is_built_after(snapshot)) {
            return Ok(Some(own));
        }
        let mut counts = txn
            .reads
            .counts
            .iter()
            .filter_map(|id| txn.table(*id).row_count.changed_after(snapshot));
        let change = match txn.relies_on_reads() {
            false => None,
            true if has_listened => {
                let overtaken_by = Stamp(txn.overtaken_by.load(Ordering::Acquire));
                counts.next().or((overtaken_by > snapshot).then_some(overtaken_by))
            }
            true => counts.next().map_or_else(|| self.reads(), |stamp| Ok(Some(stamp)))?,
        };
        match change {
            None if txn.isolation == Isolation::Snapshot => {
                self.deleted_ranges()?.map_or_else(|| self.writes(), |stamp| Ok(Some(stamp)))
            }
            change => Ok(change),
        }
    }

    /// Looks again at the keys, the spans and the windows that the transaction has read.
    pub fn reads(&self) -> StorageResult<Option<Stamp>> {
        let reads = &self.txn.reads;
        let keys = reads.keys().map(|(tree, key)| self.key(tree, key));
        let spans = reads.spans.iter().map(|(tree, span)| self.span(*tree, span));
        let windows = reads.windows.iter().flat_map(|(trees, area)| {
            trees.indexes().map(move |index| match area {
                Area::Still(query_box) => self.window(index, query_box),
                Area::Swept(sweep) => self.window(index, sweep),
            })
        });
        let change = keys.chain(spans).chain(windows).find_map(Result::transpose).transpose()?;
        let was_read = |(_, tree, place): &(Stamp, Tree, Place)| match place {
            Place::Keys(span) => reads.overlaps(*tree, span),
            Place::Columns(hull) => reads.meets(*tree, hull),
        };
        let purged = || self.store.mvcc.purge_log.since(self.snapshot).into_iter().find(was_read);
        Ok(change.or_else(|| purged().map(|(stamp, ..)| stamp)))
    }

    fn key(&self, tree: Tree, key: &[u8]) -> StorageResult<Option<Stamp>> {
        let tombstones = self.store.mvcc.tombstones.over_key(tree.id, key);
        self.store.forest.find(tree, key, |record| {
            let changed = tombstones.deleted_at(key, &record?).unwrap_or(record?.stamp);
            Some(changed).filter(|stamp| *stamp > self.snapshot)
        })
    }

    fn span(&self, tree: Tree, span: &Span) -> StorageResult<Option<Stamp>> {
        self.span_where(tree, span, |_| Ok(true))
    }

    /// Passes over the changes of keys for which `matters` does not hold.
    fn span_where(
        &self,
        tree: Tree,
        span: &Span,
        matters: impl Fn(&[u8]) -> StorageResult<bool>,
    ) -> StorageResult<Option<Stamp>> {
        let tombstones = self.store.mvcc.tombstones.over(tree.id, span);
        if let Some(later) = tombstones.iter().find(|other| other.stamp > self.snapshot) {
            return Ok(Some(later.stamp));
        }
        let mut leaf = LeafCopy::new(&self.store.forest, tree, Seek::At(&span.from))?;
        let (mut rest, seen) = (span.clone(), (self.snapshot, &tombstones));
        loop {
            skip_dead_leaves(self.store, tree, seen, &mut rest, Direction::Up, &mut leaf)?;
            if rest.is_empty() {
                return Ok(None);
            }
            let slots = if leaf.newest() > self.snapshot { rest.slots(&leaf) } else { 0..0 };
            for (suffix, record) in slots.map(|slot| leaf.entry(slot)) {
                if record.stamp > self.snapshot && matters(&[leaf.prefix(), suffix].concat())? {
                    return Ok(Some(record.stamp));
                }
            }
            let Some(high) = leaf.high().filter(|high| span.is_above(high)) else {
                return Ok(None);
            };
            rest.from = high.into();
            leaf.step_up(&self.store.forest, tree)?;
        }
    }

    /// A row that is written gets its stamp in the index too, where it was and where it is.
    fn window(&self, index: Tree, filter: &impl Filter) -> StorageResult<Option<Stamp>> {
        let (mut window, mut newest) = (Window::new(index), self.snapshot);
        while newest == self.snapshot
            && window.next_leaf(&self.store.forest, filter, |leaf, slots| {
                slots.for_each(|slot| newest = newest.max(leaf.entry(slot).record.stamp))
            })?
        {}
        Ok((newest > self.snapshot).then_some(newest))
    }

    /// A deleted range writes the rows that the snapshot has in it, and no others.
    fn deleted_ranges(&self) -> StorageResult<Option<Stamp>> {
        let versions = &self.store.mvcc.versions;
        let changes = self.txn.ranges.tables().flat_map(|ranges| {
            let was_seen =
                move |key: &[u8]| Ok(versions.find(ranges.tree.id, key, self.snapshot)?.is_some());
            ranges.spans.spans().map(move |span| self.span_where(ranges.tree, span, was_seen))
        });
        changes.into_iter().find_map(Result::transpose).transpose()
    }

    fn writes(&self) -> StorageResult<Option<Stamp>> {
        let in_trees = self.find_in_writes(|ops| {
            let stored =
                ops.iter().filter_map(|op| Some((self.txn.table(op.table).trees.get()?, op.key)));
            stored
                .map(|(trees, key)| self.key(trees.rows, key))
                .find_map(Result::transpose)
                .transpose()
        })?;
        let mut purged = self.store.mvcc.purge_log.since(self.snapshot);
        purged.retain(|(_, tree, _)| self.txn.writes_to(tree.id) > 0);
        if in_trees.is_some() || purged.is_empty() {
            return Ok(in_trees);
        }
        self.find_in_writes(|ops| {
            let is_written = |tree: &Tree, place: &Place| {
                let Place::Keys(span) = place else { return false };
                let first =
                    ops.partition_point(|op| (op.table, op.key) < (tree.id, &span.from[..]));
                ops.get(first).is_some_and(|op| op.table == tree.id && span.is_above(op.key))
            };
            Ok(purged
                .iter()
                .find(|(_, tree, place)| is_written(tree, place))
                .map(|(stamp, ..)| *stamp))
        })
    }

    /// Shows `find` the writes in order, some at a time.
    fn find_in_writes(
        &self,
        find: impl Fn(&[Op<'_>]) -> StorageResult<Option<Stamp>>,
    ) -> StorageResult<Option<Stamp>> {
        let mut chunks = Chunks::default();
        loop {
            let chunk = chunks.next(&self.txn.writes, 1024)?;
            let found = find(&chunk.ops)?;
            if found.is_some() || chunk.is_last {
                return Ok(found);
            }
        }
    }
}
