//! The Π-tree's algorithms, for any node format: search, write, split, post and consolidate.
//!
//! A node is responsible for a *region*. It has delegated parts of that to siblings, by *links*,
//! and an index node shares out the rest among its children, by *terms*. Each change of structure
//! is one atomic action that leaves the tree well formed.
//!
//! A page number held without a latch may be out of date, and the page dead or reused. So an
//! action verifies each page as soon as it has latched it, before it waits for the next: that
//! keeps the order of latches (parent, container, extracted) a true order.

mod check;
mod consolidate;
mod format;
mod post;
mod purge;
mod root;
mod search;
mod split;
mod write;

use buddydb_buffer_pool::{LatchedPage, Page, PageId};
use buddydb_wal::{Lsn, Result};

pub(crate) use format::{Fit, Link, NodeFormat, Route, Split};
pub use purge::Retention;
pub(crate) use search::Role;
pub use write::{Journal, Unjournaled, Write};

use crate::maintenance::{Task, TaskKind};
use crate::node::{self, Kind, Level, TREE};
use crate::page_format::{Action, Pin};
use crate::{Forest, Pool, Priority, Stamp, Tree};

/// One tree, with its node format.
pub(crate) struct PiTree<'f, N> {
    pub forest: &'f Forest,
    pub pool: &'f Pool,
    pub tree: Tree,
    pub format: N,
}

/// A node as it was a moment ago. All of this holds for as long as `shaped` does.
pub(crate) struct ObservedNode<N: NodeFormat> {
    pub page: PageId,
    pub shaped: Lsn,
    pub level: Level,
    pub region: N::Region,
    pub unposted: Option<Link<N::Region>>,
}

impl<'f, N: NodeFormat> PiTree<'f, N> {
    #[inline]
    pub fn new(forest: &'f Forest, tree: Tree, format: N) -> Self {
        Self { forest, pool: forest.pool(), tree, format }
    }

    /// The body of `page`, if it is a node of this tree.
    #[inline]
    pub fn node<'p>(&self, page: Page<'p>) -> Option<&'p [u8]> {
        page.content().filter(|body| {
            Kind::of(body) == Ok(N::KIND)
                && TREE.get(body) == self.tree.id
                && self.format.matches_tree(body)
        })
    }

    #[inline]
    pub fn node_at<'p>(&self, page: Page<'p>, level: Level) -> Option<&'p [u8]> {
        self.node(page).filter(|body| Level::of(body) == level)
    }

    /// The node in `page`, and what `extra` makes of it, if it is still a node of this tree.
    pub fn observe<R>(
        &self,
        page: PageId,
        extra: impl FnOnce(&[u8]) -> R,
    ) -> Result<Option<(ObservedNode<N>, R)>> {
        let guard = self.pool.read(page)?;
        Ok(self.node(guard.page()).map(|body| {
            let unposted = node::is_unposted(body).then(|| N::links(body).pop()).flatten();
            let (shaped, level, region) = (guard.page().shaped(), Level::of(body), N::region(body));
            (ObservedNode { page, shaped, level, region, unposted }, extra(body))
        }))
    }

    /// Latches `parent` and then `child`, if the one holds the other's term and that is as seen.
    pub fn latch_parent_and_child<'a>(
        &self,
        action: &mut Action<'a>,
        (parent, child): (&'a Pin<'a>, &'a Pin<'a>),
        seen: &ObservedNode<N>,
    ) -> Option<(LatchedPage, LatchedPage)> {
        let parent = action.latch(parent);
        let body = self.node_at(action.page(parent), seen.level.above())?;
        let child = N::holds_term(body, &seen.region, seen.page).then(|| action.latch(child))?;
        (action.page(child).shaped() == seen.shaped).then_some((parent, child))
    }

    pub fn task(&self, kind: TaskKind, page: PageId) -> Task {
        Task { tree: self.tree, page, kind }
    }

    #[inline]
    pub fn schedule_tidying(&self, page: PageId, priority: Priority, due: Stamp) {
        self.forest.maintenance().add(self.task(TaskKind::Tidy, page), priority, due);
    }

    pub fn schedule_posting(&self, container: PageId) {
        self.forest.maintenance().add(
            self.task(TaskKind::Post, container),
            Priority::High,
            Stamp(0),
        );
    }

    /// Has `leaf`, which is in `page`, tidied once its ghosts can go.
    #[inline]
    pub fn schedule_purge(&self, page: PageId, leaf: &[u8]) {
        if let Some(priority) = node::tidy_priority(leaf).filter(|_| node::GHOSTS.get(leaf) > 0) {
            self.schedule_tidying(page, priority, node::NEWEST.get(leaf));
        }
    }

    /// For a reader: queues again the maintenance that a crash may have made the queue forget.
    #[inline]
    pub fn reschedule_maintenance(&self, page: PageId, leaf: &[u8]) {
        if node::tidy_priority(leaf) == Some(Priority::High)
            && (page != self.tree.root || !node::is_empty(leaf))
        {
            self.forest
                .maintenance()
                .add_from_reader(self.task(TaskKind::Tidy, page), node::NEWEST.get(leaf));
        }
        // A scan steps to the next leaf directly, and so never crosses the link as a search does.
        if node::is_unposted(leaf) {
            self.schedule_posting(page);
        }
    }

    pub fn retry_guard(&self) -> RetryGuard<'f> {
        RetryGuard { pool: self.pool, log_end: self.pool.log().end() }
    }
}

/// Ends a writer's retry loop if it can only go round for ever. An attempt fails because the tree
/// has changed, so one that fails with nothing logged meanwhile has met damage.
pub(crate) struct RetryGuard<'f> {
    pool: &'f Pool,
    log_end: Lsn,
}

impl RetryGuard<'_> {
    pub fn retry(&mut self, page: PageId) -> Result<()> {
        let before = std::mem::replace(&mut self.log_end, self.pool.log().end());
        if before == self.log_end {
            return Err(self.pool.damaged(page, "it does not agree with the nodes round it"));
        }
        Ok(())
    }
}

/// The body of a page that the action has verified.
pub(crate) fn body<'a>(action: &'a Action<'_>, held: LatchedPage) -> &'a [u8] {
    action.page(held).content().expect("the page was verified under this latch")
}
