//! Recovery: index the log in one pass, and undo the commits that never ended. Pages are redone as
//! they are read, and the rest by a checkpoint in the background.
//!
//! It never finishes or undoes a restructure, since the trees are well formed after any prefix of
//! the log. Each step is logged as ordinary work is, so a crash during recovery is just a crash.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use buddydb_access::{Forest, Stamp};
use buddydb_buffer_pool::{LogIndex, PageId};
use buddydb_wal::codec::{Decoded, Decoder};
use buddydb_wal::{LogEnd, Lsn};

use super::Parts;
use crate::catalog::{CATALOG, Catalog, NAME_PREFIX, Trees};
use crate::commit::{CountChange, TxnRecord, undo};
use crate::config::Config;
use crate::error::StorageResult;
use crate::files::{Control, RowCounts};
use crate::query::for_each_newest;
use crate::reclaim::Garbage;
use crate::store::{Access, Store};
use crate::tombstone::Tombstone;

/// Opening frees this many pages of the to-free list, and leaves the rest to the background.
const PAGES_FREED_AT_ONCE: usize = 1024;

/// What opening did for a database that had not been closed cleanly, or that a writer still has open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// How much of the log was replayed.
    pub replayed_bytes: u64,
    /// Commits that the crash had interrupted, and that were undone.
    pub undone_commits: u64,
    /// How far traces of records reached past the last whole one. They were cut off: a crash
    /// leaves such a tail, but so does damage to the last records that were synced.
    pub cut_bytes: u64,
}

/// What the log says of commits, from a checkpoint on.
pub(super) struct Analysis {
    pub control: Control,
    unfinished: BTreeMap<Stamp, Unfinished>,
    pub committed: Committed,
    /// How many commits it has found whole.
    pub commits: u64,
}

/// What the commits that are whole have left beside their pages.
#[derive(Clone)]
pub(super) struct Committed {
    /// The last stamp in use.
    pub last_stamp: Stamp,
    pub counts: RowCounts,
    pub tombstones: Vec<Tombstone>,
}

/// A commit that has not ended, with what it has logged that counts only once it does.
#[derive(Default)]
struct Unfinished {
    log_start: Lsn,
    counts: Vec<CountChange>,
    tombstones: Vec<Tombstone>,
}

impl Analysis {
    pub fn new(control: Control) -> Self {
        let (counts, tombstones) = (control.counts.clone(), control.tombstones.clone());
        let committed = Committed { last_stamp: control.last_stamp, counts, tombstones };
        Self { control, unfinished: BTreeMap::new(), committed, commits: 0 }
    }

    /// Takes in the next record.
    pub fn add(&mut self, record: &Range<Lsn>, payload: &[u8]) -> Decoded<()> {
        let Some((stamp, note)) = TxnRecord::of(payload)? else { return Ok(()) };
        self.committed.last_stamp = self.committed.last_stamp.max(stamp);
        let first = || Unfinished { log_start: record.start, ..Unfinished::default() };
        let mut commit = self.unfinished.remove(&stamp).unwrap_or_else(first);
        match note {
            TxnRecord::Undoable { .. } => {}
            TxnRecord::Counted(counts) => commit.counts.extend(counts.decode()?),
            TxnRecord::RangeDeleted(bytes) => {
                commit.tombstones.push(Tombstone::decode(stamp, &mut Decoder(bytes))?)
            }
            TxnRecord::Committed(counts) if stamp > self.control.last_stamp => {
                commit.counts.extend(counts.decode()?);
                self.committed.add(commit);
                self.commits += 1;
                return Ok(());
            }
            TxnRecord::Committed(_) | TxnRecord::Aborted => return Ok(()),
        }
        self.unfinished.insert(stamp, commit);
        Ok(())
    }

    /// Has `forest` read as the log leaves it, less the commits that never ended.
    pub fn recover(
        &self,
        forest: &Forest,
        index: LogIndex,
        log_end: LogEnd,
    ) -> StorageResult<Option<Recovery>> {
        forest.pool().expect_lsns(self.control.lsns.clone())?;
        forest.pool().recover(index, log_end.end - self.control.recover_from)?;
        self.undo_unfinished(forest, log_end)
    }

    /// Returns what was done, unless the database had been closed cleanly.
    pub fn undo_unfinished(
        &self,
        forest: &Forest,
        log_end: LogEnd,
    ) -> StorageResult<Option<Recovery>> {
        let Self { control, unfinished, .. } = self;
        let start = unfinished.values().map(|commit| commit.log_start).fold(log_end.end, Lsn::min);
        let losers: BTreeSet<Stamp> = unfinished.keys().copied().collect();
        // A loser's ghosts have to stay until they are undone.
        let horizon = Stamp(losers.first().map_or(0, |first| first.0.saturating_sub(1)));
        undo(forest, &losers, start..log_end.end, horizon)?;

        let (undone_commits, cut_bytes) = (losers.len() as u64, log_end.cut_bytes);
        let replayed_bytes = log_end.end - control.recover_from;
        let recovery = Recovery { replayed_bytes, undone_commits, cut_bytes };
        // After a close that was cut short, the next open gets the incarnation that it had in mind.
        let is_clean = control.closed_as == Some(log_end.incarnation) && replayed_bytes == 0;
        Ok((!is_clean).then_some(recovery))
    }
}

impl Committed {
    fn add(&mut self, commit: Unfinished) {
        for CountChange { table, rows, is_new } in commit.counts {
            if is_new {
                self.counts.insert(table, 0);
            }
            self.counts.entry(table).and_modify(|count| *count = count.wrapping_add_signed(rows));
        }
        self.tombstones.extend(commit.tombstones);
    }

    /// `catalog` was made with its counts.
    pub fn store(
        &self,
        forest: Forest,
        catalog: Catalog,
        config: &Config,
        access: Access,
    ) -> Store {
        let store = Store::new(forest, catalog, self.last_stamp, config.spill_bytes(), access);
        self.tombstones.iter().for_each(|tombstone| store.mvcc.tombstones.add(tombstone.clone()));
        store
    }
}

/// What a writer does next, before any page is handed out.
pub(super) fn resume(
    Parts { store, checkpointer, reclaimer, .. }: &Parts,
    has_crashed: bool,
    latest_pages: Vec<PageId>,
) -> StorageResult<()> {
    let mut pages = store.pool().take_stock()?;
    for _ in 0..PAGES_FREED_AT_ONCE {
        checkpointer.retry_if_full(|| store.pool().drain(&mut pages, 1))?;
    }
    reclaimer.discard(Stamp(0), Garbage { pages, tables: Vec::new() });
    if has_crashed || store.mvcc.tombstones.count() > 0 {
        let mut trees = BTreeMap::from([(CATALOG.id, CATALOG)]);
        for_each_newest(&store.forest, CATALOG, NAME_PREFIX, |record| {
            let named = Trees::decode(record.inline).into_iter().flat_map(|(trees, _)| trees.all());
            trees.extend(named.map(|tree| (tree.id, tree)));
        })?;
        // Undoing a table's creation may have left maintenance for trees that are now gone.
        store.forest.maintenance().retain(|id| trees.contains_key(&id));
        store.mvcc.tombstones.retain(|other| trees.get(&other.tree.id) == Some(&other.tree));
        store.catalog.retain_counts(|id| trees.contains_key(&id));
        reclaimer.review_later(latest_pages, trees);
    }
    Ok(())
}
