//! Recovery: repeat history, undo the commits that never ended, drain the to-free list.
//!
//! It never finishes or undoes a restructure, since the trees are well formed after any prefix of
//! the log. Each step is logged as ordinary work is, so a crash during recovery is just a crash.

use std::collections::{BTreeMap, BTreeSet};

use buddydb_access::{Forest, Stamp};
use buddydb_wal::Ending;

use super::Store;
use super::control::{Control, NEXT_CONTROL};
use crate::Recovery;
use crate::catalog::{CATALOG, NAME_PREFIX, Trees};
use crate::error::Stored;
use crate::read::for_each_newest;
use crate::txn::{Note, undo};

/// Returns the last stamp in use, and what was done unless the database had been closed cleanly.
pub(super) fn replay(
    forest: &Forest,
    control: &Control,
    ending: Ending,
) -> Stored<(Stamp, Option<Recovery>)> {
    forest.pool().expect_lsns(control.lsns.clone())?;
    let (mut last_stamp, mut losers) = (control.last_stamp, BTreeSet::new());
    forest.pool().recover(control.recover_from, ending.end, |_, reader| {
        if let Some((stamp, note)) = Note::read(reader)? {
            last_stamp = last_stamp.max(stamp);
            match note {
                Note::Undoable { .. } => losers.insert(stamp),
                Note::Committed | Note::Aborted => losers.remove(&stamp),
            };
        }
        Ok(())
    })?;
    // A loser's ghosts have to stay until they are undone.
    let horizon = losers.first().map_or(last_stamp, |first| Stamp(first.0.saturating_sub(1)));
    undo(forest, &losers, control.recover_from..ending.end, horizon)?;

    let recovery = Recovery {
        replayed_bytes: ending.end - control.recover_from,
        undone_commits: losers.len() as u64,
        cut_bytes: ending.cut_bytes,
    };
    Ok((last_stamp, (control.closed_as != Some(ending.incarnation)).then_some(recovery)))
}

impl Store {
    /// What a writer does after the replay, before any page is handed out.
    pub(super) fn resume(&self) -> Stored<()> {
        let mut doomed = self.pool().doomed_pages()?;
        while !doomed.is_empty() {
            self.checkpointing_if_full(|| self.pool().drain_some(&mut doomed, 1))?;
        }
        if self.recovery.is_some() {
            let mut trees = BTreeMap::from([(CATALOG.id, CATALOG)]);
            for_each_newest(&self.forest, CATALOG, NAME_PREFIX, |record| {
                let named =
                    Trees::decode(record.inline).into_iter().flat_map(|(trees, _)| trees.all());
                trees.extend(named.map(|tree| (tree.id, tree)));
            })?;
            // Undoing a table's creation may have left chores for trees that are now gone.
            self.forest.maintenance().retain(|id| trees.contains_key(&id));
            self.forest.schedule_cached_leaves(|id| trees.get(&id).copied());
            self.checkpoint_at_rest(NEXT_CONTROL, None)?;
        }
        Ok(())
    }
}
