//! Iterators that hold their own snapshot, so that a function can return them.

use std::fmt;
use std::iter::FusedIterator;

use self_cell::self_cell;

use super::any_table::Handle;
use crate::key_range::Span;
use crate::{Geometry, Hit, Neighbour, Result, Row, RowRef, Rows, Sighting, Snapshot, View};

self_cell!(
    struct RowsCell {
        owner: (Snapshot, Handle),
        #[not_covariant]
        dependent: Rows,
    }
);

/// [`Rows`] with a snapshot of its own, which stays open until this is dropped.
///
/// ```
/// fn names(people: &buddydb::Table) -> impl Iterator<Item = buddydb::Result<Vec<u8>>> + use<> {
///     people.range(..).map(|row| Ok(row?.key))
/// }
///
/// let people = buddydb::Options::new().in_memory()?.create_table("people")?;
/// people.put("Ada", "")?;
/// for name in names(&people) {
///     people.delete(name?)?;
/// }
/// assert!(people.is_empty()?);
/// # Ok::<(), buddydb::Error>(())
/// ```
#[must_use = "iterators are lazy"]
pub struct OwnedRows(RowsCell);

impl OwnedRows {
    pub(super) fn new(now: Snapshot, table: &Handle, span: Span) -> Self {
        Self(RowsCell::new((now, table.clone()), |(now, table)| {
            Rows::new(now.reader(), &table.state, span)
        }))
    }

    /// The next row, lent.
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<RowRef<'_>>> {
        self.0.with_dependent_mut(|_, rows| rows.next_ref())
    }

    /// The next row from the back, lent.
    #[inline]
    pub fn next_back_ref(&mut self) -> Option<Result<RowRef<'_>>> {
        self.0.with_dependent_mut(|_, rows| rows.next_back_ref())
    }
}

impl Iterator for OwnedRows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.map(|row| row.to_row()))
    }
}

impl DoubleEndedIterator for OwnedRows {
    fn next_back(&mut self) -> Option<Self::Item> {
        Some(self.next_back_ref()?.map(|row| row.to_row()))
    }
}

impl FusedIterator for OwnedRows {}

impl fmt::Debug for OwnedRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OwnedRows").field(&self.0.borrow_owner().1).finish()
    }
}

/// A row that a spatial query found, with its value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Found<K = Vec<u8>, V = Vec<u8>> {
    /// The key.
    pub key: K,
    /// The value.
    pub value: V,
    /// The place. That of a moving object is where it is at the time asked about, or at `time`.
    pub geometry: Geometry,
    /// How far it is from the point of a nearest search; 0 in a window.
    pub distance: f64,
    /// In a window of moving objects: the first of the times asked about at which it is inside.
    pub time: Option<f64>,
}

/// What the spatial queries of a [`View`] yield.
pub(super) trait Finding {
    fn with_value(&self) -> Result<Found>;
}

impl Finding for Hit<'_> {
    fn with_value(&self) -> Result<Found> {
        let (key, geometry) = (self.key().to_vec(), self.geometry().clone());
        Ok(Found { key, value: self.value()?, geometry, distance: 0.0, time: None })
    }
}

impl Finding for Neighbour<'_> {
    fn with_value(&self) -> Result<Found> {
        Ok(Found { distance: self.distance(), ..Hit::with_value(self)? })
    }
}

impl Finding for Sighting<'_> {
    fn with_value(&self) -> Result<Found> {
        let (key, geometry, time) = (self.key().to_vec(), self.position(), Some(self.time()));
        Ok(Found { key, value: self.value()?, geometry, distance: 0.0, time })
    }
}

type Findings<'v> = Box<dyn Iterator<Item = Result<Found>> + Send + Sync + 'v>;

pub(super) fn findings<'v>(
    query: impl Iterator<Item = Result<impl Finding>> + Send + Sync + 'v,
) -> Findings<'v> {
    Box::new(query.map(|finding| finding?.with_value()))
}

/// Begins a query, over the table that it keeps.
type Query = Box<dyn Begin + Send + Sync>;

trait Begin {
    fn begin<'v>(&'v self, view: &'v View) -> Findings<'v>;
}

impl<T, F: for<'v> Fn(&'v View, &'v T) -> Findings<'v>> Begin for (T, F) {
    fn begin<'v>(&'v self, view: &'v View) -> Findings<'v> {
        self.1(view, &self.0)
    }
}

self_cell!(
    struct SearchCell {
        owner: (Snapshot, Query),
        #[not_covariant]
        dependent: Findings,
    }
);

/// A spatial query with a snapshot of its own, which stays open until this is dropped. It reads each row's
/// value, which the queries of a [`View`] do only if asked.
#[must_use = "iterators are lazy"]
pub struct OwnedSearch(SearchCell);

impl OwnedSearch {
    pub(super) fn new<T: Clone + Send + Sync + 'static>(
        now: Snapshot,
        table: &T,
        query: impl for<'v> Fn(&'v View, &'v T) -> Findings<'v> + Send + Sync + 'static,
    ) -> Self {
        Self(SearchCell::new((now, Box::new((table.clone(), query))), |(now, query)| {
            query.begin(now)
        }))
    }
}

impl Iterator for OwnedSearch {
    type Item = Result<Found>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.with_dependent_mut(|_, findings| findings.next())
    }
}

impl FusedIterator for OwnedSearch {}

impl fmt::Debug for OwnedSearch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedSearch").finish_non_exhaustive()
    }
}
