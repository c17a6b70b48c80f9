//! The queue of background work on the trees: posting a split to its parent, and tidying a leaf
//! (purging deleted records, then merging it if it is sparse). A tree is correct without either.
//!
//! A leaf whose ghosts an old snapshot needs is *parked* under that snapshot, and is looked at again
//! when that closes or when it gets new ghosts.
//!
//! The queue lives in memory. After a crash, whoever next meets an unposted link, or a leaf that is
//! empty or has many ghosts, queues it again. A few ghosts may stay until their leaf needs the
//! room.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
// A mere hint, which the model checkers need not follow.
use std::sync::atomic::AtomicU64;

use buddydb_buffer_pool::PageId;
use buddydb_sync::{AtomicUsize, Condvar, Mutex, Ordering, Signal};
use buddydb_wal::Lsn;

use crate::{Stamp, Tree, TreeId, TreeKind};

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

impl Task {
    /// Every task of `tree` lies in this range.
    fn all_of(tree: TreeId) -> Range<Self> {
        let least = |id| Self {
            tree: Tree { id, root: PageId(0), kind: TreeKind::Ordered },
            page: PageId(0),
            kind: TaskKind::Post,
        };
        least(tree)..least(TreeId(tree.0.saturating_add(1)))
    }
}

/// The tasks of a forest.
#[derive(Debug, Default)]
pub struct MaintenanceQueue {
    /// By priority.
    counts: [AtomicUsize; 2],
    state: Mutex<State>,
    task_ended: Condvar,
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

impl List {
    fn remove(&mut self, task: Task) {
        if let Some(due) = self.due_at.remove(&task) {
            self.by_due.remove(&(due, task));
        }
    }

    /// Says whether it is new.
    fn insert(&mut self, task: Task, due: Stamp) -> bool {
        let is_new = !self.due_at.contains_key(&task);
        if is_new {
            self.due_at.insert(task, due);
            self.by_due.insert((due, task));
        }
        is_new
    }
}

/// What is known of a parked leaf: the ghosts up to a stamp are needed. A split or a merge may bring
/// it others, so that holds only while its shape does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Examined {
    pub up_to: Stamp,
    pub shaped: Lsn,
}

#[derive(Debug, Default)]
struct State {
    /// By priority.
    lists: [List; 2],
    parked: BTreeMap<Task, Examined>,
    /// The leaves that were parked under each snapshot.
    by_snapshot: BTreeMap<Stamp, BTreeSet<Task>>,
    /// The tree of each task that is being done.
    running: Vec<TreeId>,
    paused: Vec<TreeId>,
    /// Tasks that came due while their tree was paused.
    held_back: Vec<(Task, Priority)>,
}

/// A task that is being done.
pub(crate) struct Running<'q> {
    _at_work: AtWork<'q>,
    pub task: Task,
    pub examined: Option<Examined>,
}

/// While this lives, a [pause](MaintenanceQueue::pause) of its tree has to wait.
#[derive(Debug)]
pub struct AtWork<'q>(&'q MaintenanceQueue, TreeId);

impl Drop for AtWork<'_> {
    fn drop(&mut self) {
        remove_one(&mut self.0.state.lock().running, self.1);
        self.0.task_ended.notify_all();
    }
}

/// While this lives, no task of its tree is done.
#[derive(Debug)]
pub struct Paused<'q>(&'q MaintenanceQueue, TreeId);

impl Drop for Paused<'_> {
    fn drop(&mut self) {
        let held_back = self.0.change(|state| {
            remove_one(&mut state.paused, self.1);
            std::mem::take(&mut state.held_back)
                .into_iter()
                .map(|(task, priority)| state.lists[priority as usize].insert(task, Stamp(0)))
                .count()
        });
        if held_back > 0 {
            self.0.added.raise();
        }
    }
}

fn remove_one(trees: &mut Vec<TreeId>, tree: TreeId) {
    trees.iter().position(|other| *other == tree).map(|index| trees.swap_remove(index));
}

impl MaintenanceQueue {
    /// Raised when a task is added.
    pub fn added(&self) -> &Signal {
        &self.added
    }

    /// How many are waiting, due or not, the parked ones apart.
    #[inline]
    pub fn count(&self, priority: Priority) -> usize {
        self.counts[priority as usize].load(Ordering::Relaxed)
    }

    /// Whether some leaf waits for a snapshot to close.
    pub fn has_parked(&self) -> bool {
        !self.state.lock().by_snapshot.is_empty()
    }

