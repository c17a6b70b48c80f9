//! Putting a commit's writes into the trees.

use std::collections::BTreeMap;
use std::ops::Range;

use buddydb_access::{Forest, Journal, OwnedPages, Record, Stamp, Tree, TreeId, Write};
use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, Malformed};
use buddydb_wal::{Log, Lsn, Urgency};
use smallvec::SmallVec;

use super::TxnRecord;
use crate::Result;
use crate::catalog::{self, CATALOG, COUNTER_KEY, TableState, Trees};
use crate::error::StorageResult;
use crate::reclaim::{Garbage, Reclaimer};
use crate::store::Store;
use crate::txn::{Chunk, Op, TxnState};

/// More than an undo logs beside the key and the old record, for each change and for each leaf.
const UNDO_CHANGE_BYTES: u64 = 16;
const UNDO_RECORD_BYTES: u64 = 32;

/// The log always has room for an undo of this size, so a small commit declares no debt.
const SMALL_UNDO_BYTES: u64 = 4096;

/// What a commit has done so far.
#[derive(Debug, Default)]
pub(super) struct Applied {
    /// Whether the log has a change of ours that would need undoing.
    pub needs_undo: bool,
    /// The end of the commit record, once there is one.
    pub committed: Option<Lsn>,
    /// Large values and new trees: garbage if the commit fails.
    pub made: Vec<PageId>,
    /// The size of those values.
    pub chain_bytes: usize,
    /// Those that it replaced or dropped: garbage if it succeeds.
    pub released: Vec<PageId>,
    new_trees: BTreeMap<TreeId, Trees>,
    /// How much an undo would log, and how much of that the log holds room for.
    undo_bytes: u64,
    undo_debt: u64,
}

impl Applied {
    pub fn has_new_trees(&self) -> bool {
        !self.new_trees.is_empty()
    }

    #[inline]
    fn declare_debt(&mut self, log: &Log) {
        if self.undo_bytes > self.undo_debt + SMALL_UNDO_BYTES {
            log.add_undo_debt(self.undo_bytes - self.undo_debt);
            self.undo_debt = self.undo_bytes;
        }
    }

    #[inline]
    pub fn forgive_debt(&mut self, log: &Log) {
        if self.undo_debt > 0 {
            log.forgive_undo_debt(std::mem::take(&mut self.undo_debt));
        }
    }

    /// The new tables, whose trees are garbage if the commit fails.
    pub fn take_new_trees(&mut self) -> Vec<Trees> {
        std::mem::take(&mut self.new_trees).into_values().collect()
    }
}

pub(super) struct Applier<'c> {
    pub store: &'c Store,
    pub txn: &'c TxnState,
    pub stamp: Stamp,
    pub applied: &'c mut Applied,
}

impl Applier<'_> {
    /// Makes the new tables' trees, and writes the catalog.
    pub fn apply_schema(&mut self) -> StorageResult<()> {
        let (schema, stamp) = (&self.txn.schema, self.stamp);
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
                for tree in self.create_trees(table)?.all() {
                    let owned = Some(OwnedPages { first: tree.root, bytes: 0 });
                    rows.insert(
                        catalog::owner_key(tree.id),
                        (Record { owned, ..live }, Vec::new()),
                    );
                }
            }
            let described =
                table.as_ref().and_then(|table| Some(self.trees(table)?.encode(table.kind)));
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
        let built = || self.txn.schema.built.as_ref().map(|(_, trees)| trees);
        table.trees.get().or_else(|| self.applied.new_trees.get(&table.id)).or_else(built).copied()
    }

    fn dropped_tables(&self) -> Vec<Trees> {
        self.txn.schema.dropped.iter().filter_map(|table| table.trees.get()).copied().collect()
    }

    pub fn apply_chunk(&mut self, chunk: &Chunk<'_>) -> Result<()> {
        let mut by_table = chunk.ops.chunk_by(|a, b| a.table == b.table).peekable();
        while let Some(ops) = by_table.next() {
            let table = self.txn.table(ops[0].table);
            if let Some(trees) = self.trees(table).filter(|_| !self.txn.schema.drops(table.id)) {
                let is_last = chunk.is_last && by_table.peek().is_none();
                table.with_context(self.apply_to_table(table, trees, ops, is_last))?;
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
                    self.stamp,
                    op.key,
                    row,
                    &mut self.applied.made,
                )?,
                None => Record::bare(self.stamp, true),
            };
            self.applied.chain_bytes += record.owned.map_or(0, |chain| chain.bytes as usize);
            writes.push(write(op.key, record));
        }
        if table.space.is_none() {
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
                write(&moves.keys[change.key.clone()], Record::bare(self.stamp, change.ghost))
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
        let Self { store, stamp, .. } = *self;
        let last_index = writes.len().checked_sub(1).filter(|_| is_last);
        let applied = &mut *self.applied;
        let mut journal = Journaling {
            store,
            stamp,
            tree,
            urgency: self.txn.urgency(),
            last_index,
            is_committing: false,
            undo: Vec::new(),
            applied,
            moves,
        };
        store.forest.write(tree, writes, &mut journal)
    }

    /// Ends the commit in the log, if no action has, and lets the rest of the database know of it.
    pub fn finish(self, reclaimer: &Reclaimer) -> Lsn {
        let lsn = match self.applied.committed {
            Some(lsn) => lsn,
            None if self.applied.needs_undo => {
                TxnRecord::Committed.append(self.stamp, &self.store.forest)
            }
            // It changed nothing, perhaps thanks to an earlier commit, which must then be as durable.
            None => self.store.log().end(),
        };
        self.applied.forgive_debt(self.store.log());
        let built = self.txn.schema.built.as_ref().map(|(table, _)| table);
        built.inspect(|table| table.mark_built(self.stamp));
        for (name, table) in
            self.txn.schema.names.iter().filter_map(|(name, table)| Some((name, table.as_ref()?)))
        {
            table.rename(name);
            self.trees(table).inspect(|trees| self.store.catalog.publish(table, *trees));
        }
        self.txn.schema.dropped.iter().for_each(|table| table.mark_dropped(self.stamp, built));
        let tables = self.dropped_tables();
        reclaimer.discard(
            self.stamp,
            Garbage { pages: std::mem::take(&mut self.applied.released), tables },
        );
        lsn
    }
}

