//! Post: the second half of a split. The parent gains an index term for the new node, and the side
//! link to that node loses its *unposted* mark.

use buddydb_buffer_pool::PageId;
use buddydb_wal::{Lsn, Result};

use super::{Link, NodeFormat, ObservedNode, PiTree, Role, body};
use crate::maintenance::TaskKind;

enum Attempt {
    Posted,
    ParentFull { shaped: Lsn, bytes: usize },
    Raced,
}

impl<N: NodeFormat> PiTree<'_, N> {
    /// Returns once `container` has no unposted link, and says whether it had one.
    pub fn post(&self, container: PageId) -> Result<bool> {
        let mut retry_guard = self.retry_guard();
        let mut had_one = false;
        while let Some((node, ())) = self.observe(container, |_| ())?
            && let Some(link) = &node.unposted
        {
            had_one = true;
            // A container is itself posted, so the index leads straight to it.
            let descent =
                self.descend(&N::region_target(&node.region), node.level, Role::Writer)?;
            if let Some(parent) = descent.parent {
                match self.try_post(parent, &node, link)? {
                    Attempt::Posted => break,
                    Attempt::ParentFull { shaped, bytes } => {
                        self.split(parent, shaped, &N::region_target(&link.region), bytes)?;
                    }
                    Attempt::Raced => {}
                }
            }
            retry_guard.retry(container)?;
        }
        Ok(had_one)
    }

    fn try_post(
        &self,
        parent: PageId,
        node: &ObservedNode<N>,
        link: &Link<N::Region>,
    ) -> Result<Attempt> {
        let permit = self.pool.permit();
        let pins = (permit.pin(parent)?, permit.pin(node.page)?, permit.pin(link.page)?);
        let mut action = self.pool.begin();
        let Some((parent, container)) =
            self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), node)
        else {
            return Ok(Attempt::Raced);
        };
        let bytes = N::term_bytes(body(&action, parent), &link.region);
        if N::free_bytes(body(&action, parent)) < bytes {
            return Ok(Attempt::ParentFull { shaped: action.page(parent).shaped(), bytes });
        }
        let extracted = action.latch(&pins.2);
        let sibling = self.node_at(action.page(extracted), node.level);
        if sibling.is_none_or(|sibling| N::region(sibling) != link.region)
            || !N::accepts_term(body(&action, parent), &link.region)
        {
            return Err(self
                .pool
                .damaged(link.page, "it is not the sibling that its link describes"));
        }

        N::post(&mut action, parent, container, extracted, link);
        self.forest.maintenance().remove(self.task(TaskKind::Post, node.page));
        action.commit_as("post");
        Ok(Attempt::Posted)
    }
}
