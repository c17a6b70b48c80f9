//! Finding again the tidying that a crash made the queue forget, in the pages that were changed last.

use std::collections::BTreeMap;

use buddydb_access::{Tree, TreeId};
use buddydb_buffer_pool::PageId;

use super::{PAGES_PER_STEP, Reclaimer};

#[derive(Debug, Default)]
pub(super) struct Unreviewed {
    pages: Vec<PageId>,
    /// The trees that there were at the crash, less those that have been freed since.
    trees: BTreeMap<TreeId, Tree>,
}

impl Unreviewed {
    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    pub fn forget(&mut self, tree: TreeId) {
        self.trees.remove(&tree);
    }
}

impl Reclaimer {
    pub fn review_later(&self, pages: Vec<PageId>, trees: BTreeMap<TreeId, Tree>) {
        *self.unreviewed.lock() = Unreviewed { pages, trees };
        self.store.forest.maintenance().added().raise();
    }

    /// Looks at a few pages, and says whether there were any.
    pub(super) fn review_step(&self) -> bool {
        let review_one = |_: &usize| {
            let mut unreviewed = self.unreviewed.lock();
            let Some(page) = unreviewed.pages.pop() else { return false };
            // Whoever needs a page that cannot be read will hear of it.
            let _ = self.store.forest.review(page, |id| unreviewed.trees.get(&id).copied());
            true
        };
        (0..PAGES_PER_STEP).take_while(review_one).count() > 0
    }
}
