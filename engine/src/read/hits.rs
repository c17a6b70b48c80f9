//! Iterating over the rows in a window.

use std::fmt;
use std::iter::FusedIterator;

use buddydb_access::{Tree, Window};
use smallvec::SmallVec;

use super::{Span, View};
use crate::error::Stored;
use crate::geometry::Extent;
use crate::spill::Look;
use crate::{Error, Geometry, Result, SpatialTable};

/// A row that a spatial query found. Its value is read only if asked for.
#[derive(Clone)]
pub struct Hit<'v> {
    view: &'v View,
    table: &'v SpatialTable,
    key: SmallVec<[u8; 24]>,
    geometry: Geometry,
}

impl Hit<'_> {
    /// The row's key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The row's place.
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
        if self.view.get_into(self.table, self.key(), value)? {
            return Ok(());
        }
        let table = &self.table.handle.state;
        let root = table.trees_at(self.view.stamp())?.rows.root;
        table.blame(Err(self.view.store().pool().damaged(root, "a point has no row")))
    }
}

impl fmt::Debug for Hit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hit").field("key", &self.key).field("geometry", &self.geometry).finish()
    }
}

/// The rows in a window, each once, in no particular order. After an error it ends.
///
/// As an [`Iterator`] it copies each hit; [`Hits::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Hits<'v> {
    batch: Batch<'v>,
    /// How many of the batch have been returned.
    taken: usize,
    search: Result<Search, Option<Error>>,
}

/// The hits of one leaf. Their memory serves again for the next.
struct Batch<'v> {
    view: &'v View,
    table: &'v SpatialTable,
    hits: Vec<Hit<'v>>,
    count: usize,
}

struct Search {
    points: Option<Tree>,
    boxes: SmallVec<[Extent; 1]>,
    boxes_begun: usize,
    window: Option<Window>,
    /// What is left to look at of the transaction's own writes, if it has any in the table.
    own_writes: Option<Span>,
}

impl<'v> Hits<'v> {
    pub(super) fn new(view: &'v View, table: &'v SpatialTable, min: &[f64], max: &[f64]) -> Self {
        let begin = || {
            let (trees, boxes) = (view.trees(&table.handle)?, table.space.boxes(min, max)?);
            if let Some(trees) = trees {
                view.with_intent(|intent| {
                    boxes.iter().for_each(|extent| intent.reads.add_window(trees, extent.clone()))
                });
            }
            let own_writes = view.has_written(&table.handle.state).then(Span::default);
            Ok(Search {
                points: trees.and_then(|trees| trees.points),
                boxes,
                boxes_begun: 0,
                window: None,
                own_writes,
            })
        };
        Self {
            batch: Batch { view, table, hits: Vec::new(), count: 0 },
            taken: 0,
            search: begin().map_err(Some),
        }
    }

    /// The next hit, lent.
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<&Hit<'v>>> {
        while self.taken == self.batch.count {
            if let Err(error) = self.refill() {
                return error.map(Err);
            }
        }
        self.taken += 1;
        Some(Ok(&self.batch.hits[self.taken - 1]))
    }

    /// Fails with no error at the end.
    fn refill(&mut self) -> Result<(), Option<Error>> {
        (self.taken, self.batch.count) = (0, 0);
        let search = self.search.as_mut().map_err(Option::take)?;
        let table = &self.batch.table.handle.state;
        match table.blame(search.fill(&mut self.batch)) {
            Ok(true) => Ok(()),
            outcome => {
                (self.search, self.batch.count) = (Err(None), 0);
                Err(outcome.err())
            }
        }
    }
}

impl<'v> Batch<'v> {
    #[inline]
    fn push(&mut self, key: &[u8], point: impl ExactSizeIterator<Item = f64>) {
        if self.count == self.hits.len() {
            self.grow();
        }
        let hit = &mut self.hits[self.count];
        if hit.key.len() != key.len() {
            hit.key.resize(key.len(), 0);
        }
        hit.key.copy_from_slice(key);
        hit.geometry.0.iter_mut().zip(point).for_each(|(own, at)| *own = at);
        self.count += 1;
    }

    fn grow(&mut self) {
        self.hits.reserve(64);
        let geometry = Geometry(SmallVec::from_elem(0.0, self.table.space.axes()));
        self.hits.push(Hit { view: self.view, table: self.table, key: SmallVec::new(), geometry });
    }

    fn drop_overwritten(&mut self) -> Stored<()> {
        let (table, mut row) = (self.table.handle.state.id, Vec::new());
        for index in (0..self.count).rev() {
            let written = self
                .view
                .with_intent(|intent| intent.writes.get(table, &self.hits[index].key, &mut row));
            if written.transpose()?.flatten().is_some() {
                self.count -= 1;
                self.hits.swap(index, self.count);
            }
        }
        Ok(())
    }
}

impl Search {
    /// Looks a little further, and says whether there was anywhere left to look.
    fn fill(&mut self, batch: &mut Batch<'_>) -> Stored<bool> {
        match (self.points, &mut self.window, self.boxes.get(self.boxes_begun)) {
            (Some(points), Some(window), _) => {
                if !Self::fill_from_leaf(points, window, batch)? {
                    self.window = None;
                } else if self.own_writes.is_some() {
                    batch.drop_overwritten()?;
                }
            }
            (Some(points), None, Some(extent)) => {
                self.window = Some(Window::new(points, extent.min.clone(), extent.max.clone()));
                self.boxes_begun += 1;
            }
            _ => return self.fill_from_own_write(batch),
        }
        Ok(true)
    }

    fn fill_from_leaf(points: Tree, window: &mut Window, batch: &mut Batch<'_>) -> Stored<bool> {
        let (store, stamp) = (batch.view.store(), batch.view.stamp());
        let mut too_new = Vec::new();
        let found_a_leaf = window.next_leaf(&store.forest, |hit| {
            if hit.record.stamp > stamp {
                let mut key = Vec::new();
                hit.key(&mut key);
                too_new.push(key);
            } else if !hit.record.ghost {
                batch.push(hit.name, hit.coordinates());
            }
        })?;
        for key in too_new {
            if store.versions.find(points.id, &key, stamp)?.is_some() {
                let (point, name) = key.split_at(size_of::<f64>() * batch.table.space.axes());
                batch.push(name, Geometry::decode(point).0.into_iter());
            }
        }
        Ok(found_a_leaf)
    }

    fn fill_from_own_write(&mut self, batch: &mut Batch<'_>) -> Stored<bool> {
        let (Some(rest), table) = (&mut self.own_writes, &batch.table.handle.state) else {
            return Ok(false);
        };
        let next = batch
            .view
            .with_intent(|intent| intent.writes.nearest(table.id, Some(Look::From(&rest.from))));
        let Some(write) = next.transpose()?.flatten() else { return Ok(false) };
        rest.start_after(&write.key);
        let place = write.row.map(|row| Geometry::decode(table.split_row(&row).0));
        if let Some(place) =
            place.filter(|place| self.boxes.iter().any(|extent| extent.holds(&place.0)))
        {
            batch.push(&write.key, place.0.into_iter());
        }
        Ok(true)
    }
}

impl<'v> Iterator for Hits<'v> {
    type Item = Result<Hit<'v>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.cloned())
    }
}

impl FusedIterator for Hits<'_> {}

impl fmt::Debug for Hits<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hits").field("table", self.batch.table).finish_non_exhaustive()
    }
}
