//! Purge: removing from a leaf the ghosts (deleted records) that no snapshot can still need.

use buddydb_buffer_pool::PageId;
use buddydb_wal::Result;

use super::{NodeFormat, PiTree, body};
use crate::Stamp;
use crate::node::{COUNT, GHOSTS, Level};

impl<N: NodeFormat> PiTree<'_, N> {
    /// Purges a leaf, and then does what that makes possible.
    pub fn tidy(&self, page: PageId, horizon: Stamp) -> Result<()> {
        self.purge(page, || horizon)?;
        N::tighten(self, page)?;
        self.consolidate(page)
    }

    /// Says whether `page` was a leaf with ghosts to purge.
    pub fn purge(&self, page: PageId, horizon: impl FnOnce() -> Stamp) -> Result<bool> {
        let (mut action, held) = self.pool.begin_on(page)?;
        let Some(leaf) =
            self.node_at(action.page(held), Level::LEAF).filter(|leaf| GHOSTS.get(leaf) > 0)
        else {
            return Ok(false);
        };
        let horizon = horizon();
        let any_purgeable =
            (0..COUNT.get(leaf)).any(|slot| N::record(leaf, slot).is_purgeable(horizon));
        if any_purgeable {
            N::purge(&mut action, held, horizon);
        }
        self.schedule_purge(page, body(&action, held));
        if any_purgeable {
            action.commit_as("purge");
        }
        Ok(any_purgeable)
    }
}
