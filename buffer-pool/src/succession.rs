//! What becomes of a follower's cache when it moves on to a later moment, which has a pool of its own.

use buddydb_sync::Ordering;

use crate::frame::{FrameId, Slot};
use crate::table::{Residence, Tick};
use crate::{Format, LogIndex, MIN_FRAMES, PageId, Pool};

/// What has changed since a cache was last brought up to date.
#[derive(Debug, Default)]
pub struct Meanwhile {
    /// The changes that can be redone.
    pub logged: LogIndex,
    /// The pages that have others.
    stale: Vec<PageId>,
}

impl Meanwhile {
    /// The same, for a follower that gives up the log so far.
    pub fn without_log(mut self) -> Self {
        self.stale.extend(self.logged.pages.into_keys());
        Self { logged: LogIndex::default(), stale: self.stale }
    }
}

impl<F: Format> Pool<F> {
    /// Takes the cache of `earlier` in place of its own, and redoes in it what was logged
    /// `meanwhile`. Neither pool has a dirty page.
    pub fn inherit_cache(&mut self, mut earlier: Self, meanwhile: &Meanwhile) {
        std::mem::swap(&mut self.frames, &mut earlier.frames);
        std::mem::swap(&mut self.table, &mut earlier.table);
        std::mem::swap(&mut self.replacement, &mut earlier.replacement);
        std::mem::swap(&mut self.parsed_pages, &mut earlier.parsed_pages);
        self.pages_read.fetch_add(earlier.pages_read.load(Ordering::Relaxed), Ordering::Relaxed);

        let private = [&*self, &earlier].map(|pool| pool.lsn_table().recent_pages()).concat();
        for &page in private.iter().chain(&meanwhile.stale) {
            self.change_if_cached(page, |_| false);
        }
        let end = self.origin.as_ref().expect("only a follower moves on").end;
        for (&page, logged) in &meanwhile.logged.pages {
            self.change_if_cached(page, |slot| self.redo(page, slot, &logged.replay(end)).is_ok());
        }
    }

    /// Evicts the page unless `change` says that it has brought it up to date.
    fn change_if_cached(&self, page: PageId, change: impl FnOnce(&mut Slot) -> bool) {
        if let Residence::In(id) = self.table.get(page) {
            self.change_frame(id, change);
        }
    }

    fn change_frame(&self, id: FrameId, change: impl FnOnce(&mut Slot) -> bool) {
        let mut slot = self.frames[id].latch.write();
        self.withdraw_parsed(id);
        if !change(&mut slot)
            && let Some(page) = std::mem::take(&mut slot.id).some()
        {
            self.table.release(page, Tick::default());
        }
    }

    /// Gives back the cache's memory beyond `bytes`, for a pool that only old snapshots still read. It
    /// has no dirty page.
    pub fn shrink_cache(&self, bytes: usize) {
        let mut replacement = self.replacement.lock();
        let (kept, capacity) =
            ((bytes / self.page_size().bytes()).max(MIN_FRAMES), self.frames.capacity());
        if capacity <= kept {
            return;
        }
        replacement.retain(|id| id.index() < kept);
        (kept..self.frames.used().min(capacity))
            .for_each(|index| self.change_frame(FrameId(index as u32), |_| false));
        self.frames.give_up_from(kept);
    }
}
