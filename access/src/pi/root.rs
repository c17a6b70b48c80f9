//! Adding a level to a tree (grow) and removing one (shrink). Content moves between the root and
//! its only child, so the root's page number never changes, and the root never has a sibling.

use buddydb_buffer_pool::PageState;
use buddydb_wal::{Lsn, Result};

use super::{NodeFormat, PiTree, body};
use crate::node::{self, Level};

impl<N: NodeFormat> PiTree<'_, N> {
    /// Moves the root's content down into a new child, unless it was reshaped since `shaped`.
    pub fn grow(&self, shaped: Lsn) -> Result<()> {
        let permit = self.pool.permit();
        let fresh = permit.reserve()?;
        let (mut action, root) = self.pool.begin_on(self.tree.root)?;
        if action.page(root).shaped() != shaped {
            return Ok(());
        }
        if Level::of(body(&action, root)) == Level::MAX {
            return Err(self.pool.damaged(self.tree.root, "its level is absurd"));
        }
        let (new_root, child) = N::grown(body(&action, root), fresh.page());
        action.create(&fresh, &child, PageState::Used);
        action.replace(root, &new_root);
        action.commit_as("grow");
        self.schedule_purge(fresh.page(), &child);
        Ok(())
    }

    /// If the root has one child, moves that child's content up. Says whether it did.
    pub fn shrink(&self) -> Result<bool> {
        let only_child = |root: &[u8]| {
            (!node::is_leaf(root) && node::is_empty(root)).then(|| N::children(root)[0])
        };
        let Some((_, Some(page))) = self.observe(self.tree.root, only_child)? else {
            return Ok(false);
        };
        let Some((child, ())) = self.observe(page, |_| ())? else { return Ok(false) };

        let permit = self.pool.permit();
        let (pins, map) = ((permit.pin(self.tree.root)?, permit.pin(page)?), permit.pin_map(page)?);
        let mut action = self.pool.begin();
        let Some((root, child)) =
            self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), &child)
        else {
            return Ok(false);
        };
        if !node::is_empty(body(&action, root)) || !N::links(body(&action, child)).is_empty() {
            return Ok(false);
        }
        let new_root = N::shrunk(body(&action, child));
        action.replace(root, &new_root);
        action.free(child, &map);
        action.commit_as("shrink");
        self.schedule_purge(self.tree.root, &new_root);
        Ok(true)
    }
}
