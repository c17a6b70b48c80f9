//! The crate's entry point: create, search, write, maintain and check any tree of one data file.

use buddydb_buffer_pool::{PageId, PageState};
use buddydb_wal::codec::{Decoded, Decoder, Encode, Malformed};
use buddydb_wal::{Result, Urgency};

use crate::buddy::Buddy;
use crate::maintenance::{Task, TaskKind};
use crate::node::{Kind, NEWEST, TREE, tidy_priority};
use crate::ordered::Ordered;
use crate::pi::{NodeFormat, PiTree};
use crate::{
    Axes, Journal, MaintenanceQueue, PageAccounting, Pool, Priority, Record, RecordCheck,
    Retention, TreeId, TreeStats, Write,
};

/// The node format of a tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TreeKind {
    /// Keys are any bytes, in order.
    Ordered,
    /// A key is a point or a box, as little-endian `f64`s that are finite and never −0, and then any bytes.
    Buddy(Axes),
}

/// A tree. None of this changes while it lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tree {
    /// Its name.
    pub id: TreeId,
    /// Its root.
    pub root: PageId,
    /// Its node format.
    pub kind: TreeKind,
}

impl Tree {
    /// Appends `id varint | root u32 | axes u8`, where an ordered tree has 0 axes.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.id.0);
        out.put(self.root);
        out.put(match self.kind {
            TreeKind::Ordered => 0,
            TreeKind::Buddy(axes) => axes.encode(),
        });
    }

    /// Decodes untrusted bytes.
    pub fn decode(bytes: &mut Decoder<'_>) -> Decoded<Self> {
        let (id, root) = (TreeId(bytes.varint()?), bytes.get()?);
        let kind = match bytes.get::<u8>()? {
            0 => TreeKind::Ordered,
            axes => {
                TreeKind::Buddy(Axes::decode(axes).ok_or(Malformed("a tree has too many axes"))?)
            }
        };
        Ok(Self { id, root, kind })
    }
}

/// The trees in a buffer pool.
pub struct Forest {
    pool: Pool,
    maintenance: MaintenanceQueue,
}

/// Evaluates `$body` with `$pi` as `$tree`, in whichever node format it has.
macro_rules! with_tree {
    ($forest:expr, $tree:expr, |$pi:ident| $body:expr) => {
        match $tree.kind {
            TreeKind::Ordered => {
                let $pi = $forest.ordered($tree);
                $body
            }
            TreeKind::Buddy(axes) => {
                let $pi = $forest.buddy($tree, axes);
                $body
            }
        }
    };
}

impl Forest {
    /// The trees in `pool`.
    pub fn new(pool: Pool) -> Self {
        Self { pool, maintenance: MaintenanceQueue::default() }
    }

    /// The buffer pool.
    #[inline]
    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// The same, once the trees are no longer used.
    pub fn into_pool(self) -> Pool {
        self.pool
    }

    /// The work that is waiting for [`Forest::run_maintenance`].
    pub fn maintenance(&self) -> &MaintenanceQueue {
        &self.maintenance
    }

