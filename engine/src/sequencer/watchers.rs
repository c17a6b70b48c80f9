//! The list of watchers, which each commit takes along with its stamp.

use std::sync::Arc;

use buddydb_wal::Cause;

use super::{Sequencer, Wait, halted};
use crate::Result;
use crate::watch::Watcher;

impl Sequencer {
    /// Once this returns, every commit to the table is either visible or will tell `watcher`.
    pub fn watch(&self, watcher: &Arc<Watcher>) -> Result<()> {
        let mut state = self.state.lock();
        state.ensure_open()?;
        let others = state.watchers.iter().flat_map(|others| others.iter());
        state.watchers = Some(others.chain([watcher]).cloned().collect());
        let unaware = state.queue.all().filter(|entry| {
            let table = watcher.table.as_of(entry.stamp).id;
            entry.txn.writes_to(table) > 0 || entry.txn.schema.drops(table)
        });
        let last = unaware.last().map(|entry| entry.stamp);
        drop(state);
        last.map(|last| self.await_visible(last, Wait::Block)).transpose().map(drop).map_err(halted)
    }

    pub fn unwatch(&self, watcher: &Arc<Watcher>) {
        let mut state = self.state.lock();
        let others = state
            .watchers
            .iter()
            .flat_map(|all| all.iter())
            .filter(|other| !Arc::ptr_eq(other, watcher));
        state.watchers =
            Some(others.cloned().collect::<Arc<[_]>>()).filter(|others| !others.is_empty());
    }

    pub fn wake_watchers(&self) {
        let watchers = self.state.lock().watchers.clone();
        watchers.iter().flat_map(|all| all.iter()).for_each(|watcher| watcher.inbox.wake());
    }

    /// Call it after a failure outside any commit, which may have halted the log.
    pub fn end_watching_if_halted(&self) {
        if let Err(cause) = self.store.log().ensure_running() {
            self.end_watching(&cause);
        }
    }

    /// Tells them all that no later commit will be visible.
    pub(super) fn end_watching(&self, cause: &buddydb_wal::Error) {
        let watchers = self.state.lock().watchers.take();
        let cause = match cause.cause() {
            Cause::Halted(_) => cause.clone(),
            _ => Cause::Halted(cause.clone()).into(),
        };
        watchers.iter().flat_map(|all| all.iter()).for_each(|watcher| watcher.inbox.fail(&cause));
    }
}
