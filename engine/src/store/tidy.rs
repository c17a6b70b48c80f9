//! The work that waits for snapshots to close: the trees' chores, and freeing pages.

use std::collections::BTreeMap;

use buddydb_access::{Priority, Stamp};
use buddydb_buffer_pool::PageId;
use buddydb_vfs::seam::{AtomicU64, AtomicUsize, Mutex, Ordering, RwLock};

use super::Store;
use crate::catalog::Trees;
use crate::error::Stored;
use crate::{Error, Result};

/// Commits lend a hand once this much is waiting, so that a backlog cannot grow without bound.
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

#[derive(Debug, Default)]
pub(crate) struct Janitor {
    /// Shared by those who tidy; exclusive to whoever needs none of that to be under way.
    at_work: RwLock<()>,
    /// By the stamp from which no snapshot needs it.
    garbage: Mutex<BTreeMap<Stamp, Garbage>>,
    garbage_pages: AtomicUsize,
    /// The horizon when all old versions were last looked at.
    trimmed_at: AtomicU64,
}

impl Store {
    /// Has `garbage` freed once no snapshot is older than `stamp`.
    pub fn discard(&self, stamp: Stamp, garbage: Garbage) {
        if !garbage.pages.is_empty() {
            self.janitor.garbage_pages.fetch_add(garbage.pages.len(), Ordering::Relaxed);
            let mut waiting = self.janitor.garbage.lock();
            let all = waiting.entry(stamp).or_default();
            all.pages.extend(garbage.pages);
            all.tables.extend(garbage.tables);
            drop(waiting);
            self.forest.maintenance().added().raise();
        }
    }

    #[inline]
    pub(super) fn backlog(&self) -> usize {
        self.forest.maintenance().count(Priority::High)
            + self.janitor.garbage_pages.load(Ordering::Relaxed)
    }

    /// Does up to `steps` pieces of work if much is waiting. A failure is not the caller's: the
    /// work is not needed for correctness, and what failed it will fail a later call too.
    #[inline]
    pub fn help_tidy(&self, steps: usize) {
        if self.backlog() > BACKLOG {
            let horizon = self.horizon();
            let _ = (0..steps).find(|_| {
                self.backlog() <= BACKLOG / 2
                    || !matches!(self.tidy_step(Priority::High, horizon), Ok(true))
            });
        }
    }

    /// For a commit that has taken pages for `bytes` of large values: frees as many, if they are due.
    /// The backlog counts a value as one, however long it is.
    pub fn help_free(&self, bytes: usize) {
        let (pages, horizon) = (bytes / self.forest.overflow_page_bytes(), self.horizon());
        let _ = (0..=pages / PAGES_PER_STEP).find(|_| !matches!(self.free_step(horizon), Ok(true)));
    }

    pub(super) fn has_tidying_left(&self) -> bool {
        self.backlog() + self.forest.maintenance().count(Priority::Idle) > 0
            || self.versions.holds_much()
            || self.rollbacks.is_any_waiting()
    }

    /// Does one piece of work, after a checkpoint if the disk has no room for it otherwise.
    pub(super) fn tidy_in_any_room(&self, least: Priority) -> Stored<bool> {
        self.checkpointing_if_full(|| self.tidy_step(least, self.horizon()))
    }

    /// Frees all the pages and all the log that can be, for a commit that has found the disk full.
    #[cold]
    pub fn free_space(&self) -> Stored<()> {
        // Other writers may add work for ever.
        let waiting = self.forest.maintenance().count(Priority::Idle) + self.backlog();
        for _ in 0..waiting + self.pool().file().pages() as usize / PAGES_PER_STEP {
            if !matches!(self.tidy_in_any_room(Priority::Idle), Ok(true)) {
                break;
            }
        }
        self.checkpoint()
    }

    /// Does one piece of work that `horizon` allows, of at least that priority, and says whether there
    /// was one.
    pub(super) fn tidy_step(&self, least: Priority, horizon: Stamp) -> Stored<bool> {
        if self.free_step(horizon)? {
            return Ok(true);
        }
        let _at_work = self.janitor.at_work.read();
        Ok(self.forest.run_maintenance(Priority::High, horizon)?
            || least == Priority::Idle && self.forest.run_maintenance(least, horizon)?)
    }

    fn free_step(&self, horizon: Stamp) -> Stored<bool> {
        let due = {
            let mut garbage = self.janitor.garbage.lock();
            garbage
                .first_entry()
                .filter(|first| *first.key() <= horizon)
                .map(|first| first.remove_entry())
        };
        let Some((stamp, mut garbage)) = due else { return Ok(false) };
        self.janitor.garbage_pages.fetch_sub(garbage.pages.len(), Ordering::Relaxed);
        for trees in garbage.tables.drain(..) {
            // A chore that is under way in the tree may add others.
            let _none_at_work = self.janitor.at_work.write();
            trees.all().for_each(|tree| self.forest.maintenance().forget(tree.id));
            self.tables.forget(trees.rows.id);
        }
        let _at_work = self.janitor.at_work.read();
        let drained = self.pool().drain_some(&mut garbage.pages, PAGES_PER_STEP);
        self.discard(stamp, garbage);
        drained.map(|()| true)
    }

    /// Gives back the old versions of snapshots that have closed, where no write would.
    pub(super) fn trim_idle_versions(&self, horizon: Stamp) -> Stored<()> {
        let has_moved = || self.janitor.trimmed_at.swap(horizon.0, Ordering::Relaxed) != horizon.0;
        if self.versions.holds_much() && has_moved() { self.trim_versions(true) } else { Ok(()) }
    }

    /// Runs one step of building trees that no commit knows of, as tidying is run: beside commits,
    /// but not beside a check or a close.
    pub fn build_step<R>(&self, step: impl FnOnce() -> Stored<R>) -> Result<R> {
        self.ensure_writable()?;
        self.suggest_checkpoint();
        self.bound_log().map_err(Error::storage)?;
        let _at_work = self.janitor.at_work.read();
        step().map_err(Error::storage)
    }

    /// Runs `look` while no tree changes.
    pub fn standing_still<R>(&self, look: impl FnOnce() -> Result<R>) -> Result<R> {
        self.ensure_open()?;
        self.finish_rollbacks().map_err(Error::storage)?;
        let _no_commits = self.sequencer.barrier(self.log())?;
        self.after_tidying(look)
    }

    /// Runs `finish` once no tidying is under way, and none can start.
    pub(super) fn after_tidying<R>(&self, finish: impl FnOnce() -> R) -> R {
        let _none_at_work = self.janitor.at_work.write();
        finish()
    }
}
