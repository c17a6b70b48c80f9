//! Reading a typed table in a snapshot or a transaction.

use std::ops::RangeInclusive;

use super::decoded::decode_found;
use super::{Decoded, Typed};
use crate::api::owned::Finding;
use crate::encoding::with_buffers;
use crate::key_range::Span;
use crate::{
    AnyTable, AsKey, Found, Geometry, Key, MovingTable, Prefix, Report, Result, Row, Rows,
    SpatialTable, Transaction, TypedRange, Value, View,
};

/// A [typed table](Typed) in a snapshot or a transaction, which `A` borrows. The methods are those of
/// [`View`] and of [`Transaction`], less the argument for the table.
#[derive(Debug)]
pub struct With<'t, A, T, K, V> {
    pub(super) access: A,
    pub(super) typed: &'t Typed<T, K, V>,
}

impl<A: Copy, T, K, V> Clone for With<'_, A, T, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A: Copy, T, K, V> Copy for With<'_, A, T, K, V> {}

impl View {
    /// A typed table as this view sees it.
    #[inline]
    pub fn with<'t, T, K, V>(&'t self, table: &'t Typed<T, K, V>) -> With<'t, &'t Self, T, K, V> {
        With { access: self, typed: table }
    }
}

/// `&View` or `&mut Transaction`. No other crate can implement this.
pub trait Reads<'t>: Sealed<'t> {}

impl<'t, A: Sealed<'t>> Reads<'t> for A {}

pub trait Sealed<'t> {
    #[doc(hidden)]
    fn view(&self) -> &View;

    #[doc(hidden)]
    fn into_view(self) -> &'t View;
}

impl<'t> Sealed<'t> for &'t View {
    #[inline]
    fn view(&self) -> &View {
        self
    }

    fn into_view(self) -> &'t View {
        self
    }
}

impl<'t> Sealed<'t> for &'t mut Transaction {
    #[inline]
    fn view(&self) -> &View {
        self
    }

    fn into_view(self) -> &'t View {
        self
    }
}

/// Runs `work` on the bytes of `key`.
#[inline]
pub(super) fn with_key<K, R>(
    key: &impl AsKey<K>,
    work: impl FnOnce(&[u8], &mut Vec<u8>) -> R,
) -> R {
    with_buffers(|bytes, value| {
        key.write_key(true, bytes);
        work(bytes, value)
    })
}

impl<T: AnyTable, K: Key, V: Value> Typed<T, K, V> {
    /// Decodes the value that `get_into` finds for the bytes of `key`.
    #[inline]
    pub(super) fn read(
        &self,
        key: &impl AsKey<K>,
        get_into: impl FnOnce(&[u8], &mut Vec<u8>) -> Result<bool>,
    ) -> Result<Option<V::Item>> {
        with_key(key, |key, value| {
            get_into(key, value)?.then(|| self.state().decode_value::<K, V>(key, value)).transpose()
        })
    }
}

impl<'t, A: Reads<'t>, T: AnyTable, K: Key, V: Value> With<'t, A, T, K, V> {
    /// The value of `key`. On a snapshot, a cached value of a fixed size takes no allocation.
    #[inline]
    pub fn get(&self, key: impl AsKey<K>) -> Result<Option<V::Item>> {
        self.typed
            .read(&key, |key, value| self.access.view().get_into(&self.typed.table, key, value))
    }

    /// Whether `key` is there.
    pub fn contains_key(&self, key: impl AsKey<K>) -> Result<bool> {
        with_key(&key, |key, _| self.access.view().contains_key(&self.typed.table, key))
    }

    /// The row with the least key.
    pub fn first(&self) -> Result<Option<(K, V::Item)>> {
        self.decode(self.access.view().first(&self.typed.table)?.as_ref())
    }

    /// The row with the greatest key.
    pub fn last(&self) -> Result<Option<(K, V::Item)>> {
        self.decode(self.access.view().last(&self.typed.table)?.as_ref())
    }

    /// How many rows the table has.
    pub fn len(&self) -> Result<u64> {
        self.count(..)
    }

    /// Whether it has no row.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.len()? == 0)
    }

    /// How many rows have keys in `range`.
    pub fn count(&self, range: impl TypedRange<K>) -> Result<u64> {
        self.access.view().reader().count(self.typed.state(), range.keys_in_range())
    }

    /// The rows whose keys are in `range`; `..` for all of them.
    pub fn range(self, range: impl TypedRange<K>) -> Decoded<Rows<'t>, K, V> {
        self.rows(range.keys_in_range())
    }

    /// The rows whose keys begin with `prefix`.
    pub fn prefix(self, prefix: impl Prefix<K>) -> Decoded<Rows<'t>, K, V> {
        self.rows(prefix.keys_with_prefix())
    }

    fn rows(self, span: Span) -> Decoded<Rows<'t>, K, V> {
        let table = self.typed.state();
        Decoded::new(Rows::new(self.access.into_view().reader(), table, span), table)
    }

    pub(super) fn decode(&self, row: Option<&Row>) -> Result<Option<(K, V::Item)>> {
        row.map(|row| self.typed.state().decode_row::<K, V>(&row.key, &row.value)).transpose()
    }

    fn search<I: Iterator<Item = Result<F>>, F: Finding>(
        self,
        query: impl FnOnce(&'t View, &'t T) -> I,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        let table = self.typed.state();
        let findings = query(self.access.into_view(), &self.typed.table);
        findings.map(|finding| decode_found::<K, V>(table, finding?.with_value()))
    }
}

