//! A row that a spatial query found: owned, or borrowed from the iterator.

use std::fmt;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::catalog::TableState;
use crate::query::ReadView;
use crate::{Geometry, Result};

/// A row that a spatial query found. Its value is read only if asked for.
#[derive(Clone)]
pub struct Hit<'v> {
    pub(super) view: ReadView<'v>,
    pub(super) table: &'v Arc<TableState>,
    pub(super) key: SmallVec<[u8; 24]>,
    pub(super) geometry: Geometry,
}

/// A [`Hit`] that is lent until its iterator moves on.
#[derive(Clone, Copy)]
pub struct HitRef<'a, 'v> {
    pub(super) view: ReadView<'v>,
    pub(super) table: &'v Arc<TableState>,
    pub(super) key: &'a [u8],
    pub(super) min: &'a [f64],
    pub(super) max: &'a [f64],
}

impl<'v> Hit<'v> {
    /// The row's key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The row's place. That of a moving object is where it is at the time asked about.
    #[inline]
    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// Reads the row's value.
    pub fn value(&self) -> Result<Vec<u8>> {
        self.as_hit_ref().value()
    }

    /// Replaces the content of `value` with the row's value.
    pub fn value_into(&self, value: &mut Vec<u8>) -> Result<()> {
        self.as_hit_ref().value_into(value)
    }

    #[inline(always)]
    pub(super) fn as_hit_ref(&self) -> HitRef<'_, 'v> {
        let Self { view, table, key, geometry } = self;
        HitRef { view: *view, table, key, min: geometry.min(), max: geometry.max() }
    }

    /// Becomes another row of the same table, in the memory that it has.
    #[inline(always)]
    pub(super) fn assign(&mut self, key: &[u8], columns: impl Iterator<Item = f64>) {
        if self.key.len() != key.len() {
            self.key.resize(key.len(), 0);
        }
        self.key.copy_from_slice(key);
        self.geometry.columns.iter_mut().zip(columns).for_each(|(own, at)| *own = at);
    }

    /// Replaces a place from the index by the row's own, if they differ.
    #[inline]
    pub(super) fn make_exact(&mut self) -> Result<()> {
        if self.table.space.is_some_and(|space| space.is_inexact(&self.geometry)) {
            let place = self.view.read_columns(self.table, self.key())?;
            self.geometry = place.map_or_else(|| self.as_hit_ref().has_no_row(), Ok)?;
        }
        Ok(())
    }
}

impl<'a, 'v> HitRef<'a, 'v> {
    /// The row's key.
    #[inline]
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// The least coordinate of the row's place on each axis: for a point, the point.
    #[inline]
    pub fn min(&self) -> &'a [f64] {
        self.min
    }

    /// The greatest coordinate on each axis: for a point, the point.
    #[inline]
    pub fn max(&self) -> &'a [f64] {
        self.max
    }

    /// A copy of the row's place.
    pub fn geometry(&self) -> Geometry {
        if self.min == self.max { self.min.into() } else { Geometry::rect(self.min, self.max) }
    }

    /// Reads the row's value.
    pub fn value(&self) -> Result<Vec<u8>> {
        let mut value = Vec::new();
        self.value_into(&mut value).map(|()| value)
    }

    /// Replaces the content of `value` with the row's value.
    pub fn value_into(&self, value: &mut Vec<u8>) -> Result<()> {
        if self.view.get_into(self.table, self.key, value)? { Ok(()) } else { self.has_no_row() }
    }

    /// A copy that can be kept.
    pub fn to_hit(&self) -> Hit<'v> {
        let key = SmallVec::from_slice(self.key);
        Hit { view: self.view, table: self.table, key, geometry: self.geometry() }
    }

    #[cold]
    fn has_no_row<T>(&self) -> Result<T> {
        let (table, trees) = self.view.resolve(self.table)?;
        let root = trees.map(|trees| trees.rows.root).unwrap_or_default();
        table.with_context(Err(self
            .view
            .store()
            .pool()
            .damaged(root, "the index has a place with no row")))
    }
}

impl fmt::Debug for Hit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_hit_ref().fmt(f)
    }
}

impl fmt::Debug for HitRef<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hit").field("key", &self.key).field("geometry", &self.geometry()).finish()
    }
}
