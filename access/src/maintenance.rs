//! The queue of background work on the trees: posting a split to its parent, and tidying a leaf
//! (purging deleted records, then merging it if it is sparse). A tree is correct without either.
//!
//! The queue lives in memory. After a crash, whoever next meets an unposted link, or a leaf that is
//! empty or has many ghosts, queues it again. A few ghosts may stay until their leaf needs the
//! room.

use std::collections::{BTreeMap, BTreeSet};
// A mere hint, which the model checkers need not follow.
use std::sync::atomic::AtomicU64;

use buddydb_buffer_pool::PageId;
use buddydb_sync::{AtomicUsize, Mutex, Ordering, Signal};

use crate::{Stamp, Tree, TreeId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TaskKind {
    /// Post the node's unposted link.
    Post,
    /// Purge the leaf's ghosts, then tighten and consolidate it.
    Tidy,
}

/// How soon a task is worth doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// As soon as snapshots allow.
    High = 0,
    /// When nothing else is going on. Purging a leaf for each ghost would cost more than the writes
    /// that left them.
    Idle = 1,
}

/// Beyond this many, ghosts stay until their leaf has many, or needs the room.
const MAX_IDLE_TASKS: usize = 16 << 10;

/// A page number in a task may be out of date: the task checks that it is still needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Task {
    pub tree: Tree,
    pub page: PageId,
    pub kind: TaskKind,
}

/// The tasks of a forest.
#[derive(Debug, Default)]
pub struct MaintenanceQueue {
    /// By priority.
    lists: [(Mutex<List>, AtomicUsize); 2],
    added: Signal,
    queued_by_readers: QueuedByReaders,
}

/// Some of the leaves that readers have listed for tidying. While a snapshot keeps their ghosts,
/// every reader that comes by would otherwise take the list's lock.
#[derive(Debug)]
struct QueuedByReaders(Box<[AtomicU64]>);

impl Default for QueuedByReaders {
    fn default() -> Self {
        Self((0..4096).map(|_| AtomicU64::new(0)).collect())
    }
}

impl QueuedByReaders {
    /// The slot for the task's leaf, and what stands for the leaf there.
    #[inline]
    fn find(&self, task: Task) -> (&AtomicU64, u64) {
        let slot = &self.0[task.page.0 as usize % self.0.len()];
        (slot, task.tree.id.0 << u32::BITS | u64::from(task.page.0))
    }
}

#[derive(Debug, Default)]
struct List {
    /// Each task, with the horizon at which it is worth doing.
    due_at: BTreeMap<Task, Stamp>,
    by_due: BTreeSet<(Stamp, Task)>,
}

impl MaintenanceQueue {
    /// Raised when a task is added.
    pub fn added(&self) -> &Signal {
        &self.added
    }

    /// How many are waiting, due or not.
    #[inline]
    pub fn count(&self, priority: Priority) -> usize {
        self.lists[priority as usize].1.load(Ordering::Relaxed)
    }

    /// Drops the tasks of a tree that is about to be freed.
    pub fn forget(&self, tree: TreeId) {
        self.retain(|id| id != tree);
    }

    /// Drops the tasks of every tree but those to `keep`.
    pub fn retain(&self, keep: impl Fn(TreeId) -> bool) {
        for priority in [Priority::High, Priority::Idle] {
            self.change(priority, |list| {
                list.due_at.retain(|task, _| keep(task.tree.id));
                list.by_due.retain(|(_, task)| keep(task.tree.id));
            });
        }
    }

    pub(crate) fn add(&self, task: Task, priority: Priority, due: Stamp) {
        if priority == Priority::Idle && self.count(priority) >= MAX_IDLE_TASKS {
            return;
        }
        let is_new = self.change(priority, |list| {
            let is_new = !list.due_at.contains_key(&task);
            if is_new {
                list.due_at.insert(task, due);
                list.by_due.insert((due, task));
            }
            is_new
        });
        if is_new {
            self.added.raise();
        }
    }

    /// Adds a high-priority task for a reader, unless it is known to be listed.
    #[inline]
    pub(crate) fn add_from_reader(&self, task: Task, due: Stamp) {
        let (slot, leaf) = self.queued_by_readers.find(task);
        if slot.load(Ordering::Relaxed) != leaf {
            slot.store(leaf, Ordering::Relaxed);
            self.add(task, Priority::High, due);
        }
    }

    /// Drops a high-priority task.
    pub(crate) fn remove(&self, task: Task) {
        self.change(Priority::High, |list| {
            list.due_at.remove(&task).map(|due| list.by_due.remove(&(due, task)))
        });
    }

    pub(crate) fn take(&self, priority: Priority, horizon: Stamp) -> Option<Task> {
        self.change(priority, |list| {
            let (due, task) = *list.by_due.first().filter(|(due, _)| *due <= horizon)?;
            list.by_due.remove(&(due, task));
            list.due_at.remove(&task);
            self.queued_by_readers.find(task).0.store(0, Ordering::Relaxed);
            Some(task)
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
