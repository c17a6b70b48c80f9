//! The methods of a typed table that are a snapshot or a transaction of their own.

use std::ops::RangeInclusive;

use super::reads::with_key;
use super::{Decoded, Typed, TypedRows, TypedSearch};
use crate::key_range::Span;
use crate::watch::Interest;
use crate::{
    AnyTable, AsKey, AsValue, Geometry, Key, MovingTable, OwnedRows, OwnedSearch, Prefix, Report,
    Reported, Result, Snapshot, SpatialTable, Subscription, Table, TypedRange, Value,
};

impl<T: AnyTable, K: Key, V: Value> Typed<T, K, V> {
    /// The value of `key`. A cached value of a fixed size takes no allocation.
    #[inline]
    pub fn get(&self, key: impl AsKey<K>) -> Result<Option<V::Item>> {
        self.read(&key, |key, value| self.table.handle().get_into(key, value))
    }

    /// Whether `key` is there.
    pub fn contains_key(&self, key: impl AsKey<K>) -> Result<bool> {
        self.now().with(self).contains_key(key)
    }

    /// The row with the least key.
    pub fn first(&self) -> Result<Option<(K, V::Item)>> {
        self.now().with(self).first()
    }

    /// The row with the greatest key.
    pub fn last(&self) -> Result<Option<(K, V::Item)>> {
        self.now().with(self).last()
    }

    /// How many rows it has. That takes constant time.
    pub fn len(&self) -> Result<u64> {
        self.now().with(self).len()
    }

    /// Whether it has no row.
    pub fn is_empty(&self) -> Result<bool> {
        self.now().with(self).is_empty()
    }

    /// The rows whose keys are in `range`; `..` for all of them. The iterator holds a snapshot.
    pub fn range(&self, range: impl TypedRange<K>) -> TypedRows<K, V> {
        self.rows(range.keys_in_range())
    }

    /// The rows whose keys begin with `prefix`. The iterator holds a snapshot.
    pub fn prefix(&self, prefix: impl Prefix<K>) -> TypedRows<K, V> {
        self.rows(prefix.keys_with_prefix())
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsKey<K>) -> Result<()> {
        with_key(&key, |key, _| self.table.handle().serially(|tx| tx.delete(&self.table, key)))
    }

    /// Removes the row with the least key, and returns it. One that cannot be decoded stays.
    pub fn pop_first(&self) -> Result<Option<(K, V::Item)>> {
        self.table.handle().serially(|tx| tx.with_mut(self).pop_first())
    }

    /// Removes the row with the greatest key, and returns it. One that cannot be decoded stays.
    pub fn pop_last(&self) -> Result<Option<(K, V::Item)>> {
        self.table.handle().serially(|tx| tx.with_mut(self).pop_last())
    }

    /// The table as it is now, and the commits that change the keys in `range` from then on.
    pub fn watch(&self, range: impl TypedRange<K>) -> Result<(Snapshot, Subscription<K, V>)> {
        self.table.handle().watch(Interest::Keys(range.keys_in_range()))
    }

    fn now(&self) -> Snapshot {
        self.table.handle().db.snapshot()
    }

    fn rows(&self, span: Span) -> TypedRows<K, V> {
        Decoded::new(OwnedRows::new(self.now(), self.table.handle(), span), self.state())
    }

    fn decoding(&self, search: OwnedSearch) -> TypedSearch<K, V> {
        Decoded::new(search, self.state())
    }
}

impl<K: Key, V: Value> Typed<Table, K, V> {
    /// Sets the value of `key`.
    pub fn put(&self, key: impl AsKey<K>, value: impl AsValue<V>) -> Result<()> {
        self.with_row(&key, &value, |key, value| self.table.put(key, value))
    }

    /// Gives `key` the value that `change` makes of its present one, and returns that. In both
    /// places `None` means that the key is absent. After a conflict, `change` is called again.
    pub fn update(
        &self,
        key: impl AsKey<K>,
        mut change: impl FnMut(Option<V::Item>) -> Option<V::Item>,
    ) -> Result<Option<V::Item>> {
        self.table.0.serially(|tx| tx.with_mut(self).update_by_ref(&key, &mut change))
    }
}

