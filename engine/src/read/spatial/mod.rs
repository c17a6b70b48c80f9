//! The spatial queries of [`View`]: windows, nearest neighbours and joins.

mod batch;
mod distance;
mod distance_queue;
mod hit;
mod index_reader;
mod join;
mod moving_window;
mod nearest;
mod window;

pub use hit::{Hit, HitRef};
pub use join::Pairs;
pub use moving_window::{Sighting, Sightings};
pub use nearest::{Neighbour, Neighbours};
pub use window::Hits;

use super::View;
use crate::geometry::Relation;
use crate::{Geometry, SpatialTable};

/// Each query sees the rows that have a place. A query that is not valid gives an error as its first
/// item. In a query's box, −∞ as a minimum or ∞ as a maximum leaves that side open.
impl View {
    /// The rows that meet the closed box from `min` to `max`: [`View::intersecting`], by corners.
    ///
    /// ```
    /// let db = buddydb::Options::new().in_memory()?;
    /// let cells = db.create_spatial_table("cells", buddydb::Space::planar(2))?;
    /// cells.put_at("a", [1.0, 5.0], "")?;
    /// cells.put_at("b", [2.0, 5.0], "")?;
    ///
    /// // Open sides make a partial match.
    /// let now = db.snapshot();
    /// let mut where_x_is_2 = now.window(&cells, [2.0, f64::NEG_INFINITY], [2.0, f64::INFINITY]);
    /// assert_eq!(where_x_is_2.next().unwrap()?.key(), b"b");
    /// # Ok::<(), buddydb::Error>(())
    /// ```
    pub fn window<'v>(
        &'v self,
        table: &'v SpatialTable,
        min: impl AsRef<[f64]>,
        max: impl AsRef<[f64]>,
    ) -> Hits<'v> {
        self.intersecting(table, Geometry::rect(min, max))
    }

    /// The rows on `point`: points exactly there, and boxes that hold it.
    pub fn at<'v>(&'v self, table: &'v SpatialTable, point: impl Into<Geometry>) -> Hits<'v> {
        self.intersecting(table, point)
    }

    /// The rows that have a point in common with `area`, be it only on an edge.
    pub fn intersecting<'v>(
        &'v self,
        table: &'v SpatialTable,
        area: impl Into<Geometry>,
    ) -> Hits<'v> {
        Hits::new(self, table, Relation::Intersects, area.into())
    }

    /// The rows that lie wholly inside `area`.
    pub fn within<'v>(&'v self, table: &'v SpatialTable, area: impl Into<Geometry>) -> Hits<'v> {
        Hits::new(self, table, Relation::Within, area.into())
    }

    /// The rows that have all of `area` inside them.
    pub fn containing<'v>(
        &'v self,
        table: &'v SpatialTable,
        area: impl Into<Geometry>,
    ) -> Hits<'v> {
        Hits::new(self, table, Relation::Contains, area.into())
    }

    /// The rows, nearest to `point` first. It reads only as far as it is asked to go. The distance
    /// to a box is that to its nearest point, and so 0 from inside it.
    ///
    /// ```
    /// let db = buddydb::Options::new().in_memory()?;
    /// let towns = db.create_spatial_table("towns", buddydb::Space::lon_lat())?;
    /// towns.put_at("Potsdam", [13.06, 52.39], "")?;
    /// towns.put_at("Hamburg", [9.99, 53.55], "")?;
    ///
    /// let now = db.snapshot();
    /// let nearest = now.nearest(&towns, [13.40, 52.52]).next().unwrap()?;
    /// assert_eq!((nearest.key(), (nearest.distance() / 1000.0).round()), (&b"Potsdam"[..], 27.0));
    /// assert_eq!(now.within_radius(&towns, [13.40, 52.52], 100_000.0).total()?, 1);
    /// # Ok::<(), buddydb::Error>(())
    /// ```
    pub fn nearest<'v>(
        &'v self,
        table: &'v SpatialTable,
        point: impl Into<Geometry>,
    ) -> Neighbours<'v> {
        self.within_radius(table, point, f64::INFINITY)
    }

    /// The rows at most `radius` from `point`, nearest first.
    pub fn within_radius<'v>(
        &'v self,
        table: &'v SpatialTable,
        point: impl Into<Geometry>,
        radius: f64,
    ) -> Neighbours<'v> {
        Neighbours::new(self, &table.handle, point.into(), None, radius)
    }

    /// The pairs of a row of `left` and a row of `right` that intersect. The two tables, which may
    /// be one, have the same axes.
    ///
    /// ```
    /// use buddydb::{Geometry, Space};
    ///
    /// let db = buddydb::Options::new().in_memory()?;
    /// let wells = db.create_spatial_table("wells", Space::planar(2))?;
    /// let farms = db.create_spatial_table("farms", Space::planar(2).boxes())?;
    /// wells.put_at("w1", [1.0, 1.0], "")?;
    /// farms.put_at("Oakley", Geometry::rect([0.0, 0.0], [4.0, 3.0]), "")?;
    ///
    /// let now = db.snapshot();
    /// let (well, farm) = now.join(&wells, &farms).next().unwrap()?;
    /// assert_eq!((well.key(), farm.key()), (&b"w1"[..], &b"Oakley"[..]));
    /// # Ok::<(), buddydb::Error>(())
    /// ```
    pub fn join<'v>(&'v self, left: &'v SpatialTable, right: &'v SpatialTable) -> Pairs<'v> {
        Pairs::new(self, left, right)
    }
}

/// A query's state, or else the error that it has still to report. With neither, it is over.
type QueryState<T> = Result<T, Option<crate::Error>>;

/// Takes one step of a query, which ends it unless the step yields something.
#[inline]
fn advance<S, T>(
    query: &mut QueryState<S>,
    step: impl FnOnce(&mut S) -> crate::Result<Option<T>>,
) -> Option<crate::Result<T>> {
    let outcome = match query {
        Ok(state) => step(state).transpose(),
        Err(error) => error.take().map(Err),
    };
    if !matches!(outcome, Some(Ok(_))) {
        *query = Err(None);
    }
    outcome
}

/// Counts what `step` yields. [`Iterator::count`] would count an error too.
#[inline]
fn total(mut step: impl FnMut() -> Option<crate::Result<()>>) -> crate::Result<u64> {
    let mut total = 0;
    while step().transpose()?.is_some() {
        total += 1;
    }
    Ok(total)
}
