//! Iterators over a typed table.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::catalog::TableState;
use crate::{Found, Key, OwnedRows, OwnedSearch, Result, RowRef, Rows, Value};

/// The rows of `I`, decoded. One that cannot be is an error, after which the iterator goes on.
#[must_use = "iterators are lazy"]
pub struct Decoded<I, K, V> {
    rows: I,
    table: Arc<TableState>,
    types: PhantomData<fn() -> (K, V)>,
}

/// The keys and values of a range, with a snapshot of its own.
pub type TypedRows<K, V> = Decoded<OwnedRows, K, V>;
/// What a spatial query finds, with a snapshot of its own.
pub type TypedSearch<K, V> = Decoded<OwnedSearch, K, V>;

impl<I, K: Key, V: Value> Decoded<I, K, V> {
    pub(super) fn new(rows: I, table: &Arc<TableState>) -> Self {
        Self { rows, table: Arc::clone(table), types: PhantomData }
    }
}

#[inline]
fn decode<K: Key, V: Value>(table: &TableState, row: Result<RowRef<'_>>) -> Result<(K, V::Item)> {
    row.and_then(|row| table.decode_row::<K, V>(row.key(), row.value()))
}

pub(super) fn decode_found<K: Key, V: Value>(
    table: &TableState,
    found: Result<Found>,
) -> Result<Found<K, V::Item>> {
    let Found { key, value, geometry, distance, time } = found?;
    let (key, value) = table.decode_row::<K, V>(&key, &value)?;
    Ok(Found { key, value, geometry, distance, time })
}

macro_rules! in_key_order {
    ($($rows:ty),*) => {$(
        impl<K: Key, V: Value> Iterator for Decoded<$rows, K, V> {
            type Item = Result<(K, V::Item)>;

            #[inline]
            fn next(&mut self) -> Option<Self::Item> {
                Some(decode::<K, V>(&self.table, self.rows.next_ref()?))
            }
        }

        impl<K: Key, V: Value> DoubleEndedIterator for Decoded<$rows, K, V> {
            #[inline]
            fn next_back(&mut self) -> Option<Self::Item> {
                Some(decode::<K, V>(&self.table, self.rows.next_back_ref()?))
            }
        }

        impl<K: Key, V: Value> FusedIterator for Decoded<$rows, K, V> {}
    )*};
}

in_key_order!(OwnedRows, Rows<'_>);

impl<K: Key, V: Value> Iterator for TypedSearch<K, V> {
    type Item = Result<Found<K, V::Item>>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(decode_found::<K, V>(&self.table, self.rows.next()?))
    }
}

impl<K: Key, V: Value> FusedIterator for TypedSearch<K, V> {}

impl<I: fmt::Debug, K, V> fmt::Debug for Decoded<I, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Decoded").field(&self.rows).finish()
    }
}
