//! Putting a commit's writes into the trees.

use std::collections::BTreeMap;

use buddydb_access::{Forest, OwnedPages, Record, Stamp, Tree, TreeKind, Write};
use buddydb_buffer_pool::Extent;
use buddydb_wal::Lsn;
use buddydb_wal::codec::Malformed;
use smallvec::SmallVec;

use super::journal::{Applied, Journaling, Moves, TreeRole};
use super::record::{CountChange, TxnRecord};
use crate::catalog::{self, CATALOG, COUNTER_KEY, TableState, Trees};
use crate::error::StorageResult;
use crate::query::for_each_key;
use crate::reclaim::{Garbage, Reclaimer};
use crate::sequencer::InFlight;
use crate::store::Store;
use crate::tombstone::Tombstone;
use crate::txn::{Chunk, Op, TxnState};
use crate::watch::Gathering;
use crate::{Error, Result};

/// A commit record has the counts of at most about this many tables. The rest come before it.
const COUNTS_PER_RECORD: usize = 32;

pub(super) struct Applier<'c> {
    pub store: &'c Store,
    pub reclaimer: &'c Reclaimer,
    pub txn: &'c TxnState,
    pub commit: &'c InFlight,
    pub applied: &'c mut Applied,
}

impl Applier<'_> {
    #[inline]
    pub fn find_watchers(&mut self) {
        if let Some(watchers) = self.commit.watchers.as_ref().filter(|_| !self.txn.is_upkeep) {
            let changes = |table| self.txn.writes_to(table) > 0 || self.txn.schema.drops(table);
            self.applied.gathering = Gathering::new(watchers, self.commit.stamp, changes);
        }
    }

    /// Makes the new tables' trees, and writes the catalog.
    pub fn apply_schema(&mut self) -> StorageResult<()> {
        let (schema, stamp) = (&self.txn.schema, self.commit.stamp);
        if schema.is_empty() {
            return Ok(());
        }
        let (live, ghost) = (Record::bare(stamp, false), Record::bare(stamp, true));
        let mut rows = BTreeMap::from([(
            COUNTER_KEY.to_vec(),
            (live, self.store.catalog.counter().to_le_bytes().to_vec()),
        )]);
        for (name, table) in &schema.names {
            if let Some(table) = table.as_ref().filter(|table| table.trees.get().is_none()) {
                let built_rows = schema.built.as_ref().map_or(0, |built| built.rows as i64);
                self.begin_count(CountChange { table: table.id, rows: built_rows, is_new: true })?;
                for tree in self.create_trees(table)?.all() {
                    let owned = Some(OwnedPages { first: tree.root.into(), bytes: 0 });
                    rows.insert(
                        catalog::owner_key(tree.id),
                        (Record { owned, ..live }, Vec::new()),
                    );
                }
            }
            let described = table
                .as_ref()
                .and_then(|table| Some(self.trees(table)?.encode(table.kind, &table.types)));
            rows.insert(
                catalog::name_key(name),
                described.map_or((ghost, Vec::new()), |bytes| (live, bytes)),
            );
        }
        for tree in self.dropped_tables().into_iter().flat_map(Trees::all) {
            rows.insert(catalog::owner_key(tree.id), (ghost, Vec::new()));
        }
        let writes =
            rows.iter().map(|(key, (record, inline))| write(key, Record { inline, ..*record }));
        self.write(CATALOG, &writes.collect::<Vec<_>>(), false, None)
    }

    /// Logs a tombstone for each range that the transaction deleted from its snapshot, `seen`.
    #[inline]
    pub fn log_ranges(&mut self, seen: Stamp) -> StorageResult<()> {
        let (txn, stamp) = (self.txn, self.commit.stamp);
        for ranges in txn.ranges.tables().filter(|ranges| !txn.schema.drops(ranges.tree.id)) {
            let (tree, rows) = (ranges.tree, -(ranges.rows as i64));
            self.begin_count(CountChange { table: tree.id, rows, is_new: false })?;
            for span in ranges.spans.spans() {
                let (tombstone, mut bytes) =
                    (Tombstone { tree, span: span.clone(), seen, stamp }, Vec::new());
                tombstone.encode(&mut bytes);
                self.store.pool().make_room(txn.urgency())?;
                TxnRecord::RangeDeleted(&bytes).append(stamp, &self.store.forest);
                self.applied.needs_undo = true;
                self.applied.tombstones.push(tombstone);
                self.commit.tell_listeners(|reads| reads.overlaps(tree, span));
                if let Some(gathering) = &mut self.applied.gathering {
                    let scan = |part, visit: &mut dyn FnMut(&[u8]) -> bool| {
                        for_each_key(self.store, tree, seen, part, visit)
                    };
                    gathering.add_range(tree.id, span, scan)?;
                }
            }
        }
        Ok(())
    }

    /// The trees of a new table.
    fn create_trees(&mut self, table: &TableState) -> StorageResult<Trees> {
        if let Some(trees) = self.trees(table) {
            return Ok(trees);
        }
        let trees = table.create_trees(&self.store.forest, &mut self.applied.made)?;
        self.applied.new_trees.insert(table.id, trees);
        Ok(trees)
    }

    fn trees(&self, table: &TableState) -> Option<Trees> {
        let built = || self.txn.schema.built.as_ref().map(|built| &built.trees);
        table.trees.get().or_else(|| self.applied.new_trees.get(&table.id)).or_else(built).copied()
    }

    fn dropped_tables(&self) -> Vec<Trees> {
        self.txn.schema.dropped.values().filter_map(|table| table.trees.get()).copied().collect()
    }

    fn begin_count(&mut self, change: CountChange) -> StorageResult<()> {
        let Self { store, applied, .. } = self;
        if applied.counts.len() - applied.counts_logged == COUNTS_PER_RECORD {
            store.pool().make_room(self.txn.urgency())?;
            TxnRecord::Counted(applied.unlogged_counts()).append(self.commit.stamp, &store.forest);
            (applied.counts_logged, applied.needs_undo) = (applied.counts.len(), true);
        }
        applied.counts.push(change);
        Ok(())
    }

    pub fn apply_chunk(&mut self, chunk: &Chunk<'_>) -> Result<()> {
        let mut by_table = chunk.ops.chunk_by(|a, b| a.table == b.table).peekable();
        while let Some(ops) = by_table.next() {
            let table = self.txn.table(ops[0].table);
            if let Some(trees) = self.trees(table).filter(|_| !self.txn.schema.drops(table.id)) {
                let is_last = chunk.is_last && by_table.peek().is_none();
                if self.applied.counts.last().is_none_or(|count| count.table != table.id) {
                    let count = CountChange { table: table.id, rows: 0, is_new: false };
                    self.begin_count(count).map_err(Error::storage)?;
                }
                let is_watched = self
                    .applied
                    .gathering
                    .as_mut()
                    .is_some_and(|gathering| gathering.is_watched(table.id));
                self.applied.replaced = is_watched.then(Vec::new);
                table.with_context(self.apply_to_table(table, trees, ops, is_last))?;
                if let Some((replaced, gathering)) =
                    self.applied.replaced.take().zip(self.applied.gathering.as_mut())
                {
                    for (index, old) in replaced {
                        gathering.add(table, ops[index].key, old.as_deref(), ops[index].row);
                    }
                }
            }
        }
        Ok(())
    }

    fn apply_to_table(
        &mut self,
        table: &TableState,
        trees: Trees,
        ops: &[Op<'_>],
        is_last: bool,
    ) -> StorageResult<()> {
        let mut writes = SmallVec::<[Write<'_>; 2]>::with_capacity(ops.len());
        for op in ops {
            let record = match op.row {
                Some(row) => store_row(
                    &self.store.forest,
                    table,
                    self.commit.stamp,
                    op.key,
                    row,
                    &mut self.applied.made,
                )?,
                None => Record::bare(self.commit.stamp, true),
            };
            self.applied.chain_bytes += record.owned.map_or(0, |chain| chain.bytes as usize);
            writes.push(write(op.key, record));
        }
        if table.space.is_none() {
            self.reclaimer.sweep_before_writing(trees.rows, &writes)?;
            return self.write(trees.rows, &writes, is_last, None);
        }

        let mut moves =
            Moves { table, ops, keys: Vec::new(), changes: Vec::new(), soundness: Ok(()) };
        self.write(trees.rows, &writes, false, Some(&mut moves))?;
        moves
            .soundness
            .map_err(|Malformed(problem)| self.store.pool().damaged(trees.rows.root, problem))?;
        let last_index = moves.changes.iter().map(|change| change.index).max();
        for (number, index) in trees.indexes().enumerate() {
            let changes = moves.changes.iter().filter(|change| change.index == number);
            let writes = changes.map(|change| {
                write(
                    &moves.keys[change.key.clone()],
                    Record::bare(self.commit.stamp, change.ghost),
                )
            });
            let is_last = is_last && Some(number) == last_index;
            self.write(index, &writes.collect::<SmallVec<[_; 2]>>(), is_last, None)?;
        }
        Ok(())
    }

    /// If `is_last`, the commit has nothing more to write, so the last action can be its commit record.
    fn write(
        &mut self,
        tree: Tree,
        writes: &[Write<'_>],
        is_last: bool,
        moves: Option<&mut Moves<'_>>,
    ) -> StorageResult<()> {
        let Self { store, commit, .. } = *self;
        let role = match tree.kind {
            TreeKind::Ordered if tree == CATALOG => TreeRole::Catalog,
            TreeKind::Ordered => TreeRole::Rows,
            TreeKind::Buddy(_) => TreeRole::Index,
        };
        let last_index = writes.len().checked_sub(1).filter(|_| is_last);
        let applied = &mut *self.applied;
        let mut journal = Journaling {
            store,
            commit,
            tree,
            role,
            txn: self.txn,
            last_index,
            is_committing: false,
            undo: Vec::new(),
            applied,
            moves,
        };
        store.forest.write(tree, writes, &mut journal)
    }

    /// Ends the commit in the log, if no action has, and lets the rest of the database know of it.
    pub fn finish(self) -> Lsn {
        let lsn = match self.applied.committed {
            Some(lsn) => lsn,
            None if self.applied.needs_undo => TxnRecord::Committed(self.applied.unlogged_counts())
                .append(self.commit.stamp, &self.store.forest),
            // It changed nothing, perhaps thanks to an earlier commit, which must then be as durable.
            None => self.store.log().end(),
        };
        self.applied.forgive_debt(self.store.log());
        self.publish_counts();
        if let Some(gathering) = &mut self.applied.gathering {
            // A repack drops a table only to replace it.
            gathering
                .deliver(|table| self.txn.schema.drops(table) && self.txn.schema.built.is_none());
        }
        self.reclaimer.discard_values(std::mem::take(&mut self.applied.old_values));
        for tombstone in self.applied.tombstones.drain(..) {
            // Unless its reads were validated, others may have put rows there too.
            let is_empty = self.txn.relies_on_reads() && !self.applied.has_refilled;
            self.reclaimer.discard_range(tombstone, is_empty);
        }
        if !self.txn.schema.is_empty() {
            self.publish_schema();
        }
        lsn
    }

    #[inline]
    fn publish_counts(&self) {
        for change in self.applied.counts.iter().filter(|change| change.rows != 0) {
            let built = self.txn.schema.built.as_ref().map(|built| &built.table);
            let count = &built.unwrap_or_else(|| self.txn.table(change.table)).row_count;
            if count.add(self.commit.stamp, change.rows) {
                let live = self.store.mvcc.live();
                count.trim(|from, until| live.sees(from, until));
            }
        }
    }

    fn publish_schema(self) {
        let built = self.txn.schema.built.as_ref().map(|built| &built.table);
        built.inspect(|table| table.mark_built(self.commit.stamp));
        for (name, table) in
            self.txn.schema.names.iter().filter_map(|(name, table)| Some((name, table.as_ref()?)))
        {
            table.rename(name);
            self.trees(table).inspect(|trees| self.store.catalog.publish(table, *trees));
        }
        self.txn
            .schema
            .dropped
            .values()
            .for_each(|table| table.mark_dropped(self.commit.stamp, built));
        let tables = self.dropped_tables();
        self.reclaimer.discard(
            self.commit.stamp,
            Garbage { pages: std::mem::take(&mut self.applied.dropped_roots), tables },
        );
    }
}

/// The record for a row. Most of a large value goes to a chain, which is added to `made`. The place
/// always stays in the leaf.
#[inline]
pub(crate) fn store_row<'r>(
    forest: &Forest,
    table: &TableState,
    stamp: Stamp,
    key: &[u8],
    row: &'r [u8],
    made: &mut Vec<Extent>,
) -> StorageResult<Record<'r>> {
    let place_bytes = table.place_bytes(row);
    let room = forest.max_inline_bytes() - key.len() - place_bytes;
    let (inline, rest) =
        row.split_at(place_bytes + forest.inline_bytes(row.len() - place_bytes, room));
    let owned = (!rest.is_empty()).then(|| forest.write_chain(rest, made)).transpose()?;
    Ok(Record { inline, owned, ..Record::bare(stamp, false) })
}

#[inline]
fn write<'a>(key: &'a [u8], record: Record<'a>) -> Write<'a> {
    Write { key, record: Some(record), only_over: None }
}
