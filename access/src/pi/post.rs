//! Post: the parent gains the term of a node that a split extracted, and the link loses its mark.

use buddydb_buffer_pool::PageId;
use buddydb_wal::{Lsn, Result};

use super::{Link, Nodes, PiTree, Role, Seen, body};
use crate::chores::Task;

enum Attempt {
    Posted,
    ParentFull { shaped: Lsn, bytes: usize },
    Overtaken,
}

impl<N: Nodes> PiTree<'_, N> {
    /// Returns once `container` has no unposted link, and says whether it had one.
    pub fn post(&self, container: PageId) -> Result<bool> {
        let mut patience = self.patience();
        let mut had_one = false;
        while let Some((node, ())) = self.look(container, |_| ())?
            && let Some(link) = &node.unposted
        {
            had_one = true;
            // A container is itself posted, so the index leads straight to it.
            let arrival =
                self.descend(&N::aim_at_region(&node.region), node.level, Role::Writer)?;
            if let Some(parent) = arrival.parent {
                match self.try_post(parent, &node, link)? {
                    Attempt::Posted => break,
                    Attempt::ParentFull { shaped, bytes } => {
                        self.split(parent, shaped, &N::aim_at_region(&link.region), bytes)?;
                    }
                    Attempt::Overtaken => {}
                }
            }
            patience.retry(container)?;
        }
        Ok(had_one)
    }

    fn try_post(&self, parent: PageId, node: &Seen<N>, link: &Link<N::Region>) -> Result<Attempt> {
        let permit = self.pool.permit();
        let pins = (permit.pin(parent)?, permit.pin(node.page)?, permit.pin(link.page)?);
        let mut action = self.pool.begin();
        let Some((parent, container)) = self.latch_family(&mut action, (&pins.0, &pins.1), node)
        else {
            return Ok(Attempt::Overtaken);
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
        self.forest.chores().remove(self.chore(Task::Post, node.page));
        action.commit_as("post");
        Ok(Attempt::Posted)
    }
}
