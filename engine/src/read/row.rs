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
    /// The place, if it has one.
    pub geometry: Option<Geometry>,
}

/// A row that is lent until its iterator moves on.
#[derive(Clone, Copy, Debug)]
pub struct RowRef<'a> {
    key: &'a [u8],
    stored: &'a [u8],
    place_bytes: u8,
    is_box: bool,
}

impl<'a> RowRef<'a> {
    #[inline]
    pub(crate) fn new(key: &'a [u8], stored: &'a [u8], place_bytes: usize, is_box: bool) -> Self {
        Self { key, stored, place_bytes: place_bytes as u8, is_box }
    }

    /// The place and the value, as the table stores them.
    pub(crate) fn stored(&self) -> &'a [u8] {
        self.stored
    }

    /// The key.
    #[inline]
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> &'a [u8] {
        &self.stored[self.place_bytes.into()..]
    }

    /// The place, if it has one.
    pub fn geometry(&self) -> Option<Geometry> {
        (self.place_bytes > 1)
            .then(|| Geometry::decode(&self.stored[1..self.place_bytes.into()], self.is_box))
    }

    /// A copy that can be kept.
    pub fn to_row(&self) -> Row {
        Row { key: self.key.to_vec(), value: self.value().to_vec(), geometry: self.geometry() }
    }
}
