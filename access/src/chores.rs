//! Work that a tree is correct without, and that is therefore done later.
//!
//! The list lives in memory. After a crash, whoever next meets an unposted link, a ghost or an
//! empty leaf notes it again.

use std::collections::{BTreeMap, BTreeSet};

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
    list: Mutex<List>,
    count: AtomicUsize,
    added: Signal,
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
    pub fn count(&self) -> usize {
        self.count.load(Ordering::Relaxed)
    }

    /// Drops the chores of a tree that is about to be freed.
    pub fn forget(&self, tree: TreeId) {
        self.retain(|id| id != tree);
    }

    /// Drops the chores of every tree but those to `keep`.
    pub fn retain(&self, keep: impl Fn(TreeId) -> bool) {
        self.change(|list| {
            list.due_at.retain(|chore, _| keep(chore.tree.id));
            list.by_due.retain(|(_, chore)| keep(chore.tree.id));
        });
    }

    pub(crate) fn add(&self, chore: Chore, due: Stamp) {
        let is_new = self.change(|list| {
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

    pub(crate) fn remove(&self, chore: Chore) {
        self.change(|list| list.due_at.remove(&chore).map(|due| list.by_due.remove(&(due, chore))));
    }

    pub(crate) fn take(&self, horizon: Stamp) -> Option<Chore> {
        self.change(|list| {
            let (due, chore) = *list.by_due.first().filter(|(due, _)| *due <= horizon)?;
            list.by_due.remove(&(due, chore));
            list.due_at.remove(&chore);
            Some(chore)
        })
    }

    fn change<R>(&self, change: impl FnOnce(&mut List) -> R) -> R {
        let mut list = self.list.lock();
        let result = change(&mut list);
        self.count.store(list.due_at.len(), Ordering::Relaxed);
        result
    }
}
