//! A row, owned or lent.

use crate::Geometry;

/// A key with its value and, in a spatial table, its place.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The key.
    pub key: Vec<u8>,
    /// The value.
    pub value: Vec<u8>,
    /// The place, if the table is spatial.
    pub geometry: Option<Geometry>,
}

/// A row that is lent until its iterator moves on.
#[derive(Clone, Copy, Debug)]
pub struct RowRef<'a> {
    pub(super) key: &'a [u8],
    pub(super) point: &'a [u8],
    pub(super) value: &'a [u8],
}

impl<'a> RowRef<'a> {
    /// The key.
    #[inline]
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> &'a [u8] {
        self.value
    }

    /// The place, if the table is spatial.
    pub fn geometry(&self) -> Option<Geometry> {
        (!self.point.is_empty()).then(|| Geometry::decode(self.point))
    }

    /// A copy that can be kept.
    pub fn to_row(&self) -> Row {
        Row { key: self.key.to_vec(), value: self.value.to_vec(), geometry: self.geometry() }
    }
}
