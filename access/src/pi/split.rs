//! Split: part of a full node moves to a new sibling, and the node gains a side link to it. The
//! link is *unposted* until a later action tells the parent.

use buddydb_buffer_pool::{PageId, PageState};
use buddydb_wal::{Lsn, Result};

use super::{NodeFormat, PiTree, Split, body};

impl<N: NodeFormat> PiTree<'_, N> {
    /// Takes one step toward `bytes` of room for `incoming` in `page`, unless that has been
    /// reshaped since `shaped`. The caller searches again, whatever was done.
    pub fn split(
        &self,
        page: PageId,
        shaped: Lsn,
        incoming: &N::Target<'_>,
        bytes: usize,
    ) -> Result<()> {
        let Some((node, ())) =
            self.observe(page, |_| ())?.filter(|(node, ())| node.shaped == shaped)
        else {
            return Ok(());
        };
        if page == self.tree.root {
            return self.grow(shaped);
        }
        // A node with an unposted link, or reached by one, is not split: so it has at most one.
        if node.unposted.is_some() {
            return self.post(page).map(drop);
        }
        if self.find_parent(&node)?.is_none() {
            return Ok(());
        }

        let permit = self.pool.permit();
        let fresh = permit.reserve()?;
        let (mut action, container) = self.pool.begin_on(page)?;
        if action.page(container).shaped() != shaped
            || N::free_bytes(body(&action, container)) >= bytes
        {
            return Ok(());
        }
        let split = self.format.split(body(&action, container), incoming, bytes, fresh.page());
        let Split { extracted, container: delegation } =
            split.ok_or_else(|| self.pool.damaged(page, "it is full, but cannot be split"))?;

        action.create(&fresh, &extracted, PageState::Used);
        N::delegate(&mut action, container, delegation);
        self.schedule_purge(page, body(&action, container));
        action.commit_as("split");

        self.schedule_posting(page);
        self.schedule_purge(fresh.page(), &extracted);
        Ok(())
    }
}