impl<'t, A: Reads<'t>, K: Key, V: Value> With<'t, A, SpatialTable, K, V> {
    /// The place of `key`, if it is there and has one.
    pub fn place(&self, key: impl AsKey<K>) -> Result<Option<Geometry>> {
        with_key(&key, |key, _| self.access.view().reader().read_columns(self.typed.state(), key))
    }

    /// The rows that meet the closed box from `min` to `max`.
    pub fn window(
        self,
        min: impl AsRef<[f64]>,
        max: impl AsRef<[f64]>,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.intersecting(Geometry::rect(min, max))
    }

    /// The rows that have a point in common with `area`.
    pub fn intersecting(
        self,
        area: impl Into<Geometry>,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.search(|view, table| view.intersecting(table, area))
    }

    /// The rows that lie wholly inside `area`.
    pub fn within(
        self,
        area: impl Into<Geometry>,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.search(|view, table| view.within(table, area))
    }

    /// The rows that have all of `area` inside them.
    pub fn containing(
        self,
        area: impl Into<Geometry>,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.search(|view, table| view.containing(table, area))
    }

    /// The rows, nearest to `point` first.
    pub fn nearest(
        self,
        point: impl Into<Geometry>,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.within_radius(point, f64::INFINITY)
    }

    /// The rows at most `radius` from `point`, nearest first.
    pub fn within_radius(
        self,
        point: impl Into<Geometry>,
        radius: f64,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.search(move |view, table| view.within_radius(table, point, radius))
    }

    /// The keys of each pair of a row of this table and a row of `right` that intersect.
    pub fn join<R: Key, W: Value>(
        self,
        right: &'t Typed<SpatialTable, R, W>,
    ) -> impl Iterator<Item = Result<(K, R)>> {
        let left = self.typed;
        self.access.into_view().join(&left.table, &right.table).map(|pair| {
            let (of_left, of_right) = pair?;
            Ok((left.state().decode_key(of_left.key())?, right.state().decode_key(of_right.key())?))
        })
    }
}

impl<'t, A: Reads<'t>, K: Key, V: Value> With<'t, A, MovingTable, K, V> {
    /// The last report of the object `key`.
    pub fn last_report(&self, key: impl AsKey<K>) -> Result<Option<Report>> {
        with_key(&key, |key, _| self.access.view().last_report(&self.typed.table, key))
    }

    /// The point where the object `key` is at `time`.
    pub fn position_at(&self, key: impl AsKey<K>, time: f64) -> Result<Option<Geometry>> {
        with_key(&key, |key, _| self.access.view().position_at(&self.typed.table, key, time))
    }

    /// The objects that are in the closed box `area` at `time`.
    pub fn window_at(
        self,
        area: impl Into<Geometry>,
        time: f64,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.window_during(area, time..=time)
    }

    /// The objects that are in the closed box `area` at any of `times`.
    pub fn window_during(
        self,
        area: impl Into<Geometry>,
        times: RangeInclusive<f64>,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.search(|view, table| view.window_during(table, area, times))
    }

    /// The objects, nearest to `point` at `time` first.
    pub fn nearest_at(
        self,
        point: impl Into<Geometry>,
        time: f64,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.within_radius_at(point, f64::INFINITY, time)
    }

    /// The objects that are at most `radius` from `point` at `time`, nearest first.
    pub fn within_radius_at(
        self,
        point: impl Into<Geometry>,
        radius: f64,
        time: f64,
    ) -> impl Iterator<Item = Result<Found<K, V::Item>>> {
        self.search(move |view, table| view.within_radius_at(table, point, radius, time))
    }
}
