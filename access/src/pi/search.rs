//! Finding the leaf for a key: down through immutable parsed copies of the index nodes, with no latch, and
//! along a side link wherever a split has moved the key to a sibling.

use buddydb_buffer_pool::{LatchedPage, Page, PageGuard, PageId};
use buddydb_wal::Result;

use super::{NodeFormat, ObservedNode, PiTree, Route};
use crate::Record;
use crate::node::{self, Level};
use crate::page_format::Action;

/// What a search does about an unposted link that it crosses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Schedules the posting, and goes on.
    Reader,
    /// Posts it first.
    Writer,
    /// Nothing: it only observes.
    Checker,
}

/// Where the index sends a search.
pub(crate) struct Descent {
    /// `None` if the search did not get past the root.
    pub parent: Option<PageId>,
    pub page: PageId,
}

/// Tells a pointer that is out of date from one that is damaged.
struct StaleCheck {
    freed_page_count: u64,
    hops: u32,
}

impl<'f, N: NodeFormat> PiTree<'f, N> {
    #[inline]
    pub fn find<R>(&self, key: &[u8], visit: impl FnOnce(Option<Record<'_>>) -> R) -> Result<R> {
        let (_, guard) = self.read_leaf(&self.format.key_target(key), None)?;
        let leaf = guard.page().content().expect("the leaf was verified under this latch");
        Ok(visit(N::search(leaf, key).ok().map(|slot| N::record(leaf, slot))))
    }

    /// Latches the leaf whose own space holds `target`, trying `hint` before the root.
    #[inline]
    pub fn read_leaf(
        &self,
        target: &N::Target<'_>,
        hint: Option<PageId>,
    ) -> Result<(PageId, PageGuard<'f>)> {
        self.reach_leaf(target, hint, Role::Reader, |page| self.pool.read(page), PageGuard::page)
    }

    /// Begins an action on the leaf whose own space holds `target`, trying `hint` before the root.
    #[inline]
    pub fn write_leaf(
        &self,
        target: &N::Target<'_>,
        hint: Option<PageId>,
    ) -> Result<(PageId, (Action<'f>, LatchedPage))> {
        let latch = |page| self.pool.begin_on(page);
        self.reach_leaf(target, hint, Role::Writer, latch, |(action, leaf)| action.page(*leaf))
    }

    #[inline]
    fn reach_leaf<G>(
        &self,
        target: &N::Target<'_>,
        mut hint: Option<PageId>,
        role: Role,
        latch: impl Fn(PageId) -> Result<G>,
        view: impl Fn(&G) -> Page<'_>,
    ) -> Result<(PageId, G)> {
        loop {
            let mut stale_check = self.stale_check();
            let mut page = match hint {
                Some(page) => page,
                None => self.descend(target, Level::LEAF, role)?.page,
            };
            loop {
                let guard = latch(page)?;
                let body = self.node(view(&guard));
                let root_grew =
                    page == self.tree.root && body.is_some_and(|body| !node::is_leaf(body));
                let leaf = body.filter(|body| node::is_leaf(body));
                match leaf.map_or(Route::OutsideRegion, |leaf| N::route_leaf(leaf, target)) {
                    Route::Here => return Ok((page, guard)),
                    Route::Side { to, posted } => {
                        drop(guard);
                        self.cross(page, posted, role, &mut stale_check)?;
                        page = to;
                    }
                    _ if hint.take().is_some() || root_grew => break,
                    _ => break self.restart(page, &mut stale_check)?,
                }
            }
        }
    }

    /// Follows the index to the node at `level` that should hold `target`, without reading it.
    #[inline]
    pub fn descend(&self, target: &N::Target<'_>, level: Level, role: Role) -> Result<Descent> {
        let root = self.tree.root;
        let mut stale_check = self.stale_check();
        let (mut page, mut expected) = (root, None);
        loop {
            let step = self.pool.with_parsed(page, |parsed| {
                let index = &parsed.form;
                let is_expected =
                    index.tree == self.tree.id && expected.is_none_or(|level| level == index.level);
                (
                    index.level,
                    if is_expected {
                        N::route_index(&index.body, target)
                    } else {
                        Route::OutsideRegion
                    },
                )
            })?;
            if expected.is_none() && step.is_none_or(|(here, _)| here <= level) {
                return Ok(Descent { parent: None, page: root });
            }
            (page, expected) = match step {
                Some((here, Route::Down(child))) if here.below() == level => {
                    return Ok(Descent { parent: Some(page), page: child });
                }
                Some((here, Route::Down(child))) => (child, Some(here.below())),
                Some((here, Route::Side { to, posted })) => {
                    self.cross(page, posted, role, &mut stale_check)?;
                    (to, Some(here))
                }
                _ => self.restart(page, &mut stale_check).map(|()| (root, None))?,
            };
        }
    }

    /// The parent that holds the node's term, found by the node's whole region. If there is none
    /// because the node hangs from an unposted link, posts that link; the caller then tries again.
    pub fn find_parent(&self, node: &ObservedNode<N>) -> Result<Option<PageId>> {
        let descent = self.descend(&N::region_target(&node.region), node.level, Role::Writer)?;
        if descent.page == node.page {
            return Ok(descent.parent);
        }
        self.post(descent.page).map(|_| None)
    }

    #[inline]
    fn stale_check(&self) -> StaleCheck {
        StaleCheck { freed_page_count: self.pool.freed_page_count(), hops: 0 }
    }

    fn cross(
        &self,
        container: PageId,
        posted: bool,
        role: Role,
        stale_check: &mut StaleCheck,
    ) -> Result<()> {
        stale_check.hops += 1;
        if stale_check.hops > self.pool.file().pages() {
            self.restart(container, stale_check)?;
        }
        match role {
            Role::Reader if !posted => self.schedule_posting(container),
            Role::Writer if !posted => drop(self.post(container)?),
            _ => {}
        }
        Ok(())
    }

    /// A pointer goes out of date only when a page is freed.
    #[cold]
    fn restart(&self, page: PageId, stale_check: &mut StaleCheck) -> Result<()> {
        if std::mem::replace(stale_check, self.stale_check()).freed_page_count
            == stale_check.freed_page_count
        {
            return Err(self.pool.damaged(page, "it is not the node that the tree points to"));
        }
        Ok(())
    }
}
