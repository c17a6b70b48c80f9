//! Search: down the images of index nodes with no latch, and sideways wherever a link says so.

use buddydb_buffer_pool::{Held, Page, PageGuard, PageId};
use buddydb_wal::Result;

use super::{Nodes, PiTree, Route, Seen};
use crate::Record;
use crate::node::{self, Level};
use crate::pages::Action;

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
pub(crate) struct Arrival {
    /// `None` if the search did not get past the root.
    pub parent: Option<PageId>,
    pub page: PageId,
}

/// Tells a pointer that is out of date from one that is damaged.
struct Bearings {
    deaths: u64,
    hops: u32,
}

impl<'f, N: Nodes> PiTree<'f, N> {
    #[inline]
    pub fn find<R>(&self, key: &[u8], visit: impl FnOnce(Option<Record<'_>>) -> R) -> Result<R> {
        let (_, guard) = self.read_leaf(&self.nodes.aim_at_key(key), None)?;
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
    ) -> Result<(PageId, (Action<'f>, Held))> {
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
            let mut bearings = self.bearings();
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
                match leaf.map_or(Route::Astray, |leaf| N::route_leaf(leaf, target)) {
                    Route::Here => return Ok((page, guard)),
                    Route::Side { to, posted } => {
                        drop(guard);
                        self.cross(page, posted, role, &mut bearings)?;
                        page = to;
                    }
                    _ if hint.take().is_some() || root_grew => break,
                    _ => break self.start_again(page, &mut bearings)?,
                }
            }
        }
    }

    /// Follows the index to the node at `level` that should hold `target`, without reading it.
    #[inline]
    pub fn descend(&self, target: &N::Target<'_>, level: Level, role: Role) -> Result<Arrival> {
        let root = self.tree.root;
        let mut bearings = self.bearings();
        let (mut page, mut expected) = (root, None);
        loop {
            let step = self.pool.with_image(page, |imaged| {
                let index = &imaged.image;
                let is_expected =
                    index.tree == self.tree.id && expected.is_none_or(|level| level == index.level);
                (
                    index.level,
                    if is_expected { N::route_index(&index.form, target) } else { Route::Astray },
                )
            })?;
            if expected.is_none() && step.is_none_or(|(here, _)| here <= level) {
                return Ok(Arrival { parent: None, page: root });
            }
            (page, expected) = match step {
                Some((here, Route::Down(child))) if here.below() == level => {
                    return Ok(Arrival { parent: Some(page), page: child });
                }
                Some((here, Route::Down(child))) => (child, Some(here.below())),
                Some((here, Route::Side { to, posted })) => {
                    self.cross(page, posted, role, &mut bearings)?;
                    (to, Some(here))
                }
                _ => self.start_again(page, &mut bearings).map(|()| (root, None))?,
            };
        }
    }

    /// The parent that holds the node's term, found by the node's whole region. If there is none
    /// because the node hangs from an unposted link, posts that link; the caller then tries again.
    pub fn find_parent(&self, node: &Seen<N>) -> Result<Option<PageId>> {
        let arrival = self.descend(&N::aim_at_region(&node.region), node.level, Role::Writer)?;
        if arrival.page == node.page {
            return Ok(arrival.parent);
        }
        self.post(arrival.page).map(|_| None)
    }

    #[inline]
    fn bearings(&self) -> Bearings {
        Bearings { deaths: self.pool.deaths(), hops: 0 }
    }

    fn cross(
        &self,
        container: PageId,
        posted: bool,
        role: Role,
        bearings: &mut Bearings,
    ) -> Result<()> {
        bearings.hops += 1;
        if bearings.hops > self.pool.file().pages() {
            self.start_again(container, bearings)?;
        }
        match role {
            Role::Reader if !posted => self.schedule_posting(container),
            Role::Writer if !posted => drop(self.post(container)?),
            _ => {}
        }
        Ok(())
    }

    /// A pointer goes out of date only when a page dies.
    #[cold]
    fn start_again(&self, page: PageId, bearings: &mut Bearings) -> Result<()> {
        if std::mem::replace(bearings, self.bearings()).deaths == bearings.deaths {
            return Err(self.pool.damaged(page, "it is not the node that the tree points to"));
        }
        Ok(())
    }
}
