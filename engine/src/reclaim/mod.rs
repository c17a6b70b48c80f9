//! Reclaiming space: purging deleted records, merging sparse nodes and freeing pages, each once no
//! snapshot needs them. It runs in the background, and commits help if it falls behind.

use std::collections::BTreeMap;
use std::sync::Arc;

use buddydb_access::{Priority, Stamp};
use buddydb_buffer_pool::PageId;
use buddydb_sync::{AtomicU64, AtomicUsize, Mutex, Ordering, RwLock};

use crate::catalog::Trees;
use crate::checkpoint::Checkpointer;
use crate::error::StorageResult;
use crate::store::Store;

/// Commits help once this much is waiting, so that a backlog cannot grow without bound.
const BACKLOG: usize = 64;

/// A dropped table is freed a little at a time, so that nobody waits long for one step.
const PAGES_PER_STEP: usize = 64;

/// What one commit put on the to-free list.
#[derive(Debug, Default)]
pub(crate) struct Garbage {
    pub pages: Vec<PageId>,
    /// The tables whose roots are among them.
    pub tables: Vec<Trees>,
}

pub(crate) struct Reclaimer {
    store: Arc<Store>,
    checkpointer: Arc<Checkpointer>,
    /// Shared by those who change trees outside a commit; exclusive to whoever needs none of that to be under way.
    at_work: RwLock<()>,
    /// By the stamp from which no snapshot needs it.
    garbage: Mutex<BTreeMap<Stamp, Garbage>>,
    garbage_pages: AtomicUsize,
    /// The horizon when all old versions were last looked at.
    trimmed_at: AtomicU64,
}

impl Reclaimer {
    pub fn new(store: Arc<Store>, checkpointer: Arc<Checkpointer>) -> Self {
        let (at_work, garbage, garbage_pages, trimmed_at) = Default::default();
        Self { store, checkpointer, at_work, garbage, garbage_pages, trimmed_at }
    }

    /// Has `garbage` freed once no snapshot is older than `stamp`.
    pub fn discard(&self, stamp: Stamp, garbage: Garbage) {
        if !garbage.pages.is_empty() {
            self.garbage_pages.fetch_add(garbage.pages.len(), Ordering::Relaxed);
            let mut waiting = self.garbage.lock();
            let all = waiting.entry(stamp).or_default();
            all.pages.extend(garbage.pages);
            all.tables.extend(garbage.tables);
            drop(waiting);
            self.store.forest.maintenance().added().raise();
        }
    }

    #[inline]
    fn backlog(&self) -> usize {
        self.store.forest.maintenance().count(Priority::High)
            + self.garbage_pages.load(Ordering::Relaxed)
    }

    /// Does up to `steps` pieces of work if much is waiting. A failure is not the caller's: the
    /// work is not needed for correctness, and what failed it will fail a later call too.
    #[inline]
    pub fn help(&self, steps: usize) {
        if self.backlog() > BACKLOG {
            let horizon = self.store.mvcc.horizon();
            let _ = (0..steps).find(|_| {
                self.backlog() <= BACKLOG / 2
                    || !matches!(self.try_step(Priority::High, horizon), Ok(true))
            });
        }
    }

    /// For a commit that has taken pages for `bytes` of large values: frees as many, if they are due.
    /// The backlog counts a value as one, however long it is.
    pub fn help_free(&self, bytes: usize) {
        let (pages, horizon) =
            (bytes / self.store.forest.overflow_page_bytes(), self.store.mvcc.horizon());
        let _ = (0..=pages / PAGES_PER_STEP).find(|_| !matches!(self.free_step(horizon), Ok(true)));
    }

    pub fn has_work(&self) -> bool {
        self.backlog() + self.store.forest.maintenance().count(Priority::Idle) > 0
            || self.store.mvcc.versions.holds_much()
    }

    /// Does one piece of work, after a checkpoint if the disk has no room for it otherwise.
    pub fn step(&self, least: Priority) -> StorageResult<bool> {
        self.checkpointer.retry_if_full(|| self.try_step(least, self.store.mvcc.horizon()))
    }

    /// Frees all the pages and all the log that can be, for a commit that has found the disk full.
    #[cold]
    pub fn free_space(&self) -> StorageResult<()> {
        // Other writers may add work for ever.
        let waiting = self.store.forest.maintenance().count(Priority::Idle) + self.backlog();
        for _ in 0..waiting + self.store.pool().file().pages() as usize / PAGES_PER_STEP {
            if !matches!(self.step(Priority::Idle), Ok(true)) {
                break;
            }
        }
        self.checkpointer.checkpoint()
    }

    /// Does one piece of work that `horizon` allows, of at least that priority, and says whether there
    /// was one.
    fn try_step(&self, least: Priority, horizon: Stamp) -> StorageResult<bool> {
        if self.free_step(horizon)? {
            return Ok(true);
        }
        let _at_work = self.at_work.read();
        Ok(self.store.forest.run_maintenance(Priority::High, horizon)?
            || least == Priority::Idle && self.store.forest.run_maintenance(least, horizon)?)
    }

    fn free_step(&self, horizon: Stamp) -> StorageResult<bool> {
        let due = {
            let mut garbage = self.garbage.lock();
            garbage
                .first_entry()
                .filter(|first| *first.key() <= horizon)
                .map(|first| first.remove_entry())
        };
        let Some((stamp, mut garbage)) = due else { return Ok(false) };
        self.garbage_pages.fetch_sub(garbage.pages.len(), Ordering::Relaxed);
        for trees in garbage.tables.drain(..) {
            // Maintenance that is under way in the tree may add others.
            let _none_at_work = self.at_work.write();
            trees.all().for_each(|tree| self.store.forest.maintenance().forget(tree.id));
            self.store.catalog.forget(trees.rows.id);
        }
        let _at_work = self.at_work.read();
        let (pool, pages) = (self.store.pool(), &mut garbage.pages);
        // A page at a time, since a disk that is nearly full may have room for no more.
        let drained = (0..PAGES_PER_STEP)
            .try_for_each(|_| self.checkpointer.retry_if_full(|| pool.drain_some(pages, 1)));
        self.discard(stamp, garbage);
        drained.map(|()| true)
    }

    /// Gives back the old versions of snapshots that have closed, where no write would.
    pub fn trim_idle_versions(&self) -> StorageResult<()> {
        let horizon = self.store.mvcc.horizon();
        let has_moved = || self.trimmed_at.swap(horizon.0, Ordering::Relaxed) != horizon.0;
        if self.store.mvcc.versions.holds_much() && has_moved() {
            self.store.trim_versions(true)
        } else {
            Ok(())
        }
    }

    /// Runs `work`, which changes trees outside any commit, as a step of ours is run.
    pub fn as_step<R>(&self, work: impl FnOnce() -> R) -> R {
        let _at_work = self.at_work.read();
        work()
    }

    /// Runs `finish` once no step is under way, and none can start.
    pub fn while_paused<R>(&self, finish: impl FnOnce() -> R) -> R {
        let _none_at_work = self.at_work.write();
        finish()
    }
}
