//! Telling from a page's own bytes which tree it belongs to, so that salvage need follow no
//! pointer.

use buddydb_buffer_pool::PageId;
use buddydb_wal::Result;

use crate::buddy::Buddy;
use crate::node::{Kind, TREE, is_leaf};
use crate::{Axes, Forest, LeafCopy, TreeId};

/// What [`Forest::identify_page`] found.
#[derive(Debug)]
pub enum PageIdentity {
    /// A leaf of this ordered tree.
    OrderedLeaf(TreeId, LeafCopy),
    /// A node of this buddy tree.
    BuddyNode(TreeId, Axes),
    /// Anything else, or a page that cannot be read.
    Other,
}

impl Forest {
    /// Looks at a page that nothing may point to any more.
    pub fn identify_page(&self, page: PageId) -> Result<PageIdentity> {
        let guard = match self.pool().read(page) {
            Err(error) if error.is_unreadable() => return Ok(PageIdentity::Other),
            guard => guard?,
        };
        Ok(match guard.page().content().map(|body| (Kind::of(body), body)) {
            Some((Ok(Kind::Ordered), body)) if is_leaf(body) => {
                PageIdentity::OrderedLeaf(TREE.get(body), LeafCopy::of(page, body))
            }
            Some((Ok(Kind::Buddy), body)) => {
                PageIdentity::BuddyNode(TREE.get(body), Buddy::axes_of(body))
            }
            _ => PageIdentity::Other,
        })
    }
}
