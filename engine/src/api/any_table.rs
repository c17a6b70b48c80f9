//! What the handles of all three kinds of table have in common.

use std::fmt;
use std::sync::Arc;

use crate::catalog::TableState;
use crate::{Database, Isolation, Result, Transaction, query};

/// A table of any kind: each has keys in order, and values. No other crate can implement this.
pub trait AnyTable: Sealed {}

pub trait Sealed {
    #[doc(hidden)]
    fn handle(&self) -> &Handle;
}

#[derive(Clone)]
pub struct Handle {
    pub(crate) db: Database,
    pub(crate) state: Arc<TableState>,
}

impl Handle {
    /// Commits writes that depend on nothing read. Only a drop or a repack can make them conflict.
    pub(super) fn write_blind(&self, write: impl Fn(&mut Transaction) -> Result<()>) -> Result<()> {
        self.db.transact(|tx| {
            tx.set_isolation(Isolation::Serializable);
            write(tx)
        })
    }

    pub(super) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self.get_into(key, &mut value)?.then_some(value))
    }

    pub(super) fn get_into(&self, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        self.db.0.with_store(|store| query::get_latest(store, &self.state, key, value))
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.state.name().fmt(f)
    }
}

impl<T: AnyTable + ?Sized> AnyTable for &T {}

impl<T: AnyTable + ?Sized> Sealed for &T {
    fn handle(&self) -> &Handle {
        T::handle(self)
    }
}
