//! [`Snapshot`], and [`View`]: the reads that snapshots and transactions share.

use std::fmt;
use std::ops::{Deref, RangeInclusive};

use super::any_table::Handle;
use crate::geometry::{Relation, check_time};
use crate::key_range::{Direction, Span};
use crate::lifecycle::Opened;
use crate::open_view::OpenView;
use crate::query::ReadView;
use crate::{
    AnyTable, Cursor, Database, Error, Geometry, Hits, KeyRange, MovingTable, Neighbours,
    OwnedRows, Pairs, Report, Result, Row, Rows, Sightings, SpatialTable, Table, TableInfo,
    TableKind,
};

/// The database as it was at one moment. It can be sent to other threads, and shared among them.
///
/// It blocks nobody, but while it is open the versions that it sees are kept, on disk if need be.
#[derive(Debug)]
#[must_use]
pub struct Snapshot(pub(crate) View);

impl Snapshot {
    /// [`View::range`], as an iterator that keeps this snapshot.
    pub fn into_range(self, table: &impl AnyTable, range: impl KeyRange) -> OwnedRows {
        OwnedRows::new(self, table.handle(), range.into_span())
    }

    /// [`View::prefix`], as an iterator that keeps this snapshot.
    pub fn into_prefix(self, table: &impl AnyTable, prefix: impl AsRef<[u8]>) -> OwnedRows {
        OwnedRows::new(self, table.handle(), Span::prefix(prefix.as_ref()))
    }
}

impl Deref for Snapshot {
    type Target = View;

    #[inline]
    fn deref(&self) -> &View {
        &self.0
    }
}

/// The reads of a [`Snapshot`] and of a [`Transaction`](crate::Transaction), which both dereference
/// to this. A function that takes a `&View` works in either.
///
/// # Errors
///
/// A method that takes a table fails with [`Error::NoSuchTable`] if that
/// has been dropped as of this view, or is another transaction's and not committed; and with
/// [`Error::ForeignTable`] if it is another database's.
/// [`Error`] lists what else a read can meet. An iterator gives its error as an item,
/// which [`Iterator::count`] would count: use [`View::count`], or a query's `total`.
pub struct View(pub(crate) OpenView);

impl View {
    /// The value of `key`.
    pub fn get(&self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self.get_into(table, key, &mut value)?.then_some(value))
    }

    /// Replaces the content of `value` with the value of `key`, and says whether there is one.
    /// On a snapshot this allocates nothing, if the row is cached and `value` has room.
    pub fn get_into(
        &self,
        table: &impl AnyTable,
        key: impl AsRef<[u8]>,
        value: &mut Vec<u8>,
    ) -> Result<bool> {
        self.reader().get_into(&table.handle().state, key.as_ref(), value)
    }

    /// The row of `key`, with its place if the table is spatial.
    pub fn row(&self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        self.reader().row(&table.handle().state, key.as_ref())
    }

    /// Whether `key` is there. It reads no large value.
    pub fn contains_key(&self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<bool> {
        self.reader().contains_key(&table.handle().state, key.as_ref())
    }

    /// The rows whose keys are in `range`; `..` for all of them.
    pub fn range<'v>(&'v self, table: &'v impl AnyTable, range: impl KeyRange) -> Rows<'v> {
        Rows::new(self.reader(), &table.handle().state, range.into_span())
    }

    /// The rows whose keys begin with `prefix`.
    pub fn prefix<'v>(&'v self, table: &'v impl AnyTable, prefix: impl AsRef<[u8]>) -> Rows<'v> {
        Rows::new(self.reader(), &table.handle().state, Span::prefix(prefix.as_ref()))
    }

    /// The row with the least key.
    pub fn first(&self, table: &impl AnyTable) -> Result<Option<Row>> {
        self.reader().end_row(&table.handle().state, Direction::Up)
    }

    /// The row with the greatest key.
    pub fn last(&self, table: &impl AnyTable) -> Result<Option<Row>> {
        self.reader().end_row(&table.handle().state, Direction::Down)
    }

    /// How many rows have keys in `range`. The whole table, `..`, takes constant time. Any other range
    /// visits each key, but reads no large value.
    pub fn count(&self, table: &impl AnyTable, range: impl KeyRange) -> Result<u64> {
        self.reader().count(&table.handle().state, range.into_span())
    }

    /// A cursor, which is on no row yet.
    pub fn cursor<'v>(&'v self, table: &'v impl AnyTable) -> Cursor<'v> {
        Cursor::new(self.reader(), &table.handle().state)
    }
}

