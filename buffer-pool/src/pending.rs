//! The changes that the data file lacks, by page, for the pages that are not dirty in the cache.
//!
//! Such a page can be evicted with no write, since the next read [redoes](crate::redo) its changes.
//! A page comes here in two ways:
//!
//! - Recovery notes where its records lie in the log, and does no more.
//! - In a database that has outgrown its cache, a few small changes to it are kept in memory, so
//!   that one write of the page serves them all.
//!
//! A page's entry changes only under the page's write latch. It goes when the page becomes dirty,
//! which a checkpoint makes each of them do.

use std::collections::hash_map::Entry;
// Sizes, which order nothing. The model checkers need not follow them.
use std::sync::atomic::{AtomicUsize, Ordering};

use buddydb_sync::Mutex;
use buddydb_wal::Lsn;
use crossbeam_utils::CachePadded;
use rustc_hash::FxHashMap;

use crate::log_index::Logged;
use crate::{LogIndex, PageId, entry, prefetch};

const SHARDS: usize = 16;

/// About what an entry takes beside its changes, in the map and in the allocator.
const ENTRY_BYTES: usize = 96;

/// Changes get their memory in steps of this, so that what one page frees suits another.
const STEP_BYTES: usize = 256;

/// What one page lacks.
#[derive(Debug)]
pub(crate) enum Pending {
    Logged(Logged),
    /// Entries as the log has them, and the LSN of the last.
    Held {
        entries: Vec<u8>,
        lsn: Lsn,
    },
}

#[derive(Debug, Default)]
pub(crate) struct PendingPages {
    shards: [CachePadded<Mutex<FxHashMap<PageId, Pending>>>; SHARDS],
    count: CachePadded<AtomicUsize>,
    /// How many of them have a whole copy in the log.
    imaged: AtomicUsize,
    held_bytes: CachePadded<AtomicUsize>,
    /// The memory for changes that are held.
    pub budget_bytes: usize,
}

impl PendingPages {
    #[inline]
    pub fn count(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    /// How many may need an image logged before they are written.
    #[inline]
    pub fn count_unimaged(&self) -> usize {
        self.count().saturating_sub(self.imaged.load(Ordering::Relaxed))
    }

    fn shard(&self, page: PageId) -> &Mutex<FxHashMap<PageId, Pending>> {
        &self.shards[page.0 as usize % SHARDS]
    }

    /// Takes over from recovery, before anything is held.
    pub fn adopt(&self, index: LogIndex) {
        self.count.store(index.pages.len(), Ordering::Relaxed);
        for (page, logged) in index.pages {
            self.imaged.fetch_add(logged.has_whole_copy().into(), Ordering::Relaxed);
            self.shard(page).lock().insert(page, Pending::Logged(logged));
        }
    }

    /// Where the records of `page` lie, if recovery found any that it still lacks.
    pub fn logged(&self, page: PageId) -> Option<Logged> {
        self.visit(page, |pending| match pending {
            Pending::Logged(logged) => Some(logged.clone()),
            Pending::Held { entries, .. } => {
                // They are wanted once the file has been read.
                prefetch(entries);
                None
            }
        })?
    }

    /// `visit` must not block.
    pub fn visit<R>(&self, page: PageId, visit: impl FnOnce(&Pending) -> R) -> Option<R> {
        (self.count() > 0).then(|| self.shard(page).lock().get(&page).map(visit))?
    }

    pub fn has(&self, page: PageId) -> bool {
        self.visit(page, |_| ()).is_some()
    }

    pub fn count_logged(&self) -> usize {
        let is_logged = |pending: &&Pending| matches!(pending, Pending::Logged(_));
        self.shards.iter().map(|shard| shard.lock().values().filter(is_logged).count()).sum()
    }

    /// All that have an entry, in no order.
    pub fn pages(&self) -> Vec<PageId> {
        let mut pages = Vec::with_capacity(self.count());
        self.shards.iter().for_each(|shard| pages.extend(shard.lock().keys()));
        pages
    }

    /// Adds the entries of `record` that are for `page`, unless it would then hold more than
    /// `most_bytes` or than its share of the budget. Says whether it did.
    pub fn hold(&self, page: PageId, record: &[u8], most_bytes: usize) -> bool {
        // Pages are written when they reach their share, and so hold half of it on average.
        let share = (self.budget_bytes / (self.count() + 1) * 7 / 4).saturating_sub(ENTRY_BYTES);
        let bytes: usize = entry::entries_for(record, page).map(<[u8]>::len).sum();
        let is_full = self.held_bytes.load(Ordering::Relaxed) + bytes > self.budget_bytes;
        let Some(room) = most_bytes.min(share).checked_sub(bytes).filter(|_| !is_full) else {
            return false;
        };
        let mut shard = self.shard(page).lock();
        let pending = shard.entry(page).or_insert_with(|| {
            self.count.fetch_add(1, Ordering::Relaxed);
            self.held_bytes.fetch_add(ENTRY_BYTES, Ordering::Relaxed);
            Pending::Held { entries: Vec::new(), lsn: Lsn(0) }
        });
        match pending {
            Pending::Held { entries, .. } if entries.len() <= room => {
                let before = entries.capacity();
                entries.reserve_exact(
                    (entries.len() + bytes).next_multiple_of(STEP_BYTES) - entries.len(),
                );
                entry::entries_for(record, page).for_each(|entry| entries.extend(entry));
                self.held_bytes.fetch_add(entries.capacity() - before, Ordering::Relaxed);
                true
            }
            _ => false,
        }
    }

    /// The entries that `page` was last given have been logged.
    pub fn stamp(&self, page: PageId, logged: Lsn) {
        if let Some(Pending::Held { lsn, .. }) = self.shard(page).lock().get_mut(&page) {
            *lsn = logged;
        }
    }

    #[inline]
    pub fn remove(&self, page: PageId) {
        if self.count() > 0
            && let Entry::Occupied(entry) = self.shard(page).lock().entry(page)
        {
            self.count.fetch_sub(1, Ordering::Relaxed);
            match entry.remove() {
                Pending::Held { entries, .. } => {
                    self.held_bytes.fetch_sub(ENTRY_BYTES + entries.capacity(), Ordering::Relaxed)
                }
                Pending::Logged(logged) => {
                    self.imaged.fetch_sub(logged.has_whole_copy().into(), Ordering::Relaxed)
                }
            };
        }
    }

    /// Gives back the memory of the entries that have gone.
    pub fn shrink(&self) {
        self.shards.iter().for_each(|shard| shard.lock().shrink_to_fit());
    }
}
