//! What a commit keeps of each change: for an undo, for old snapshots, for the indexes and the counts.

use std::collections::BTreeMap;
use std::ops::Range;

use buddydb_access::{Journal, Record, Stamp, Tree, TreeId, Write};
use buddydb_buffer_pool::Extent;
use buddydb_wal::codec::Decoded;
use buddydb_wal::{Log, Lsn, Urgency};
use smallvec::SmallVec;

use super::record::{CountChange, Counts, TxnRecord};
use crate::catalog::{TableState, Trees};
use crate::error::StorageResult;
use crate::reclaim::OldValue;
use crate::sequencer::{InFlight, Lane};
use crate::store::Store;
use crate::tombstone::Tombstone;
use crate::txn::{Op, TxnState};
use crate::watch::Gathering;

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
    pub made: Vec<Extent>,
    /// The size of those values.
    pub chain_bytes: usize,
    /// The large values that it replaced, and the trees that it dropped: garbage if it succeeds.
    pub old_values: Vec<OldValue>,
    pub dropped_roots: Vec<Extent>,
    pub new_trees: BTreeMap<TreeId, Trees>,
    pub tombstones: Vec<Tombstone>,
    /// Whether it has put a row in the span of one of those.
    pub has_refilled: bool,
    /// The last is that of the table which is being written.
    pub counts: SmallVec<[CountChange; 1]>,
    /// How many of those have been logged.
    pub counts_logged: usize,
    /// Its changes, if any of its tables is watched.
    pub gathering: Option<Box<Gathering>>,
    /// While such a table is written: which writes have been made, each with the front of the row that it replaced.
    pub replaced: Option<Vec<(usize, Option<Vec<u8>>)>>,
    /// How much an undo would log, and how much of that the log holds room for.
    undo_bytes: u64,
    undo_debt: u64,
}

impl Applied {
    pub fn has_new_trees(&self) -> bool {
        !self.new_trees.is_empty()
    }

    #[inline]
    pub fn unlogged_counts(&self) -> Counts<'_> {
        Counts::ToLog(&self.counts[self.counts_logged..])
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

/// Gathers the changes to the indexes while the rows are written. The old place is taken from the
/// leaf, and not from the snapshot, since a blind write may land on a row that has moved.
pub(super) struct Moves<'a> {
    pub table: &'a TableState,
    pub ops: &'a [Op<'a>],
    pub keys: Vec<u8>,
    pub changes: Vec<IndexChange>,
    pub soundness: Decoded<()>,
}

pub(super) struct IndexChange {
    /// Which of the table's indexes.
    pub index: usize,
    /// Where in `keys`.
    pub key: Range<usize>,
    pub ghost: bool,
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TreeRole {
    Catalog,
    Rows,
    Index,
}

/// Keeps, for each change to one tree, what snapshots and an undo would need.
pub(super) struct Journaling<'c, 'm> {
    pub store: &'c Store,
    pub commit: &'c InFlight,
    pub tree: Tree,
    pub role: TreeRole,
    pub txn: &'c TxnState,
    /// The write that is the commit's very last, if it is among these.
    pub last_index: Option<usize>,
    pub is_committing: bool,
    pub undo: Vec<u8>,
    pub applied: &'c mut Applied,
    pub moves: Option<&'c mut Moves<'m>>,
}

impl Journal for Journaling<'_, '_> {
    #[inline]
    fn prepare(&mut self) -> StorageResult<Urgency> {
        // What a large commit has piled up is for it to spill.
        if self.store.mvcc.versions.needs_trim() && self.commit.lane != Lane::Passing {
            self.store.trim_versions(false)?;
        }
        self.applied.declare_debt(self.store.log());
        Ok(self.txn.urgency())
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
        let (mvcc, until) = (&self.store.mvcc, self.commit.stamp);
        let live = old.filter(|old| !old.ghost);
        if let Some(old) = &live {
            mvcc.versions.keep(self.tree.id, write.key, old, until);
            match old.owned.map(|owned| owned.first) {
                Some(root) if self.role == TreeRole::Catalog => {
                    self.applied.dropped_roots.push(root)
                }
                Some(first) => {
                    self.applied.old_values.push(OldValue { first, from: old.stamp, until })
                }
                None => {}
            }
        }
        let is_put = write.record.is_some_and(|new| !new.ghost);
        if is_put && live.is_none() {
            mvcc.dead_spans.revive(self.tree.id, write.key);
        }
        if let (TreeRole::Rows, Some(count)) = (self.role, self.applied.counts.last_mut()) {
            // The rows of a deleted range have been counted out already.
            let is_in_range = self.txn.ranges.contains(self.tree.id, write.key);
            count.rows += i64::from(is_put) - i64::from(live.is_some() && !is_in_range);
            self.applied.has_refilled |= is_put && is_in_range;
        }
        if let (TreeRole::Rows, Some(replaced)) = (self.role, &mut self.applied.replaced) {
            replaced.push((index, live.map(|old| old.inline.to_vec())));
        }
        self.commit.tell_listeners(|reads| reads.covers(self.tree, write.key));
        if let Some(moves) = &mut self.moves {
            moves.add(index, live.map(|old| old.inline));
        }
    }

    #[inline]
    fn note(&mut self, is_last: bool, out: &mut Vec<u8>) {
        self.is_committing = is_last && self.last_index.is_some();
        let note = if self.is_committing {
            TxnRecord::Committed(self.applied.unlogged_counts())
        } else {
            TxnRecord::Undoable { tree: self.tree, changes: &self.undo }
        };
        note.encode(self.commit.stamp, out);
        // An undo that is larger than the cache has to write its leaves back as it goes.
        let leaf_bytes = UNDO_RECORD_BYTES + self.store.pool().rewrite_log_bytes();
        self.applied.undo_bytes += self.undo.len() as u64 + leaf_bytes;
        self.undo.clear();
    }

    #[inline]
    fn logged(&mut self, lsn: Lsn) {
        self.applied.needs_undo |= !self.is_committing;
        self.applied.committed = self.is_committing.then_some(lsn);
    }
}
