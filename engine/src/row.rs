//! A row as reads return it: owned, or borrowed from an iterator.

use std::fmt;

use crate::{Geometry, Report, Space};

/// A key with its value and, in a spatial table, its place.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The key.
    pub key: Vec<u8>,
    /// The value.
    pub value: Vec<u8>,
    /// The place, if it has one. That of a moving object is where it last reported.
    pub geometry: Option<Geometry>,
    /// The last report, if it is a moving object.
    pub report: Option<Report>,
}

/// A row that is lent until its iterator moves on.
#[derive(Clone, Copy)]
pub struct RowRef<'a> {
    key: &'a [u8],
    stored: &'a [u8],
    place_bytes: usize,
    space: Option<&'a Space>,
}

impl<'a> RowRef<'a> {
    #[inline]
    pub(crate) fn new(
        key: &'a [u8],
        stored: &'a [u8],
        place_bytes: usize,
        space: Option<&'a Space>,
    ) -> Self {
        Self { key, stored, place_bytes, space }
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
        &self.stored[self.place_bytes..]
    }

    /// The place, if it has one. That of a moving object is where it last reported.
    pub fn geometry(&self) -> Option<Geometry> {
        self.report().map(|report| report.position().into()).or_else(|| self.columns())
    }

    /// The last report, if it is a moving object.
    pub fn report(&self) -> Option<Report> {
        self.space.filter(|space| space.holds_tracks())?;
        self.columns().map(|stored| Report::of(stored.track()))
    }

    /// The numbers that the row begins with.
    pub(crate) fn columns(&self) -> Option<Geometry> {
        let space = self.space.filter(|_| self.place_bytes > 1)?;
        Some(Geometry::decode(&self.stored[1..self.place_bytes], space.holds_boxes()))
    }

    /// A copy that can be kept.
    pub fn to_row(&self) -> Row {
        let (key, value) = (self.key.to_vec(), self.value().to_vec());
        Row { key, value, geometry: self.geometry(), report: self.report() }
    }
}

impl fmt::Debug for RowRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_row().fmt(f)
    }
}
