//! Holding back the commits that would change a table, while it is checked or repacked.

use buddydb_access::TreeId;

use super::{Sequencer, State, Wait, halted};
use crate::txn::TxnState;
use crate::{Error, Result};

/// Which commits a lock holds back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Those that write its rows.
    Table(TreeId),
    /// Those that create, rename or drop a table.
    Catalog,
    Everything,
}

impl Scope {
    pub(super) fn covers(self, txn: &TxnState) -> bool {
        match self {
            Self::Table(table) => txn.writes_to(table) > 0,
            Self::Catalog => !txn.schema.is_empty(),
            Self::Everything => true,
        }
    }
}

pub(crate) struct Lock<'s> {
    sequencer: &'s Sequencer,
    scope: Scope,
}

impl Sequencer {
    /// Returns once no commit in `scope` is under way. One thread at a time has a given scope.
    pub fn lock(&self, scope: Scope) -> Result<Lock<'_>> {
        // The commits that waited for the last holder go first, or a series of locks would starve them.
        let is_free = |state: &State| {
            !state.locks.contains(&scope)
                && !state.held_back.iter().any(|txn| scope.covers(txn) && !state.holds_back(txn))
        };
        let mut state = self.state.lock();
        self.wait_on(&mut state, &self.unblocked, Wait::Block, is_free).map_err(halted)?;
        if let Some(failure) = &state.failure {
            return Err(halted(failure.clone()));
        }
        if state.is_closed {
            return Err(Error::Closed);
        }
        state.locks.push(scope);
        let last = state
            .queue
            .all()
            .filter(|entry| scope.covers(&entry.txn))
            .last()
            .map(|entry| entry.stamp);
        drop(state);
        let lock = Lock { sequencer: self, scope };
        last.map(|last| self.await_visible(last, Wait::Block)).transpose().map_err(halted)?;
        Ok(lock)
    }
}

impl Drop for Lock<'_> {
    fn drop(&mut self) {
        self.sequencer.state.lock().locks.retain(|scope| *scope != self.scope);
        self.sequencer.unblocked.notify_all();
    }
}
