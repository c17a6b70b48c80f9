//! Verifying a tree that is not changing, a level at a time.
//!
//! The side links of a level form a tree that reaches each of its nodes once. Every node so reached
//! must have its term, or else hang from an unposted link; and the level above has no other terms.

use buddydb_buffer_pool::{PageId, PageState};
use buddydb_wal::Result;
use buddydb_wal::codec::{Malformed, ensure};

use super::{NodeFormat, PiTree, Role};
use crate::node::{self, COUNT, Level};
use crate::{PageAccounting, RecordCheck, TreeStats};

/// A node to visit, and what the pointer to it promises.
struct Expected<R> {
    page: PageId,
    region: R,
    /// The container, if its link is unposted.
    hangs_from: Option<PageId>,
}

struct Walk<'w> {
    accounting: &'w mut PageAccounting,
    visit: &'w mut RecordCheck<'w>,
    stats: TreeStats,
}

/// What one level turned out to hold.
#[derive(Default)]
struct LevelCounts {
    posted_nodes: u64,
    terms: u64,
    first_child: Option<PageId>,
    damaged: bool,
}

impl<N: NodeFormat> PiTree<'_, N> {
    pub fn check<'w>(
        &self,
        accounting: &'w mut PageAccounting,
        visit: &'w mut RecordCheck<'w>,
    ) -> Result<TreeStats> {
        accounting.begin_walk();
        let mut walk = Walk { accounting, visit, stats: TreeStats::default() };
        let Some(root) = walk.accounting.catch_damage(self.copy(self.tree.root))? else {
            return Ok(walk.stats);
        };
        let everything = self.format.empty_root(self.tree.id, root.len());
        walk.stats.height = u32::from(Level::of(&root).0) + 1;

        let mut above =
            LevelCounts { terms: 1, first_child: Some(self.tree.root), ..LevelCounts::default() };
        for level in (0..=Level::of(&root).0).rev().map(Level) {
            let Some(page) = above.first_child else { break };
            let first = Expected { page, region: N::region(&everything), hangs_from: None };
            let counts = self.check_level(first, level, &mut walk)?;
            if counts.posted_nodes != above.terms && !counts.damaged && !above.damaged {
                let problem = "its level has other nodes than the level above has terms for";
                walk.accounting.report(self.pool.damaged(page, problem));
            }
            above = counts;
        }
        Ok(walk.stats)
    }

    fn check_level(
        &self,
        first: Expected<N::Region>,
        level: Level,
        walk: &mut Walk<'_>,
    ) -> Result<LevelCounts> {
        let (mut stack, mut counts) = (vec![first], LevelCounts::default());
        while let Some(expected) = stack.pop() {
            let page = expected.page;
            let is_new = walk.accounting.mark_reached(self.forest, page.into(), PageState::Used);
            let body = if is_new { walk.accounting.catch_damage(self.copy(page))? } else { None };
            let Some(body) = body else {
                counts.damaged = true;
                continue;
            };
            let placed = self.check_place(&body, &expected, level);
            if walk.accounting.catch_damage(placed)?.is_none() {
                counts.damaged = true;
            }

            let links = N::links(&body);
            let unposted = links.len().checked_sub(1).filter(|_| node::is_unposted(&body));
            stack.extend(links.into_iter().enumerate().map(|(index, link)| Expected {
                page: link.page,
                region: link.region,
                hangs_from: (Some(index) == unposted).then_some(page),
            }));
            walk.stats.unposted_links += u64::from(unposted.is_some());
            counts.posted_nodes += u64::from(expected.hangs_from.is_none());
            if node::is_leaf(&body) {
                self.check_records(page, &body, walk)?;
            } else {
                walk.stats.index_nodes += 1;
                counts.terms += COUNT.get(&body) as u64;
                counts.first_child =
                    counts.first_child.or_else(|| N::children(&body).first().copied());
            }
        }
        Ok(counts)
    }

    /// Verifies a node against the pointer to it, and against its parent.
    fn check_place(&self, body: &[u8], expected: &Expected<N::Region>, level: Level) -> Result<()> {
        let page = expected.page;
        let damaged = |Malformed(problem)| self.pool.damaged(page, problem);
        ensure(Level::of(body) == level, "it is on the wrong level").map_err(damaged)?;
        ensure(N::region(body) == expected.region, "its region is not its link's")
            .map_err(damaged)?;
        self.format.check_node(body).map_err(damaged)?;
        if page == self.tree.root {
            return ensure(N::links(body).is_empty(), "the root has a sibling").map_err(damaged);
        }

        let descent = self.descend(&N::region_target(&expected.region), level, Role::Checker)?;
        let parent = self.copy(descent.parent.unwrap_or(self.tree.root))?;
        let keeper = match expected.hangs_from {
            Some(container) => {
                ensure(!node::is_unposted(body), "it was split before it was posted")
                    .map_err(damaged)?;
                ensure(descent.page == container, "its link is marked unposted, but is not")
                    .map_err(damaged)?;
                self.copy(container)?
            }
            None => {
                let has_term =
                    !node::is_leaf(&parent) && N::holds_term(&parent, &expected.region, page);
                ensure(has_term, "its parent lacks its term").map_err(damaged)?;
                parent
            }
        };
        N::check_bounded(&keeper, body).map_err(damaged)
    }

    fn check_records(&self, page: PageId, leaf: &[u8], walk: &mut Walk<'_>) -> Result<()> {
        walk.stats.leaves += 1;
        walk.stats.leaf_bytes += (leaf.len() - N::free_bytes(leaf)) as u64;
        let mut key = Vec::new();
        for slot in 0..COUNT.get(leaf) {
            let record = N::record(leaf, slot);
            *if record.ghost { &mut walk.stats.ghosts } else { &mut walk.stats.records } += 1;
            if let Some(chain) = record.owned {
                let walked = self.forest.walk_chain(chain, |extent, page, _| {
                    walk.stats.overflow_pages += u64::from(!walk.accounting.has_seen(extent.page));
                    walk.accounting.see(self.forest, extent.page, page);
                    walk.accounting.mark_reached(self.forest, extent, PageState::Used)
                });
                walk.accounting.catch_damage(walked)?;
            }
            key.clear();
            N::key(leaf, slot, &mut key);
            if let Some(Err(Malformed(problem))) =
                walk.accounting.catch_damage((walk.visit)(&key, record))?
            {
                walk.accounting.report(self.pool.damaged(page, problem));
            }
        }
        Ok(())
    }

    fn copy(&self, page: PageId) -> Result<Vec<u8>> {
        let body = self.node(self.pool.read(page)?.page()).map(<[u8]>::to_vec);
        body.ok_or_else(|| {
            self.pool.damaged(page, "it is not a node of the tree that points to it")
        })
    }
}
