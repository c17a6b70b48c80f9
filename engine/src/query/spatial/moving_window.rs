//! Window queries on moving objects: iterating over those that are in a box at some time.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use buddydb_access::{Interval, Window};

use super::batch::Batch;
use super::index_reader::{Index, IndexReader};
use super::reading::Reading;
use super::{Hit, QueryState, advance, total};
use crate::catalog::TableState;
use crate::geometry::Sweep;
use crate::key_range::Span;
use crate::query::ReadView;
use crate::txn::Area;
use crate::{Geometry, Report, Result, Space};

/// A moving object that a query found. Its value is read only if asked for.
#[derive(Clone)]
pub struct Sighting<'v> {
    /// With the object's stored columns for a geometry.
    hit: Hit<'v>,
    space: Space,
    time: f64,
}

impl Sighting<'_> {
    /// The object's key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        self.hit.key()
    }

    /// The first of the times asked about at which it is in the box.
    #[inline]
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The point where it is then. Where it enters the box, rounding may put that just outside.
    #[inline]
    pub fn position(&self) -> Geometry {
        self.space.position_at(self.hit.geometry.track(), self.time)
    }

    /// Its last report.
    pub fn report(&self) -> Report {
        Report::of(self.hit.geometry.track())
    }

    /// Reads its value.
    pub fn value(&self) -> Result<Vec<u8>> {
        self.hit.value()
    }

    /// Replaces the content of `value` with its value.
    pub fn value_into(&self, value: &mut Vec<u8>) -> Result<()> {
        self.hit.value_into(value)
    }
}

/// The objects that a query about a box found, each once, in no particular order. After an error it ends.
///
/// As an [`Iterator`] it copies each; [`Sightings::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Sightings<'v>(QueryState<Search<'v>>);

struct Search<'v> {
    reader: IndexReader<'v>,
    sweep: Sweep,
    trees_begun: usize,
    window: Option<(Index<'v>, Window)>,
    reading: Reading<'v>,
    batch: Batch,
    /// What is left to look at of the transaction's own writes.
    own_writes: Span,
    current: Sighting<'v>,
}

impl<'v> Sightings<'v> {
    pub(crate) fn new(
        view: ReadView<'v>,
        table: &'v Arc<TableState>,
        area: Geometry,
        times: Interval,
    ) -> Self {
        let begin = || {
            let reader = IndexReader::new(view, table)?;
            let (space, sweep) = (reader.space, Sweep::new(reader.space, &area, times)?);
            let reading = reader.begin_read(|| [Area::Swept(sweep.clone())].into());

            let (batch, own_writes) = Default::default();
            let current = Sighting { hit: reader.blank_hit(), space, time: times.0 };
            Ok(Search {
                reader,
                sweep,
                trees_begun: 0,
                window: None,
                reading,
                batch,
                own_writes,
                current,
            })
        };
        Self(begin().map_err(Some))
    }

    /// The next object, lent.
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<&Sighting<'v>>> {
        let step = advance(&mut self.0, |search| Ok(search.advance()?.then_some(())))?;
        step.map(|()| self.0.as_ref().ok().map(|search| &search.current)).transpose()
    }

    /// How many objects are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        total(|| Some(self.next_ref()?.map(drop)))
    }

    /// How many pages of the indexes the query reads from start to end.
    pub(crate) fn count_pages(self) -> Result<u64> {
        match self.0 {
            Ok(search) => search.reader.count_pages(&search.sweep),
            Err(error) => error.map_or(Ok(0), Err),
        }
    }
}

impl Search<'_> {
    /// Moves to the next object, and says whether there is one.
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        let has_found = self.find()?;
        match has_found {
            true => self.reading.add_hit(self.current.key()),
            false => self.reading.complete(),
        }
        Ok(has_found)
    }

    #[inline]
    fn find(&mut self) -> Result<bool> {
        while self.batch.try_fast_step() || self.step_in_indexes()? {
            self.current.hit.assign(self.batch.key(), self.batch.columns().iter().copied());
            if self.sweep.exact_instant().is_some() || self.time_entry() {
                return Ok(true);
            }
        }
        while let Some(own) = self.reader.next_own_write(&mut self.own_writes)? {
            self.current.hit = own;
            if self.time_entry() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Says whether the current object enters the box, and notes when.
    fn time_entry(&mut self) -> bool {
        let entry = self.sweep.entry_time(self.current.hit.geometry.track());
        entry.inspect(|time| self.current.time = *time).is_some()
    }

    /// Moves the batch to the next object that an index finds, and says whether there is one.
    fn step_in_indexes(&mut self) -> Result<bool> {
        loop {
            if let Some(window) = &mut self.window
                && self.batch.next(&self.reader, window, &self.sweep)?
            {
                return Ok(true);
            }
            let Some(index) = self.reader.indexes().nth(self.trees_begun) else { return Ok(false) };
            self.window = Some((index, Window::new(index.tree)));
            self.trees_begun += 1;
        }
    }
}

impl<'v> Iterator for Sightings<'v> {
    type Item = Result<Sighting<'v>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.cloned())
    }
}

impl FusedIterator for Sightings<'_> {}

impl fmt::Debug for Sighting<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sighting")
            .field("key", &self.key())
            .field("time", &self.time)
            .field("position", &self.position())
            .finish()
    }
}

impl fmt::Debug for Sightings<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sightings").finish_non_exhaustive()
    }
}
