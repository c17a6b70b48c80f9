//! Typed tables: the three kinds of table, with keys and values that are not bytes.

mod decoded;
mod direct;
mod open;
mod reads;
mod writes;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use decoded::{Decoded, TypedRows, TypedSearch};
pub use reads::{Reads, With};

use crate::catalog::TableState;
use crate::{AnyTable, Key, MovingTable, SpatialTable, Table, Value};

/// A table of the kind `T`, whose keys are `K` and whose values are stored as `V`. It is usually called
/// [`TypedTable`], [`TypedSpatialTable`] or [`TypedMovingTable`].
///
/// Each method here is a snapshot or a transaction of its own. In one of yours, use
/// [`View::with`](crate::View::with) or [`Transaction::with_mut`](crate::Transaction::with_mut).
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let scores = db.create_typed_table::<(String, i32), f64>("scores")?;
/// db.write(|tx| {
///     let mut scores = tx.with_mut(&scores);
///     scores.put(("ada", 7), 0.5)?;
///     scores.put(("ada", -2), 1.5)?;
///     scores.put(("bob", 1), 2.5)
/// })?;
///
/// let ((_, round), score) = scores.prefix(("ada",)).next().unwrap()?;
/// assert_eq!((round, score), (-2, 1.5));
/// # Ok::<(), buddydb::Error>(())
/// ```
///
/// # Errors
///
/// Each method fails as its namesake on `T` does. A row that is not of these types gives
/// [`Error::Decode`](crate::Error::Decode), and an iterator goes on after it.
pub struct Typed<T, K, V> {
    table: T,
    types: PhantomData<fn() -> (K, V)>,
}

/// A typed [`Table`].
pub type TypedTable<K, V> = Typed<Table, K, V>;
/// A typed [`SpatialTable`].
pub type TypedSpatialTable<K, V> = Typed<SpatialTable, K, V>;
/// A typed [`MovingTable`].
pub type TypedMovingTable<K, V> = Typed<MovingTable, K, V>;

impl<T: AnyTable, K: Key, V: Value> Typed<T, K, V> {
    /// Uses `table` with these types, whatever it has recorded. That is for a table which was bulk-loaded or made
    /// without types, or whose types have changed their names but not their bytes.
    pub fn from_raw(table: T) -> Self {
        Self { table, types: PhantomData }
    }

    /// The same table, with its keys and values as bytes.
    pub fn raw(&self) -> &T {
        &self.table
    }

    /// The table's name.
    pub fn name(&self) -> String {
        self.state().name()
    }

    #[inline]
    fn state(&self) -> &Arc<TableState> {
        &self.table.handle().state
    }
}

impl<T: Clone, K, V> Clone for Typed<T, K, V> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone(), types: PhantomData }
    }
}

impl<T: fmt::Debug, K, V> fmt::Debug for Typed<T, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Typed").field(&self.table).finish()
    }
}