    /// Begins maintenance of the caller's own in `tree`, unless that is paused.
    pub fn begin(&self, tree: TreeId) -> Option<AtWork<'_>> {
        let mut state = self.state.lock();
        (!state.paused.contains(&tree)).then(|| {
            state.running.push(tree);
            AtWork(self, tree)
        })
    }

    /// Waits for the tasks that are under way in `tree`, and starts no more.
    pub fn pause(&self, tree: TreeId) -> Paused<'_> {
        let mut state = self.state.lock();
        state.paused.push(tree);
        while state.running.contains(&tree) {
            self.task_ended.wait(&mut state);
        }
        Paused(self, tree)
    }

    /// Drops the tasks of a tree that is about to be freed.
    pub fn forget(&self, tree: TreeId) {
        // A task that is under way may add others.
        let _none_under_way = self.pause(tree);
        self.change(|state| {
            for list in &mut state.lists {
                while let Some((&task, _)) = list.due_at.range(Task::all_of(tree)).next() {
                    list.remove(task);
                }
            }
            while let Some((&task, _)) = state.parked.range(Task::all_of(tree)).next() {
                state.parked.remove(&task);
            }
            state.held_back.retain(|(task, _)| task.tree.id != tree);
        });
    }

    /// Drops the tasks of every tree but those to `keep`, before any has been done.
    pub fn retain(&self, keep: impl Fn(TreeId) -> bool) {
        self.change(|state| {
            for list in &mut state.lists {
                list.due_at.retain(|task, _| keep(task.tree.id));
                list.by_due.retain(|(_, task)| keep(task.tree.id));
            }
        });
    }

    /// Queues again the leaves that were parked under snapshots which have closed.
    pub fn unpark(&self, is_open: impl Fn(Stamp) -> bool) {
        self.change(|State { lists, parked, by_snapshot, .. }| {
            let closed: Vec<_> =
                by_snapshot.keys().copied().filter(|snapshot| !is_open(*snapshot)).collect();
            for tasks in closed.iter().filter_map(|snapshot| by_snapshot.remove(snapshot)) {
                for task in tasks.into_iter().filter(|task| parked.remove(task).is_some()) {
                    lists[Priority::High as usize].insert(task, Stamp(0));
                }
            }
        });
    }

    /// The ghosts that are left in the task's leaf are needed by `snapshots`.
    pub(crate) fn park(&self, task: Task, examined: Examined, snapshots: &[Stamp]) {
        let mut state = self.state.lock();
        if !snapshots.is_empty() || state.parked.contains_key(&task) {
            state.parked.insert(task, examined);
        }
        for snapshot in snapshots {
            state.by_snapshot.entry(*snapshot).or_default().insert(task);
        }
    }

    pub(crate) fn add(&self, task: Task, priority: Priority, due: Stamp) {
        if priority == Priority::Idle && self.count(priority) >= MAX_IDLE_TASKS {
            return;
        }
        if self.change(|state| state.lists[priority as usize].insert(task, due)) {
            self.added.raise();
        }
    }

    /// Adds a high-priority task for a reader, unless it is known to be listed or parked.
    #[inline]
    pub(crate) fn add_from_reader(&self, task: Task, due: Stamp) {
        let (slot, leaf) = self.queued_by_readers.find(task);
        if slot.load(Ordering::Relaxed) != leaf {
            slot.store(leaf, Ordering::Relaxed);
            let is_parked =
                self.state.lock().parked.get(&task).is_some_and(|examined| due <= examined.up_to);
            if !is_parked {
                self.add(task, Priority::High, due);
            }
        }
    }

    /// Drops a high-priority task.
    pub(crate) fn remove(&self, task: Task) {
        self.change(|state| state.lists[Priority::High as usize].remove(task));
    }

    /// The next task that is due by `reach`.
    pub(crate) fn take(&self, priority: Priority, reach: Stamp) -> Option<Running<'_>> {
        self.change(|state| {
            loop {
                let list = &mut state.lists[priority as usize];
                let (_, task) = *list.by_due.first().filter(|(due, _)| *due <= reach)?;
                list.remove(task);
                if state.paused.contains(&task.tree.id) {
                    state.held_back.push((task, priority));
                    continue;
                }
                self.queued_by_readers.find(task).0.store(0, Ordering::Relaxed);
                state.running.push(task.tree.id);
                let examined = state.parked.get(&task).copied();
                return Some(Running { _at_work: AtWork(self, task.tree.id), task, examined });
            }
        })
    }

    fn change<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        for (count, list) in self.counts.iter().zip(&state.lists) {
            count.store(list.due_at.len(), Ordering::Relaxed);
        }
        result
    }
}
