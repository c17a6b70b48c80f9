//! Purge: removing from a leaf the ghosts (deleted records) that no snapshot can still need.

use buddydb_buffer_pool::PageId;
use buddydb_wal::Result;

use super::{NodeFormat, PiTree, Route, body};
use crate::maintenance::{Examined, Running};
use crate::node::{COUNT, GHOSTS, Level, NEWEST};
use crate::{Record, Stamp, Tree};

/// Says which ghosts are still needed. A bare stamp is a horizon, above which all are.
pub trait Retention {
    /// No snapshot is, or will be, older than this.
    fn horizon(&self) -> Stamp;

    /// The ghosts between the horizon and this, all of visible commits, are asked about one by one.
    fn reach(&self) -> Stamp {
        self.horizon()
    }

    /// An open snapshot that needs the ghost of `key`, if there is one. No latch is held.
    fn keeper(&self, _tree: Tree, _key: &[u8]) -> Result<Option<Stamp>> {
        Ok(Some(self.horizon()))
    }

    /// A ghost that had no keeper is about to go. Called under the leaf's latch.
    fn purging(&self, _tree: Tree, _key: &[u8], _deleted: Stamp) {}

    /// An ordered leaf with these fences has had no row since that stamp. Called under its latch.
    fn found_dead(&self, _tree: Tree, _low: &[u8], _high: Option<&[u8]>, _since: Stamp) {}
}

impl Retention for Stamp {
    fn horizon(&self) -> Stamp {
        *self
    }
}

impl<N: NodeFormat> PiTree<'_, N> {
    /// Purges a leaf, and then does what that makes possible.
    pub fn tidy(&self, running: &Running<'_>, retention: &impl Retention) -> Result<()> {
        let page = running.task.page;
        if retention.reach() > retention.horizon() {
            self.purge_unseen(running, retention)?;
        } else {
            self.purge(page, || retention.horizon())?;
        }
        N::tighten(self, page)?;
        self.consolidate(page)
    }

    /// Purges also the ghosts of rows that came and went unseen by any snapshot, and parks the leaf
    /// if others have to stay.
    fn purge_unseen(&self, running: &Running<'_>, retention: &impl Retention) -> Result<()> {
        let (task, horizon, reach) = (running.task, retention.horizon(), retention.reach());
        let guard = self.pool.read(task.page)?;
        let Some(copy) = self.node_at(guard.page(), Level::LEAF).map(<[u8]>::to_vec) else {
            return Ok(());
        };
        let shaped = guard.page().shaped();
        drop(guard);

        let examined = running.examined.filter(|examined| examined.shaped == shaped);
        let known = examined.map_or(horizon, |examined| examined.up_to.max(horizon));
        let (mut unseen, mut keepers) = (Vec::new(), Vec::new());
        for slot in (0..COUNT.get(&copy)).rev() {
            let Record { ghost, stamp, .. } = N::record(&copy, slot);
            if ghost && known < stamp && stamp <= reach {
                let mut key = Vec::new();
                N::key(&copy, slot, &mut key);
                match retention.keeper(self.tree, &key)? {
                    Some(keeper) if keepers.contains(&keeper) => {}
                    Some(keeper) => keepers.push(keeper),
                    None => unseen.push((key, stamp)),
                }
            }
        }
        self.forest.maintenance().park(
            task,
            Examined { up_to: reach.max(known), shaped },
            &keepers,
        );

        let (mut action, held) = self.pool.begin_on(task.page)?;
        let Some(leaf) = self.node_at(action.page(held), Level::LEAF) else { return Ok(()) };
        if (0..COUNT.get(leaf)).any(|slot| N::record(leaf, slot).is_purgeable(horizon)) {
            N::purge(&mut action, held, horizon);
        }
        for (key, stamp) in unseen {
            let leaf = body(&action, held);
            if N::route_leaf(leaf, &self.format.key_target(&key)) == Route::Here
                && let Ok(slot) = N::search(leaf, &key)
                && N::record(leaf, slot) == Record::bare(stamp, true)
            {
                retention.purging(self.tree, &key, stamp);
                N::remove(&mut action, held, slot);
            }
        }
        let leaf = body(&action, held);
        if NEWEST.get(leaf) > reach {
            self.schedule_purge(task.page, leaf);
        } else if let Some((low, high)) =
            N::fences(leaf).filter(|_| GHOSTS.get(leaf) == COUNT.get(leaf))
        {
            retention.found_dead(self.tree, low, high, NEWEST.get(leaf));
        }
        if action.has_changes() {
            action.commit_as("purge");
        }
        Ok(())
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
