//! Reclaiming space: purging deleted records, merging sparse nodes and freeing pages, each once no
//! snapshot needs them. It runs in the background, and commits help if it falls behind.

mod garbage;
mod retention;
mod review;
mod sweep;

use std::sync::Arc;

use buddydb_access::{Priority, Stamp};
use buddydb_sync::{AtomicU64, AtomicUsize, Mutex, Ordering, RwLock};

pub(crate) use garbage::{Garbage, OldValue};

use self::garbage::Waiting;
use self::retention::WhatIsSeen;
use self::review::Unreviewed;
use crate::checkpoint::Checkpointer;
use crate::error::StorageResult;
use crate::store::Store;

/// Commits help once this much is waiting, so that a backlog cannot grow without bound.
const BACKLOG: usize = 64;

/// A dropped table is freed a little at a time, so that nobody waits long for one step.
const PAGES_PER_STEP: usize = 64;

/// While commits keep coming, a snapshot is old once this many have passed it.
const OLD_AFTER_COMMITS: u64 = 16;

pub(crate) struct Reclaimer {
    store: Arc<Store>,
    checkpointer: Arc<Checkpointer>,
    /// Shared by those who change trees outside a commit; exclusive to whoever needs none of that to be under way.
    at_work: RwLock<()>,
    garbage: Mutex<Waiting>,
    garbage_backlog: AtomicUsize,
    unreviewed: Mutex<Unreviewed>,
    /// The horizon when all old versions were last looked at.
    trimmed_at: AtomicU64,
}

impl Reclaimer {
    pub fn new(store: Arc<Store>, checkpointer: Arc<Checkpointer>) -> Self {
        let (at_work, garbage, garbage_backlog, unreviewed, trimmed_at) = Default::default();
        Self { store, checkpointer, at_work, garbage, garbage_backlog, unreviewed, trimmed_at }
    }

    /// Has `garbage` freed once no snapshot is older than `stamp`.
    pub fn discard(&self, stamp: Stamp, garbage: Garbage) {
        if !garbage.pages.is_empty() {
            self.change_garbage(|waiting| waiting.add(stamp, garbage));
            self.store.forest.maintenance().added().raise();
        }
    }

    /// Has large values that were replaced freed, each once no snapshot sees it.
    #[inline]
    pub fn discard_values(&self, values: Vec<OldValue>) {
        if !values.is_empty() {
            self.change_garbage(|waiting| waiting.add_values(values));
            self.store.forest.maintenance().added().raise();
        }
    }

    fn change_garbage<R>(&self, change: impl FnOnce(&mut Waiting) -> R) -> R {
        let mut waiting = self.garbage.lock();
        let result = change(&mut waiting);
        self.garbage_backlog.store(waiting.backlog, Ordering::Relaxed);
        result
    }

    /// How many pieces of pressing work are waiting, those that an old snapshot holds up apart.
    #[inline]
    pub fn backlog(&self) -> usize {
        self.store.forest.maintenance().count(Priority::High)
            + self.garbage_backlog.load(Ordering::Relaxed)
    }

    /// Does up to `steps` pieces of work if much is waiting. A failure is not the caller's: the
    /// work is not needed for correctness, and what failed it will fail a later call too.
    #[inline]
    pub fn help(&self, steps: usize) {
        if self.backlog() > BACKLOG {
            let _ = (0..steps).find(|_| {
                self.backlog() <= BACKLOG / 2 || !matches!(self.try_step(Priority::High), Ok(true))
            });
        }
    }

    /// For a commit that has taken pages for `bytes` of large values: frees as many, if they are due.
    /// The backlog counts a value as one, however long it is.
    pub fn help_free(&self, bytes: usize) {
        let pages = bytes / self.store.forest.overflow_page_bytes();
        let _ = (0..=pages / PAGES_PER_STEP).find(|_| !matches!(self.free_step(), Ok(true)));
    }

    /// Whether there is work, or will be once some snapshot closes.
    pub fn has_work(&self) -> bool {
        let queue = self.store.forest.maintenance();
        queue.count(Priority::High) + queue.count(Priority::Idle) > 0
            || queue.has_parked()
            || !self.unreviewed.lock().is_empty()
            || self.store.mvcc.tombstones.count() > 0
            || !self.garbage.lock().is_empty()
            || self.store.mvcc.versions.holds_much()
    }

    /// Does one piece of work, after a checkpoint if the disk has no room for it otherwise.
    pub fn step(&self, least: Priority) -> StorageResult<bool> {
        self.checkpointer.retry_if_full(|| self.try_step(least))
    }

    /// Frees all the pages and all the log that can be, for a commit that has found the disk full.
    #[cold]
    pub fn free_space(&self) -> StorageResult<()> {
        // Other writers may add work for ever.
        let waiting = self.store.forest.maintenance().count(Priority::Idle) + self.backlog();
        let pages = self.store.pool().file().pages() as usize;
        // Each leaf that is swept is tidied too.
        let sweeping = if self.store.mvcc.tombstones.count() > 0 { 3 * pages } else { 0 };
        for _ in 0..waiting + sweeping + pages / PAGES_PER_STEP {
            if !matches!(self.step(Priority::Idle), Ok(true)) {
                break;
            }
        }
        self.checkpointer.checkpoint()
    }

    /// Does one piece of work of at least that priority, and says whether there was one.
    fn try_step(&self, least: Priority) -> StorageResult<bool> {
        if self.free_step()? {
            return Ok(true);
        }
        let (Store { forest, mvcc, .. }, _at_work) = (&*self.store, self.at_work.read());
        let lag = if least == Priority::Idle { 0 } else { OLD_AFTER_COMMITS };
        let retention = WhatIsSeen { mvcc, live: mvcc.live(), lag };
        forest.maintenance().unpark(|snapshot| retention.live.is_open(snapshot));
        Ok(forest.run_maintenance(Priority::High, &retention)?
            || least == Priority::Idle && forest.run_maintenance(least, &retention)?
            || self.sweep_step()?
            || least == Priority::Idle && self.review_step())
    }

    fn free_step(&self) -> StorageResult<bool> {
        let due = self.change_garbage(|waiting| {
            if waiting.is_empty() { None } else { waiting.take_due(&self.store.mvcc.live()) }
        });
        let Some(mut garbage) = due else { return Ok(false) };
        let _at_work = self.at_work.read();
        for trees in garbage.tables.drain(..) {
            self.store.mvcc.tombstones.retain(|tombstone| tombstone.tree != trees.rows);
            for tree in trees.all() {
                self.unreviewed.lock().forget(tree.id);
                self.store.forest.maintenance().forget(tree.id);
            }
            self.store.catalog.forget(trees.rows.id);
        }
        let (pool, pages) = (self.store.pool(), &mut garbage.pages);
        // A page at a time, since a disk that is nearly full may have room for no more.
        let drained = (0..PAGES_PER_STEP)
            .try_for_each(|_| self.checkpointer.retry_if_full(|| pool.drain(pages, 1)));
        self.discard(Stamp(0), garbage);
        drained.map(|()| true)
    }

    /// Gives back what was kept for snapshots that have closed, where no write would.
    pub fn trim_when_idle(&self) -> StorageResult<()> {
        let horizon = self.store.mvcc.horizon();
        self.store.mvcc.purge_log.trim(horizon);
        if !self.store.forest.maintenance().has_parked() && self.store.mvcc.tombstones.count() == 0
        {
            self.store.mvcc.dead_spans.clear();
        }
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
