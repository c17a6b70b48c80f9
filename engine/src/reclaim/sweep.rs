//! Sweeping the rows of a range tombstone out of their leaves.
//!
//! Its commit is whole in the log by then, so nothing here needs an undo. A row that some snapshot
//! may be older than becomes a ghost, as if that commit had deleted it by its key.

use std::sync::Arc;

use buddydb_access::{Journal, LeafCopy, Record, Seek, Stamp, Tree, Write};
use buddydb_wal::{Lsn, Urgency};

use super::{OldValue, Reclaimer};
use crate::error::StorageResult;
use crate::key_range::{Direction, Key, Span};
use crate::mvcc::{Covering, LiveSnapshots, Unswept};
use crate::store::Store;
use crate::tombstone::Tombstone;

/// A commit that deletes ranges sweeps until no more than this many tombstones wait.
const MOST_WAITING: usize = 16;

impl Reclaimer {
    /// Hides the rows of a commit's tombstone from the snapshots that see it, and has them swept.
    /// `is_empty` if no other row lies in its span.
    pub fn discard_range(&self, tombstone: Tombstone, is_empty: bool) {
        let Store { mvcc, forest, .. } = &*self.store;
        if is_empty {
            mvcc.dead_spans.add(tombstone.tree.id, tombstone.span.clone(), tombstone.stamp);
        }
        mvcc.tombstones.add(tombstone);
        forest.maintenance().added().raise();
    }

    /// Makes sure that none of `writes`, which ascend, replaces a row that a tombstone has deleted.
    /// So a commit, its undo and the old versions need know nothing of tombstones.
    #[inline]
    pub fn sweep_before_writing(&self, tree: Tree, writes: &[Write<'_>]) -> StorageResult<()> {
        if self.store.mvcc.tombstones.count() == 0 {
            return Ok(());
        }
        let mut rest = Span::default();
        let tombstones = self.store.mvcc.tombstones.over(tree.id, &rest);
        for Write { key, .. } in writes {
            if rest.contains(key) && tombstones.iter().any(|other| other.span.contains(key)) {
                rest.from = Key::from_slice(key);
                self.sweep_leaf(tree, &tombstones, &mut rest)?;
            }
        }
        Ok(())
    }

    /// For a commit that has added some: it starts with its own. As with [`Reclaimer::help`], a failure is not the caller's.
    #[cold]
    pub fn help_sweep(&self) {
        let Store { mvcc, .. } = &*self.store;
        let latest_first =
            || self.sweep_first_of(mvcc.tombstones.up_to(mvcc.visible()).iter().rev());
        while mvcc.tombstones.count() > MOST_WAITING
            && matches!(self.as_step(latest_first), Ok(true))
        {}
    }

    /// Sweeps one leaf of a visible commit's tombstone, and says whether there was one.
    pub(super) fn sweep_step(&self) -> StorageResult<bool> {
        self.sweep_first_of(self.store.mvcc.tombstones.up_to(self.store.mvcc.visible()).iter())
    }

    fn sweep_first_of<'u>(
        &self,
        waiting: impl Iterator<Item = &'u Arc<Unswept>>,
    ) -> StorageResult<bool> {
        let Store { mvcc, forest, .. } = &*self.store;
        for Unswept { tombstone, rest } in waiting.map(Arc::as_ref) {
            let Some(_at_work) = forest.maintenance().begin(tombstone.tree.id) else { continue };
            let mut rest = rest.lock();
            // A table that is about to be freed has none left.
            let tombstones = mvcc.tombstones.over(tombstone.tree.id, &tombstone.span);
            if !rest.is_empty() && !tombstones.is_empty() {
                self.sweep_leaf(tombstone.tree, &tombstones, &mut rest)
                    .inspect_err(|_| mvcc.tombstones.put_off(tombstone))?;
            }
            if rest.is_empty() {
                mvcc.tombstones.retain(|other| other != tombstone);
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Sweeps the first leaf of `rest`, and cuts it off.
    fn sweep_leaf(&self, tree: Tree, tombstones: &Covering, rest: &mut Span) -> StorageResult<()> {
        let store = &*self.store;
        let leaf = LeafCopy::new(&store.forest, tree, Seek::At(&rest.from))?;
        let mut rows = Vec::new();
        // From the last slot down, so that no slot has to move.
        for (suffix, record) in rest.slots(&leaf).rev().map(|slot| leaf.entry(slot)) {
            let mut key = Key::from_slice(leaf.prefix());
            key.extend_from_slice(suffix);
            if let Some(until) = tombstones.deleted_at(&key, &record) {
                rows.push(DeletedRow { key, from: record.stamp, until });
            }
        }
        let live = store.mvcc.live();
        let writes = rows.iter().map(|row| Write {
            key: &row.key,
            record: (live.horizon() < row.until).then(|| Record::bare(row.until, true)),
            only_over: Some(row.from),
        });
        let writes: Vec<_> = writes.collect();
        let mut journal = Sweeping { store, tree, rows: &rows, live, old_values: Vec::new() };
        let written = store.forest.write(tree, &writes, &mut journal);
        self.discard_values(journal.old_values);
        written.map(|()| rest.skip(&Span::of_leaf(leaf.low(), leaf.high()), Direction::Up))
    }
}

struct DeletedRow {
    key: Key,
    from: Stamp,
    until: Stamp,
}

/// Keeps what old snapshots need of the rows.
struct Sweeping<'s> {
    store: &'s Store,
    tree: Tree,
    rows: &'s [DeletedRow],
    live: LiveSnapshots,
    old_values: Vec<OldValue>,
}

impl Journal for Sweeping<'_> {
    fn prepare(&mut self) -> StorageResult<Urgency> {
        if self.store.mvcc.versions.needs_trim() {
            self.store.trim_versions(false)?;
        }
        Ok(Urgency::Freeing)
    }

    fn horizon(&mut self) -> Stamp {
        self.live.horizon()
    }

    fn replacing(&mut self, index: usize, write: &Write<'_>, old: Option<Record<'_>>) {
        let (Some(old), DeletedRow { from, until, .. }) = (old, &self.rows[index]) else { return };
        if self.live.sees(*from, *until) {
            self.store.mvcc.versions.keep(self.tree.id, write.key, &old, *until);
        }
        let value =
            old.owned.map(|owned| OldValue { first: owned.first, from: *from, until: *until });
        self.old_values.extend(value);
    }

    fn note(&mut self, _is_last: bool, _out: &mut Vec<u8>) {}

    fn logged(&mut self, _lsn: Lsn) {}
}
