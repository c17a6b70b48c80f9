//! Work that a tree is correct without, and that is therefore done later.
//!
//! The list lives in memory. After a crash, whoever next meets an unposted link, or a leaf that
//! is empty or has many ghosts, notes it again. A few ghosts may stay until their leaf needs the room.

use std::collections::{BTreeMap, BTreeSet};
// A mere hint, which the model checkers need not follow.
use std::sync::atomic::AtomicU64;

use buddydb_buffer_pool::PageId;
use buddydb_vfs::seam::{AtomicUsize, Mutex, Ordering, Signal};

use crate::{Stamp, Tree, TreeId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Task {
    /// Post the node's unposted link.
    Post,
    /// Purge the leaf's ghosts, then tighten and consolidate it.
    Tidy,
}

/// How soon a chore is worth doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// As soon as snapshots allow.
    Pressing = 0,
    /// When nothing else is going on. Purging a leaf for each ghost would cost more than the writes
    /// that left them.
    Leisure = 1,
}

/// Beyond this many, ghosts stay until their leaf has many, or needs the room.
const MOST_AT_LEISURE: usize = 16 << 10;

/// A page number in a chore may be out of date: the task checks that it is still needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Chore {
    pub tree: Tree,
    pub page: PageId,
    pub task: Task,
}

/// The chores of a forest.
#[derive(Debug, Default)]
pub struct Chores {
    /// By priority.
    lists: [(Mutex<List>, AtomicUsize); 2],
    added: Signal,
    noticed: Noticed,
}

/// Some of the leaves that readers have listed for tidying. While a snapshot keeps their ghosts,
/// every reader that comes by would otherwise take the list's lock.
#[derive(Debug)]
struct Noticed(Box<[AtomicU64]>);

impl Default for Noticed {
    fn default() -> Self {
        Self((0..4096).map(|_| AtomicU64::new(0)).collect())
    }
}

impl Noticed {
    /// The slot for the chore's leaf, and what stands for the leaf there.
    #[inline]
    fn find(&self, chore: Chore) -> (&AtomicU64, u64) {
        let slot = &self.0[chore.page.0 as usize % self.0.len()];
        (slot, chore.tree.id.0 << u32::BITS | u64::from(chore.page.0))
    }
}

#[derive(Debug, Default)]
struct List {
    /// Each chore, with the horizon at which it is worth doing.
    due_at: BTreeMap<Chore, Stamp>,
    by_due: BTreeSet<(Stamp, Chore)>,
}

impl Chores {
    /// Raised when a chore is added.
    pub fn added(&self) -> &Signal {
        &self.added
    }

    /// How many are waiting, due or not.
    #[inline]
    pub fn count(&self, priority: Priority) -> usize {
        self.lists[priority as usize].1.load(Ordering::Relaxed)
    }

    /// Drops the chores of a tree that is about to be freed.
    pub fn forget(&self, tree: TreeId) {
        self.retain(|id| id != tree);
    }

    /// Drops the chores of every tree but those to `keep`.
    pub fn retain(&self, keep: impl Fn(TreeId) -> bool) {
        for priority in [Priority::Pressing, Priority::Leisure] {
            self.change(priority, |list| {
                list.due_at.retain(|chore, _| keep(chore.tree.id));
                list.by_due.retain(|(_, chore)| keep(chore.tree.id));
            });
        }
    }

    pub(crate) fn add(&self, chore: Chore, priority: Priority, due: Stamp) {
        if priority == Priority::Leisure && self.count(priority) >= MOST_AT_LEISURE {
            return;
        }
        let is_new = self.change(priority, |list| {
            let is_new = !list.due_at.contains_key(&chore);
            if is_new {
                list.due_at.insert(chore, due);
                list.by_due.insert((due, chore));
            }
            is_new
        });
        if is_new {
            self.added.raise();
        }
    }

    /// Adds a pressing chore for a reader, unless it is known to be listed.
    #[inline]
    pub(crate) fn notice(&self, chore: Chore, due: Stamp) {
        let (slot, leaf) = self.noticed.find(chore);
        if slot.load(Ordering::Relaxed) != leaf {
            slot.store(leaf, Ordering::Relaxed);
            self.add(chore, Priority::Pressing, due);
        }
    }

    /// Drops a pressing chore.
    pub(crate) fn remove(&self, chore: Chore) {
        self.change(Priority::Pressing, |list| {
            list.due_at.remove(&chore).map(|due| list.by_due.remove(&(due, chore)))
        });
    }

    pub(crate) fn take(&self, priority: Priority, horizon: Stamp) -> Option<Chore> {
        self.change(priority, |list| {
            let (due, chore) = *list.by_due.first().filter(|(due, _)| *due <= horizon)?;
            list.by_due.remove(&(due, chore));
            list.due_at.remove(&chore);
            self.noticed.find(chore).0.store(0, Ordering::Relaxed);
            Some(chore)
        })
    }

    fn change<R>(&self, priority: Priority, change: impl FnOnce(&mut List) -> R) -> R {
        let (list, count) = &self.lists[priority as usize];
        let mut list = list.lock();
        let result = change(&mut list);
        count.store(list.due_at.len(), Ordering::Relaxed);
        result
    }
}
