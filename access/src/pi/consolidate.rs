//! Consolidate: merging a sparse node with a sibling under the same parent. The *extracted* node
//! moves back into the *container* that it was once split from, and its page is freed.

use buddydb_buffer_pool::PageId;
use buddydb_wal::{Result, Urgency};

use super::{NodeFormat, PiTree, body};
use crate::node::{self, Level};

impl<N: NodeFormat> PiTree<'_, N> {
    /// Whether a node is worth trying to consolidate.
    #[inline]
    pub fn is_sparse(node: &[u8]) -> bool {
        node::is_empty(node) || N::free_bytes(node) > node.len() * 2 / 3
    }

    /// Consolidates `page` if it is sparse, and then every node that this gives a new chance: the
    /// survivor, its children and its parent.
    pub fn consolidate(&self, page: PageId) -> Result<()> {
        let mut work = vec![page];
        while let Some(page) = work.pop() {
            self.pool.make_room(Urgency::Freeing)?;
            if page != self.tree.root {
                self.consolidate_one(page, &mut work)?;
            } else if self.shrink()? {
                work.push(page);
            }
        }
        Ok(())
    }

    fn consolidate_one(&self, page: PageId, work: &mut Vec<PageId>) -> Result<()> {
        let mut retry_guard = self.retry_guard();
        'again: while let Some((node, true)) = self.observe(page, Self::is_sparse)? {
            if !self.post(page)?
                && let Some(parent) = self.find_parent(&node)?
                && let Some((_, Some(pairs))) = self.observe(parent, |index| {
                    let is_parent = Level::of(index) == node.level.above()
                        && N::holds_term(index, &node.region, page);
                    is_parent.then(|| N::merge_candidates(index, page))
                })?
            {
                for (container, extracted) in pairs {
                    match self.try_merge(parent, container, extracted)? {
                        Attempt::TooLarge => {}
                        Attempt::Merged { children } => {
                            work.push(parent);
                            work.extend(children);
                            work.push(container);
                            return Ok(());
                        }
                        Attempt::Raced => {
                            retry_guard.retry(page)?;
                            continue 'again;
                        }
                    }
                }
                // An only child may be all that keeps the root from shrinking.
                work.extend((parent == self.tree.root).then_some(parent));
                return Ok(());
            }
            retry_guard.retry(page)?;
        }
        Ok(())
    }

    fn try_merge(&self, parent: PageId, container: PageId, extracted: PageId) -> Result<Attempt> {
        if self.post(container)? || self.post(extracted)? {
            return Ok(Attempt::Raced);
        }
        let link_to_extracted =
            |node: &[u8]| N::links(node).into_iter().find(|link| link.page == extracted);
        let Some((seen, Some(link))) = self.observe(container, link_to_extracted)? else {
            return Ok(Attempt::Raced);
        };

        let permit = self.pool.permit();
        let pins = (permit.pin(parent)?, permit.pin(container)?, permit.pin(extracted)?);
        let map = permit.pin_map(extracted)?;
        let mut action = self.pool.begin();
        let latched = self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), &seen);
        let Some((parent, survivor)) = latched.filter(|(parent, _)| {
            seen.unposted.is_none()
                && N::holds_term(body(&action, *parent), &link.region, extracted)
        }) else {
            return Ok(Attempt::Raced);
        };
        let victim = action.latch(&pins.2);
        let is_ready = |node: &&[u8]| !node::is_unposted(node) && N::region(node) == link.region;
        let Some(absorbed) = self.node_at(action.page(victim), seen.level).filter(is_ready) else {
            return Ok(Attempt::Raced);
        };
        let Some(merged) = Self::merge_if_worthwhile(body(&action, survivor), absorbed) else {
            return Ok(Attempt::TooLarge);
        };

        action.replace(survivor, &merged);
        N::unpost(&mut action, parent, survivor, &link);
        action.free(victim, &map);
        action.commit_as("consolidate");

        self.schedule_purge(container, &merged);
        let children = if node::is_leaf(&merged) { Vec::new() } else { N::children(&merged) };
        Ok(Attempt::Merged { children })
    }

    /// A node that is nearly full would only be split again, unless one of the two was empty.
    fn merge_if_worthwhile(container: &[u8], extracted: &[u8]) -> Option<Vec<u8>> {
        let one_is_empty = node::is_empty(container) || node::is_empty(extracted);
        let spare = container.len() / 4;
        if !one_is_empty && N::free_bytes(container) + N::free_bytes(extracted) < container.len() {
            return None;
        }
        N::merged(container, extracted)
            .filter(|merged| one_is_empty || N::free_bytes(merged) >= spare)
    }
}

enum Attempt {
    Merged { children: Vec<PageId> },
    TooLarge,
    Raced,
}
