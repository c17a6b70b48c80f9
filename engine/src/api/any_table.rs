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
    /// Commits `body` as serializable, whatever the default. Writes that depend on nothing read then
    /// conflict only with a drop or a repack.
    pub(super) fn serially<T>(
        &self,
        mut body: impl FnMut(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        self.db.transact(|tx| {
            tx.set_isolation(Isolation::Serializable);
            body(tx)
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

/// The methods that all three kinds of table have.
macro_rules! common_methods {
    ($table:ty) => {
        /// By key, as in any kind of table. Each is a snapshot or a transaction of its own.
        impl $table {
            /// How many rows it has. That takes constant time.
            pub fn len(&self) -> Result<u64> {
                self.handle().db.snapshot().count(self, ..)
            }

            /// Whether it has no row.
            pub fn is_empty(&self) -> Result<bool> {
                Ok(self.len()? == 0)
            }

            /// The names of the types that it was created with.
            pub fn types(&self) -> &$crate::Types {
                &self.handle().state.types
            }

            /// The rows whose keys are in `range`; `..` for all of them.
            pub fn range(&self, range: impl $crate::KeyRange) -> $crate::OwnedRows {
                self.handle().db.snapshot().into_range(self, range)
            }

            /// The rows whose keys begin with `prefix`.
            pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> $crate::OwnedRows {
                self.handle().db.snapshot().into_prefix(self, prefix)
            }

            /// Removes the row with the least key, and returns it.
            pub fn pop_first(&self) -> Result<Option<$crate::Row>> {
                self.handle().serially(|tx| tx.pop_first(self))
            }

            /// Removes the row with the greatest key, and returns it.
            pub fn pop_last(&self) -> Result<Option<$crate::Row>> {
                self.handle().serially(|tx| tx.pop_last(self))
            }

            /// The table as it is now, and the commits that change the keys in `range` from then on.
            ///
            /// # Errors
            ///
            /// [`Error::ReadOnly`](crate::Error::ReadOnly): only the process that writes can watch.
            pub fn watch(
                &self,
                range: impl $crate::KeyRange,
            ) -> Result<($crate::Snapshot, $crate::Subscription)> {
                self.handle().watch($crate::watch::Interest::Keys(range.into_span()))
            }
        }
    };
}

pub(super) use common_methods;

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