/// Each query holds a snapshot.
impl<K: Key, V: Value> Typed<SpatialTable, K, V> {
    /// Sets the place and the value of `key`.
    pub fn put_at(
        &self,
        key: impl AsKey<K>,
        place: impl Into<Geometry>,
        value: impl AsValue<V>,
    ) -> Result<()> {
        self.with_row(&key, &value, |key, value| self.table.put_at(key, place, value))
    }

    /// Sets the value of `key`, and leaves it with no place.
    pub fn put_unplaced(&self, key: impl AsKey<K>, value: impl AsValue<V>) -> Result<()> {
        self.with_row(&key, &value, |key, value| self.table.put_unplaced(key, value))
    }

    /// The place of `key`, if it is there and has one.
    pub fn place(&self, key: impl AsKey<K>) -> Result<Option<Geometry>> {
        self.now().with(self).place(key)
    }

    /// The rows that meet the closed box from `min` to `max`.
    pub fn window(&self, min: impl AsRef<[f64]>, max: impl AsRef<[f64]>) -> TypedSearch<K, V> {
        self.decoding(self.table.window(min, max))
    }

    /// The rows that have a point in common with `area`.
    pub fn intersecting(&self, area: impl Into<Geometry>) -> TypedSearch<K, V> {
        self.decoding(self.table.intersecting(area))
    }

    /// The rows, nearest to `point` first.
    pub fn nearest(&self, point: impl Into<Geometry>) -> TypedSearch<K, V> {
        self.decoding(self.table.nearest(point))
    }

    /// The rows at most `radius` from `point`, nearest first.
    pub fn within_radius(&self, point: impl Into<Geometry>, radius: f64) -> TypedSearch<K, V> {
        self.decoding(self.table.within_radius(point, radius))
    }

    /// The table as it is now, and from then on the commits by which a row enters `area`, changes in it or leaves it.
    pub fn watch_window(
        &self,
        area: impl Into<Geometry>,
    ) -> Result<(Snapshot, Subscription<K, V>)> {
        self.table.handle.watch(self.table.interest_in(area.into())?)
    }
}

/// Each query holds a snapshot.
impl<K: Key, V: Value> Typed<MovingTable, K, V> {
    /// Sets the report and the value of `key`, unless it has a later report.
    pub fn report(
        &self,
        key: impl AsKey<K>,
        report: &Report,
        value: impl AsValue<V>,
    ) -> Result<Reported> {
        self.with_row(&key, &value, |key, value| self.table.report(key, report, value))
    }

    /// The point where `key` is at `time`.
    pub fn position_at(&self, key: impl AsKey<K>, time: f64) -> Result<Option<Geometry>> {
        self.now().with(self).position_at(key, time)
    }

    /// The objects that are in the closed box `area` at `time`.
    pub fn window_at(&self, area: impl Into<Geometry>, time: f64) -> TypedSearch<K, V> {
        self.decoding(self.table.window_at(area, time))
    }

    /// The objects that are in the closed box `area` at any of `times`.
    pub fn window_during(
        &self,
        area: impl Into<Geometry>,
        times: RangeInclusive<f64>,
    ) -> TypedSearch<K, V> {
        self.decoding(self.table.window_during(area, times))
    }

    /// The objects, nearest to `point` at `time` first.
    pub fn nearest_at(&self, point: impl Into<Geometry>, time: f64) -> TypedSearch<K, V> {
        self.decoding(self.table.nearest_at(point, time))
    }

    /// The objects that are at most `radius` from `point` at `time`, nearest first.
    pub fn within_radius_at(
        &self,
        point: impl Into<Geometry>,
        radius: f64,
        time: f64,
    ) -> TypedSearch<K, V> {
        self.decoding(self.table.within_radius_at(point, radius, time))
    }

    /// Removes the objects whose last report is from before `time`, as [`MovingTable::expire`] does.
    pub fn expire(&self, time: f64) -> Result<u64> {
        self.table.expire(time)
    }
}