/// The record for a row. Of one too large for a leaf, whole pages go to a chain, which is added to
/// `made`, and the remainder too unless it fits; the place always stays.
#[inline]
pub(crate) fn store_row<'r>(
    forest: &Forest,
    table: &TableState,
    stamp: Stamp,
    key: &[u8],
    row: &'r [u8],
    made: &mut Vec<PageId>,
) -> StorageResult<Record<'r>> {
    let (record, room) = (Record::bare(stamp, false), forest.max_inline_bytes() - key.len());
    if row.len() <= room {
        return Ok(Record { inline: row, ..record });
    }
    let remainder = Some(row.len() % forest.overflow_page_bytes()).filter(|bytes| *bytes <= room);
    let (inline, rest) = row.split_at(remainder.unwrap_or(0).max(table.place_bytes(row)));
    Ok(Record { inline, owned: Some(forest.write_chain(rest, made)?), ..record })
}

#[inline]
fn write<'a>(key: &'a [u8], record: Record<'a>) -> Write<'a> {
    Write { key, record: Some(record), only_over: None }
}

/// Gathers the changes to the indexes while the rows are written. The old place is taken from the
/// leaf, and not from the snapshot, since a blind write may land on a row that has moved.
struct Moves<'a> {
    table: &'a TableState,
    ops: &'a [Op<'a>],
    keys: Vec<u8>,
    changes: Vec<IndexChange>,
    soundness: Decoded<()>,
}

struct IndexChange {
    /// Which of the table's indexes.
    index: usize,
    /// Where in `keys`.
    key: Range<usize>,
    ghost: bool,
}

impl Moves<'_> {
    fn add(&mut self, index: usize, old_row: Option<&[u8]>) {
        let Op { key, row, .. } = self.ops[index];
        self.soundness =
            self.soundness.and(old_row.map_or(Ok(()), |row| self.table.check_row(row)));
        let [old, new] =
            [old_row.filter(|_| self.soundness.is_ok()), row].map(|row| self.table.place_of(row?));
        for (place, ghost) in [(old, true), (new, false)] {
            if let Some((place, space)) = place.zip(self.table.space) {
                let start = self.keys.len();
                space.index_key(place, key, &mut self.keys);
                // A row that stays where it is gets only its new stamp.
                let keys = &self.keys;
                self.changes.pop_if(|last| keys[last.key.clone()] == keys[start..]);
                let index = self.table.kind.index_of(place);
                self.changes.push(IndexChange { index, key: start..keys.len(), ghost });
            }
        }
    }
}

/// Keeps, for each change to one tree, what snapshots and an undo would need.
struct Journaling<'c, 'm> {
    store: &'c Store,
    stamp: Stamp,
    tree: Tree,
    urgency: Urgency,
    /// The write that is the commit's very last, if it is among these.
    last_index: Option<usize>,
    is_committing: bool,
    undo: Vec<u8>,
    applied: &'c mut Applied,
    moves: Option<&'c mut Moves<'m>>,
}

impl Journal for Journaling<'_, '_> {
    #[inline]
    fn prepare(&mut self) -> StorageResult<Urgency> {
        if self.store.mvcc.versions.needs_trim() {
            self.store.trim_versions(false)?;
        }
        self.applied.declare_debt(self.store.log());
        Ok(self.urgency)
    }

    fn horizon(&mut self) -> Stamp {
        self.store.mvcc.horizon()
    }

    #[inline]
    fn replacing(&mut self, index: usize, write: &Write<'_>, old: Option<Record<'_>>) {
        if Some(index) != self.last_index {
            TxnRecord::put_change(write.key, old.as_ref(), &mut self.undo);
            self.applied.undo_bytes += UNDO_CHANGE_BYTES;
        }
        let live = old.filter(|old| !old.ghost);
        if let Some(old) = &live {
            self.store.mvcc.versions.keep(self.tree.id, write.key, old, self.stamp);
            self.applied.released.extend(old.owned.map(|owned| owned.first));
        }
        if let Some(moves) = &mut self.moves {
            moves.add(index, live.map(|old| old.inline));
        }
    }

    #[inline]
    fn note(&mut self, is_last: bool, out: &mut Vec<u8>) {
        self.is_committing = is_last && self.last_index.is_some();
        let note = if self.is_committing {
            TxnRecord::Committed
        } else {
            TxnRecord::Undoable { tree: self.tree, changes: &self.undo }
        };
        note.encode(self.stamp, out);
        self.applied.undo_bytes += self.undo.len() as u64 + UNDO_RECORD_BYTES;
        self.undo.clear();
    }

    #[inline]
    fn logged(&mut self, lsn: Lsn) {
        self.applied.needs_undo |= !self.is_committing;
        self.applied.committed = self.is_committing.then_some(lsn);
    }
}
