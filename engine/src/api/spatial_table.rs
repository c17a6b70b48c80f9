//! [`SpatialTable`]: a table whose rows have a place.

use super::any_table::{AnyTable, Handle, Sealed, common_methods};
use super::owned::findings;
use crate::geometry::{BoxPredicate, Relation};
use crate::watch::Interest;
use crate::{Geometry, OwnedSearch, Result, Row, Snapshot, Space, Subscription};

/// A spatial table: an ordered table whose rows each have a place, and can be found by it.
///
/// ```
/// use buddydb::Space;
///
/// let db = buddydb::Options::new().in_memory()?;
/// let depots = db.create_spatial_table("depots", Space::lon_lat())?;
/// depots.put_at("4", [13.40, 52.52], "Mitte")?;
/// assert_eq!(db.snapshot().at(&depots, [13.40, 52.52]).total()?, 1);
/// # Ok::<(), buddydb::Error>(())
/// ```
///
/// # Errors
///
/// Any method fails with [`Error::NoSuchTable`](crate::Error::NoSuchTable) once the table has been
/// dropped. [`Error`](crate::Error) lists what else a read or a write can meet.
#[derive(Clone, Debug)]
pub struct SpatialTable {
    pub(crate) handle: Handle,
    pub(crate) space: Space,
}

impl SpatialTable {
    /// The table's name.
    pub fn name(&self) -> String {
        self.handle.state.name()
    }

    /// Its axes.
    pub fn space(&self) -> Space {
        self.space
    }

    /// The longest key that it takes.
    pub fn max_key_bytes(&self) -> usize {
        self.handle.state.max_key_bytes
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.handle.get(key.as_ref())
    }

    /// Replaces the content of `value` with the value of `key`, and says whether there is one.
    pub fn get_into(&self, key: impl AsRef<[u8]>, value: &mut Vec<u8>) -> Result<bool> {
        self.handle.get_into(key.as_ref(), value)
    }

    /// The place and the value of `key`.
    pub fn row(&self, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        self.handle.db.snapshot().row(self, key)
    }

    /// Sets the place and the value of `key`.
    ///
    /// # Errors
    ///
    /// [`Error::Geometry`](crate::Error::Geometry) if the place does not suit the [`Space`],
    /// [`Error::KeyTooLong`](crate::Error::KeyTooLong) or
    /// [`Error::ValueTooLong`](crate::Error::ValueTooLong).
    pub fn put_at(
        &self,
        key: impl AsRef<[u8]>,
        place: impl Into<Geometry>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let place = place.into();
        self.handle.serially(|tx| tx.put_at(self, &key, &place, &value))
    }

    /// Sets the value of `key`, and leaves it with no place: it is found by its key, and by no
    /// spatial query.
    ///
    /// # Errors
    ///
    /// [`Error::KeyTooLong`](crate::Error::KeyTooLong) or
    /// [`Error::ValueTooLong`](crate::Error::ValueTooLong).
    pub fn put_unplaced(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.handle.serially(|tx| tx.put_unplaced(self, &key, &value))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.handle.serially(|tx| tx.delete(self, &key))
    }
}

/// The queries of a [`View`](crate::View), each with a snapshot of its own.
impl SpatialTable {
    /// The rows that meet the closed box from `min` to `max`.
    pub fn window(&self, min: impl AsRef<[f64]>, max: impl AsRef<[f64]>) -> OwnedSearch {
        self.intersecting(Geometry::rect(min, max))
    }

    /// The rows that have a point in common with `area`.
    pub fn intersecting(&self, area: impl Into<Geometry>) -> OwnedSearch {
        let (now, area) = (self.handle.db.snapshot(), area.into());
        OwnedSearch::new(now, self, move |now, table| findings(now.intersecting(table, &area)))
    }

    /// The rows, nearest to `point` first.
    pub fn nearest(&self, point: impl Into<Geometry>) -> OwnedSearch {
        self.within_radius(point, f64::INFINITY)
    }

    /// The rows at most `radius` from `point`, nearest first.
    pub fn within_radius(&self, point: impl Into<Geometry>, radius: f64) -> OwnedSearch {
        let (now, point) = (self.handle.db.snapshot(), point.into());
        OwnedSearch::new(now, self, move |now, table| {
            findings(now.within_radius(table, &point, radius))
        })
    }

    /// The table as it is now, and from then on the commits by which a row enters `area`, changes
    /// in it or leaves it. A row is in it if the two have a point in common.
    ///
    /// # Errors
    ///
    /// As [`SpatialTable::watch`], or [`Error::Geometry`](crate::Error::Geometry) if `area` does not suit the table.
    pub fn watch_window(&self, area: impl Into<Geometry>) -> Result<(Snapshot, Subscription)> {
        self.handle.watch(self.interest_in(area.into())?)
    }

    pub(super) fn interest_in(&self, area: Geometry) -> Result<Interest> {
        self.space.check(&area, true)?;
        Ok(Interest::Window(BoxPredicate::new(self.space, Relation::Intersects, area).into()))
    }
}

common_methods!(SpatialTable);

impl AnyTable for SpatialTable {}

impl Sealed for SpatialTable {
    fn handle(&self) -> &Handle {
        &self.handle
    }
}
