//! What a page is, told from the page alone.

use buddydb_buffer_pool::PageId;

use crate::buddy::Buddy;
use crate::node::{Kind, TREE, is_leaf};
use crate::{Axes, Forest, LeafCopy, TreeId};

/// What [`Forest::survey`] found.
#[derive(Debug)]
pub enum Survey {
    /// A leaf of this ordered tree.
    OrderedLeaf(TreeId, LeafCopy),
    /// A node of this buddy tree.
    BuddyNode(TreeId, Axes),
    /// Anything else, or a page that cannot be read.
    Other,
}

impl Forest {
    /// Looks at a page that nothing may point to any more.
    pub fn survey(&self, page: PageId) -> Survey {
        let Ok(guard) = self.pool().read(page) else { return Survey::Other };
        match guard.page().content().map(|body| (Kind::of(body), body)) {
            Some((Ok(Kind::Ordered), body)) if is_leaf(body) => {
                Survey::OrderedLeaf(TREE.get(body), LeafCopy::of(page, body))
            }
            Some((Ok(Kind::Buddy), body)) => {
                Survey::BuddyNode(TREE.get(body), Buddy::axes_of(body))
            }
            _ => Survey::Other,
        }
    }
}