    #[inline]
    pub(crate) fn ordered(&self, tree: Tree) -> PiTree<'_, Ordered> {
        PiTree::new(self, tree, Ordered)
    }

    #[inline]
    pub(crate) fn buddy(&self, tree: Tree, axes: Axes) -> PiTree<'_, Buddy> {
        PiTree::new(self, tree, Buddy { axes, seed: self.pool.log().directory().id.0 })
    }

    /// The longest key that a tree takes, not counting a point. `None` if the pages are too small
    /// for that many axes.
    pub fn max_key_bytes(&self, kind: TreeKind) -> Option<usize> {
        let body_bytes = self.pool.page_size().body_bytes();
        match kind {
            TreeKind::Ordered => Some(Ordered::max_key_bytes(body_bytes)),
            TreeKind::Buddy(axes) => Buddy::max_key_bytes(body_bytes, axes),
        }
    }

    /// The most that a key and the inline part of its value may take together in an ordered tree.
    #[inline]
    pub fn max_inline_bytes(&self) -> usize {
        Ordered::max_inline_bytes(self.pool.page_size().body_bytes())
    }

    /// Whether a write that was read from the log is one that such a tree can take.
    pub fn accepts(&self, kind: TreeKind, Write { key, record, .. }: &Write<'_>) -> bool {
        let Some(max_key_bytes) = self.max_key_bytes(kind) else { return false };
        let inline_bytes = record.map_or(0, |record| record.inline.len());
        match kind {
            TreeKind::Ordered => {
                key.len() <= max_key_bytes && key.len() + inline_bytes <= self.max_inline_bytes()
            }
            TreeKind::Buddy(axes) => {
                (axes.point_bytes()..=axes.point_bytes() + max_key_bytes).contains(&key.len())
                    && axes.coordinates(key).all(f64::is_finite)
                    && record
                        .is_none_or(|record| record == Record::bare(record.stamp, record.ghost))
            }
        }
    }

    /// Makes an empty tree. One that starts `ToFree` is freed unless a record comes to own it.
    pub fn create_tree(&self, id: TreeId, kind: TreeKind, state: PageState) -> Result<Tree> {
        self.pool.make_room(Urgency::Normal)?;
        let permit = self.pool.permit();
        let fresh = permit.reserve()?;
        let tree = Tree { id, root: fresh.page(), kind };
        let body_bytes = self.pool.page_size().body_bytes();
        let root = with_tree!(self, tree, |pi| pi.format.empty_root(id, body_bytes));
        let mut action = self.pool.begin();
        action.create(&fresh, &root, state);
        action.commit_as("plant");
        Ok(tree)
    }

    /// Shows `visit`, under the leaf's latch, the newest record of `key`.
    #[inline]
    pub fn find<R>(
        &self,
        tree: Tree,
        key: &[u8],
        visit: impl FnOnce(Option<Record<'_>>) -> R,
    ) -> Result<R> {
        with_tree!(self, tree, |pi| pi.find(key, visit))
    }

    /// Applies `writes`, of distinct keys, in order: one action for each run that shares a leaf.
    /// No other thread may be writing those keys, unless both write [only over](Write::only_over) one stamp.
    pub fn write(
        &self,
        tree: Tree,
        writes: &[Write<'_>],
        journal: &mut impl Journal,
    ) -> Result<()> {
        with_tree!(self, tree, |pi| pi.write(writes, journal))
    }

    /// Does one task that is due, and says whether there was one. A task that fails is dropped.
    pub fn run_maintenance(&self, priority: Priority, retention: &impl Retention) -> Result<bool> {
        self.pool.make_room(Urgency::Freeing)?;
        let Some(running) = self.maintenance.take(priority, retention.reach()) else {
            return Ok(false);
        };
        let Task { tree, page, kind } = running.task;
        match kind {
            TaskKind::Post => with_tree!(self, tree, |pi| pi.post(page).map(drop))?,
            TaskKind::Tidy => with_tree!(self, tree, |pi| pi.tidy(&running, retention))?,
        }
        Ok(true)
    }

    /// Queues the tidying that `page` needs, if it is a node of a tree that `find` knows.
    pub fn review(&self, page: PageId, find: impl Fn(TreeId) -> Option<Tree>) -> Result<()> {
        let guard = self.pool.read(page)?;
        if let Some(node) =
            guard.page().content().filter(|body| Kind::of(body) != Ok(Kind::Overflow))
            && let Some(priority) = tidy_priority(node)
            && let Some(tree) = find(TREE.get(node))
        {
            let task = Task { tree, page, kind: TaskKind::Tidy };
            self.maintenance.add(task, priority, NEWEST.get(node));
        }
        Ok(())
    }

    /// Verifies a tree that no thread is changing, counts its pages in `accounting`, and shows `visit`
    /// every record with no latch held. Damage goes to `accounting`; any other failure is returned.
    pub fn check(
        &self,
        tree: Tree,
        accounting: &mut PageAccounting,
        visit: &mut RecordCheck<'_>,
    ) -> Result<TreeStats> {
        with_tree!(self, tree, |pi| pi.check(accounting, visit))
    }
}
