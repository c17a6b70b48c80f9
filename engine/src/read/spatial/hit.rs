//! A row that a spatial query found.

use std::fmt;

use smallvec::SmallVec;

use crate::table::sealed::Handle;
use crate::{Geometry, Result, View};

/// A row that a spatial query found. Its value is read only if asked for.
#[derive(Clone)]
pub struct Hit<'v> {
    pub(super) view: &'v View,
    pub(super) table: &'v Handle,
    pub(super) key: SmallVec<[u8; 24]>,
    pub(super) geometry: Geometry,
}

impl Hit<'_> {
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
        let mut value = Vec::new();
        self.value_into(&mut value).map(|()| value)
    }

    /// Replaces the content of `value` with the row's value.
    pub fn value_into(&self, value: &mut Vec<u8>) -> Result<()> {
        if self.view.get_into(self.table, self.key(), value)? { Ok(()) } else { self.has_no_row() }
    }

    /// Replaces a place from the index by the row's own, if they differ.
    #[inline]
    pub(super) fn make_exact(&mut self) -> Result<()> {
        if self.table.state.space.is_some_and(|space| space.is_inexact(&self.geometry)) {
            let place = self.view.row(self.table, self.key())?.and_then(|row| row.geometry);
            self.geometry = place.map_or_else(|| self.has_no_row(), Ok)?;
        }
        Ok(())
    }

    #[cold]
    fn has_no_row<T>(&self) -> Result<T> {
        let (table, trees) = self.view.resolve(self.table)?;
        let root = trees.map(|trees| trees.rows.root).unwrap_or_default();
        table.blame(Err(self
            .view
            .store()
            .pool()
            .damaged(root, "the index has a place with no row")))
    }
}

impl fmt::Debug for Hit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hit").field("key", &self.key).field("geometry", &self.geometry).finish()
    }
}
