//! Writing a typed table in a transaction.

use super::reads::with_key;
use super::{Typed, With};
use crate::api::extract::extract;
use crate::key_range::Direction;
use crate::{
    AnyTable, AsKey, AsValue, Geometry, Key, MovingTable, Report, Reported, Result, Row, RowRef,
    SpatialTable, Table, Transaction, TypedRange, Value,
};

impl Transaction {
    /// A typed table, to be read and written in this transaction.
    #[inline]
    pub fn with_mut<'t, T, K, V>(
        &'t mut self,
        table: &'t Typed<T, K, V>,
    ) -> With<'t, &'t mut Self, T, K, V> {
        With { access: self, typed: table }
    }
}

impl<'t, T: AnyTable, K: Key, V: Value> With<'t, &'t mut Transaction, T, K, V> {
    /// Removes `key`, if it is there.
    pub fn delete(&mut self, key: impl AsKey<K>) -> Result<()> {
        with_key(&key, |key, _| self.access.delete(&self.typed.table, key))
    }

    /// Removes the keys in `range`, and returns how many there were.
    pub fn delete_range(&mut self, range: impl TypedRange<K>) -> Result<u64> {
        self.access.view.0.delete_range(self.typed.state(), range.keys_in_range())
    }

    /// Removes the row with the least key, and returns it. One that cannot be decoded stays.
    pub fn pop_first(&mut self) -> Result<Option<(K, V::Item)>> {
        self.pop(Direction::Up)
    }

    /// Removes the row with the greatest key, and returns it. One that cannot be decoded stays.
    pub fn pop_last(&mut self) -> Result<Option<(K, V::Item)>> {
        self.pop(Direction::Down)
    }

    /// Removes the rows in `range` that `keeps` refuses, and returns how many those were.
    pub fn retain(
        &mut self,
        range: impl TypedRange<K>,
        mut keeps: impl FnMut(&K, &V::Item) -> bool,
    ) -> Result<u64> {
        let table = self.typed.state();
        let keeps = |row: RowRef<'_>| {
            table.decode_row::<K, V>(row.key(), row.value()).map(|(key, value)| keeps(&key, &value))
        };
        self.access.view.0.retain(table, range.keys_in_range(), keeps)
    }

    /// The rows in `range` that `is_wanted`, in key order. Each is removed as it is yielded. It ends after an error.
    pub fn extract_if(
        self,
        range: impl TypedRange<K>,
        mut is_wanted: impl FnMut(&K, &V::Item) -> bool,
    ) -> impl Iterator<Item = Result<(K, V::Item)>> {
        let table = self.typed.state();
        extract(self.access, table, range.keys_in_range(), move |row: Row| {
            let (key, value) = table.decode_row::<K, V>(&row.key, &row.value)?;
            Ok(is_wanted(&key, &value).then_some((key, value)))
        })
    }

    fn pop(&mut self, direction: Direction) -> Result<Option<(K, V::Item)>> {
        let row = self.access.reader().end_row(self.typed.state(), direction)?;
        let decoded = self.decode(row.as_ref())?;
        row.map_or(Ok(()), |row| self.access.delete(&self.typed.table, row.key)).map(|()| decoded)
    }

    fn write<R>(
        &mut self,
        key: &impl AsKey<K>,
        value: &impl AsValue<V>,
        write: impl FnOnce(&mut Transaction, &T, &[u8], &[u8]) -> Result<R>,
    ) -> Result<R> {
        self.typed
            .with_row(key, value, |key, value| write(self.access, &self.typed.table, key, value))
    }
}

impl<T: AnyTable, K: Key, V: Value> Typed<T, K, V> {
    /// Runs `work` on the bytes of `key` and of `value`.
    #[inline]
    pub(super) fn with_row<R>(
        &self,
        key: &impl AsKey<K>,
        value: &impl AsValue<V>,
        work: impl FnOnce(&[u8], &[u8]) -> Result<R>,
    ) -> Result<R> {
        with_key(key, |key, bytes| {
            self.state().encode_value(value, bytes).and_then(|()| work(key, bytes))
        })
    }
}

impl<'t, K: Key, V: Value> With<'t, &'t mut Transaction, Table, K, V> {
    /// Sets the value of `key`.
    pub fn put(&mut self, key: impl AsKey<K>, value: impl AsValue<V>) -> Result<()> {
        self.write(&key, &value, |tx, table, key, value| tx.put(table, key, value))
    }

    /// Gives `key` the value that `change` makes of its present one, and returns that. In both
    /// places `None` means that the key is absent.
    pub fn update(
        &mut self,
        key: impl AsKey<K>,
        change: impl FnOnce(Option<V::Item>) -> Option<V::Item>,
    ) -> Result<Option<V::Item>> {
        self.update_by_ref(&key, change)
    }

    pub(super) fn update_by_ref(
        &mut self,
        key: &impl AsKey<K>,
        change: impl FnOnce(Option<V::Item>) -> Option<V::Item>,
    ) -> Result<Option<V::Item>> {
        let new = change(
            self.typed
                .read(key, |key, value| self.access.get_into(&self.typed.table, key, value))?,
        );
        match &new {
            Some(value) => {
                self.write(key, value, |tx, table, key, value| tx.put(table, key, value))?
            }
            None => with_key(key, |key, _| self.access.delete(&self.typed.table, key))?,
        }
        Ok(new)
    }
}

impl<'t, K: Key, V: Value> With<'t, &'t mut Transaction, SpatialTable, K, V> {
    /// Sets the place and the value of `key`.
    pub fn put_at(
        &mut self,
        key: impl AsKey<K>,
        place: impl Into<Geometry>,
        value: impl AsValue<V>,
    ) -> Result<()> {
        self.write(&key, &value, |tx, table, key, value| tx.put_at(table, key, place, value))
    }

    /// Sets the value of `key`, and leaves it with no place.
    pub fn put_unplaced(&mut self, key: impl AsKey<K>, value: impl AsValue<V>) -> Result<()> {
        self.write(&key, &value, |tx, table, key, value| tx.put_unplaced(table, key, value))
    }
}

impl<'t, K: Key, V: Value> With<'t, &'t mut Transaction, MovingTable, K, V> {
    /// Sets the report and the value of `key`, unless it has a later report.
    pub fn report(
        &mut self,
        key: impl AsKey<K>,
        report: &Report,
        value: impl AsValue<V>,
    ) -> Result<Reported> {
        self.write(&key, &value, |tx, table, key, value| tx.report(table, key, report, value))
    }
}
