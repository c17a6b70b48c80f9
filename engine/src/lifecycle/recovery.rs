//! Recovery: repeat history, undo the commits that never ended, drain the to-free list.
//!
//! It never finishes or undoes a restructure, since the trees are well formed after any prefix of
//! the log. Each step is logged as ordinary work is, so a crash during recovery is just a crash.

use std::collections::{BTreeMap, BTreeSet};

use buddydb_access::{Forest, Stamp};
use buddydb_wal::LogEnd;
use buddydb_wal::codec::{Decoder, Malformed};

use super::Parts;
use crate::catalog::{CATALOG, NAME_PREFIX, Trees};
use crate::commit::{CountChange, TxnRecord, undo};
use crate::error::StorageResult;
use crate::files::{Control, NEXT_CONTROL, RowCounts};
use crate::query::for_each_newest;
use crate::tombstone::Tombstone;

/// What opening did for a database that had not been closed cleanly.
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

pub(super) struct Replayed {
    /// The last stamp in use.
    pub last_stamp: Stamp,
    pub counts: RowCounts,
    pub tombstones: Vec<Tombstone>,
    /// What was done, unless the database had been closed cleanly.
    pub recovery: Option<Recovery>,
}

pub(super) fn replay(
    forest: &Forest,
    control: &Control,
    log_end: LogEnd,
) -> StorageResult<Replayed> {
    forest.pool().expect_lsns(control.lsns.clone())?;
    let (mut last_stamp, mut counts) = (control.last_stamp, control.counts.clone());
    let mut tombstones = control.tombstones.clone();
    // The commits that have not ended, with what they have logged that counts only once they do.
    let mut unfinished = BTreeMap::<Stamp, (Vec<CountChange>, Vec<Tombstone>)>::new();
    forest.pool().recover(control.recover_from, log_end.end, |_, reader| {
        let Some((stamp, note)) = TxnRecord::read(reader)? else { return Ok(()) };
        let damaged = |Malformed(problem)| reader.damaged(problem);
        last_stamp = last_stamp.max(stamp);
        let (changes, ranges) = unfinished.entry(stamp).or_default();
        match note {
            TxnRecord::Committed(logged) | TxnRecord::Counted(logged) => {
                changes.extend(logged.decode().map_err(damaged)?)
            }
            TxnRecord::RangeDeleted(bytes) => {
                ranges.push(Tombstone::decode(stamp, &mut Decoder(bytes)).map_err(damaged)?)
            }
            TxnRecord::Undoable { .. } | TxnRecord::Aborted => {}
        }
        if matches!(note, TxnRecord::Committed(_)) && stamp > control.last_stamp {
            changes.iter().for_each(|change| apply_count(&mut counts, *change));
            tombstones.append(ranges);
        }
        if matches!(note, TxnRecord::Committed(_) | TxnRecord::Aborted) {
            unfinished.remove(&stamp);
        }
        Ok(())
    })?;
    let losers: BTreeSet<Stamp> = unfinished.into_keys().collect();
    // A loser's ghosts have to stay until they are undone.
    let horizon = losers.first().map_or(last_stamp, |first| Stamp(first.0.saturating_sub(1)));
    undo(forest, &losers, control.recover_from..log_end.end, horizon)?;

    let recovery = Recovery {
        replayed_bytes: log_end.end - control.recover_from,
        undone_commits: losers.len() as u64,
        cut_bytes: log_end.cut_bytes,
    };
    let recovery = (control.closed_as != Some(log_end.incarnation)).then_some(recovery);
    Ok(Replayed { last_stamp, counts, tombstones, recovery })
}

fn apply_count(counts: &mut RowCounts, CountChange { table, rows, is_new }: CountChange) {
    if is_new {
        counts.insert(table, 0);
    }
    counts.entry(table).and_modify(|count| *count = count.wrapping_add_signed(rows));
}

/// What a writer does after the replay, before any page is handed out.
pub(super) fn resume(
    Parts { store, checkpointer, .. }: &Parts,
    has_crashed: bool,
) -> StorageResult<()> {
    let mut to_free = store.pool().pages_to_free()?;
    while !to_free.is_empty() {
        checkpointer.retry_if_full(|| store.pool().drain_some(&mut to_free, 1))?;
    }
    if has_crashed || store.mvcc.tombstones.count() > 0 {
        let mut trees = BTreeMap::from([(CATALOG.id, CATALOG)]);
        for_each_newest(&store.forest, CATALOG, NAME_PREFIX, |record| {
            let named = Trees::decode(record.inline).into_iter().flat_map(|(trees, _)| trees.all());
            trees.extend(named.map(|tree| (tree.id, tree)));
        })?;
        // Undoing a table's creation may have left maintenance for trees that are now gone.
        store.forest.maintenance().retain(|id| trees.contains_key(&id));
        store
            .mvcc
            .tombstones
            .retain(|tombstone| trees.get(&tombstone.tree.id) == Some(&tombstone.tree));
        store.catalog.retain_counts(|id| trees.contains_key(&id));
        store.forest.schedule_cached_leaves(|id| trees.get(&id).copied());
        checkpointer.checkpoint_at_rest(NEXT_CONTROL, None)?;
    }
    Ok(())
}