/// Finding tables.
impl View {
    /// Opens the ordered table `name`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`] or [`Error::WrongKind`].
    pub fn open_table(&self, name: &str) -> Result<Table> {
        let handle = self.open(name)?;
        match handle.state.kind {
            TableKind::Ordered => Ok(Table(handle)),
            kind => Err(Error::wrong_kind(name, kind, TableKind::Ordered)),
        }
    }

    /// Opens the spatial table `name`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`] or [`Error::WrongKind`].
    pub fn open_spatial_table(&self, name: &str) -> Result<SpatialTable> {
        let handle = self.open(name)?;
        match handle.state.kind {
            TableKind::Spatial(space) => Ok(SpatialTable { handle, space }),
            kind => Err(Error::wrong_kind(name, kind, "a spatial table")),
        }
    }

    /// Opens the table of moving objects `name`.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTable`] or [`Error::WrongKind`].
    pub fn open_moving_table(&self, name: &str) -> Result<MovingTable> {
        let handle = self.open(name)?;
        match handle.state.kind {
            TableKind::Moving(motion) => Ok(MovingTable { handle, motion }),
            kind => Err(Error::wrong_kind(name, kind, "a table of moving objects")),
        }
    }

    /// The tables, by name.
    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        self.reader().tables()
    }

    fn open(&self, name: &str) -> Result<Handle> {
        Ok(Handle { state: self.reader().open(name)?, db: Database(Opened::of(&self.0.engine)) })
    }

    #[inline]
    pub(crate) fn reader(&self) -> ReadView<'_> {
        self.0.reader()
    }
}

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
        Hits::new(self.reader(), &table.handle.state, Relation::Intersects, area.into())
    }

    /// The rows that lie wholly inside `area`.
    pub fn within<'v>(&'v self, table: &'v SpatialTable, area: impl Into<Geometry>) -> Hits<'v> {
        Hits::new(self.reader(), &table.handle.state, Relation::Within, area.into())
    }

    /// The rows that have all of `area` inside them.
    pub fn containing<'v>(
        &'v self,
        table: &'v SpatialTable,
        area: impl Into<Geometry>,
    ) -> Hits<'v> {
        Hits::new(self.reader(), &table.handle.state, Relation::Contains, area.into())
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
        Neighbours::new(self.reader(), &table.handle.state, point.into(), None, radius)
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
        Pairs::new(self.reader(), &left.handle.state, &right.handle.state)
    }
}

/// Each query is exact for any time, before the reports or after them: see
/// [`Motion`](crate::Motion). A query that is not valid gives an error as its first item. In a
/// query's box, −∞ as a minimum or ∞ as a maximum leaves that side open.
impl View {
    /// The last report of the object `key`.
    pub fn last_report(
        &self,
        table: &MovingTable,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<Report>> {
        Ok(self
            .reader()
            .read_columns(&table.handle.state, key.as_ref())?
            .map(|columns| Report::of(columns.track())))
    }

    /// The point where the object `key` is at `time`.
    pub fn position_at(
        &self,
        table: &MovingTable,
        key: impl AsRef<[u8]>,
        time: f64,
    ) -> Result<Option<Geometry>> {
        let (space, time) = (table.motion.space(), check_time(time)?);
        Ok(self
            .reader()
            .read_columns(&table.handle.state, key.as_ref())?
            .map(|columns| space.position_at(columns.track(), time)))
    }

    /// The objects that are in the closed box `area` at `time`.
    pub fn window_at<'v>(
        &'v self,
        table: &'v MovingTable,
        area: impl Into<Geometry>,
        time: f64,
    ) -> Sightings<'v> {
        self.window_during(table, area, time..=time)
    }

    /// The objects that are in the closed box `area` at any of `times`, whose ends may be infinite.
    pub fn window_during<'v>(
        &'v self,
        table: &'v MovingTable,
        area: impl Into<Geometry>,
        times: RangeInclusive<f64>,
    ) -> Sightings<'v> {
        Sightings::new(self.reader(), &table.handle.state, area.into(), times.into_inner())
    }

    /// The objects, nearest to `point` at `time` first. It reads only as far as it is asked to go.
    pub fn nearest_at<'v>(
        &'v self,
        table: &'v MovingTable,
        point: impl Into<Geometry>,
        time: f64,
    ) -> Neighbours<'v> {
        self.within_radius_at(table, point, f64::INFINITY, time)
    }

    /// The objects that are at most `radius` from `point` at `time`, nearest first.
    pub fn within_radius_at<'v>(
        &'v self,
        table: &'v MovingTable,
        point: impl Into<Geometry>,
        radius: f64,
        time: f64,
    ) -> Neighbours<'v> {
        Neighbours::new(self.reader(), &table.handle.state, point.into(), Some(time), radius)
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View")
            .field("database", &Database(Opened::of(&self.0.engine)))
            .field("commit", &self.reader().stamp().0)
            .finish()
    }
}
