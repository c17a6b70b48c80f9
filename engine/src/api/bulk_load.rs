//! [`BulkLoad`]: building a new table from many rows at once.

use std::fmt;
use std::marker::PhantomData;

use super::any_table::Handle;
use crate::catalog::NO_PLACE;
use crate::lifecycle::Opened;
use crate::upkeep::Loader;
use crate::{Database, Geometry, Result, Space, SpatialTable, Table, TableKind};

/// Gathers the rows of a new table, in any order and any number, and builds it with full pages.
///
/// The table appears, whole, when [`finish`](BulkLoad::finish) returns; dropping this leaves no
/// trace. Other commits go on meanwhile. Of two rows with one key, the later counts.
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let mut load = db.bulk_load_spatial("grid", buddydb::Space::planar(2))?;
/// for number in 0..10_000_u32 {
///     load.put_at(number.to_be_bytes(), [f64::from(number % 100), f64::from(number / 100)], "")?;
/// }
/// let grid = load.finish()?;
/// assert_eq!(db.snapshot().window(&grid, [0.0, 0.0], [9.0, 9.0]).total()?, 100);
/// # Ok::<(), buddydb::Error>(())
/// ```
#[must_use = "a bulk load does nothing until it is finished"]
pub struct BulkLoad<T> {
    loader: Loader,
    kind: PhantomData<fn() -> T>,
}

impl<T> BulkLoad<T> {
    pub(super) fn new(db: &Database, name: &str, kind: TableKind) -> Result<Self> {
        Ok(Self { loader: Loader::new(&db.0.engine(), name, kind)?, kind: PhantomData })
    }

    fn build(self) -> Result<Handle> {
        let db = Database(Opened::of(&self.loader.engine));
        Ok(Handle { state: self.loader.finish()?, db })
    }
}

impl BulkLoad<Table> {
    /// Adds a row.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.loader.add(key.as_ref(), &[], value.as_ref())
    }

    /// Builds the table and commits it.
    ///
    /// # Errors
    ///
    /// [`Error::TableExists`](crate::Error::TableExists) if another has taken its name meanwhile.
    pub fn finish(self) -> Result<Table> {
        self.build().map(Table)
    }
}

impl BulkLoad<SpatialTable> {
    fn space(&self) -> Space {
        self.loader.table.space.expect("a spatial load has a space")
    }

    /// Adds a row.
    pub fn put_at(
        &mut self,
        key: impl AsRef<[u8]>,
        place: impl Into<Geometry>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let place = self.space().encode(&place.into())?;
        self.loader.add(key.as_ref(), &place, value.as_ref())
    }

    /// Adds a row with no place, which is found by its key and by no spatial query.
    pub fn put_unplaced(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.loader.add(key.as_ref(), NO_PLACE, value.as_ref())
    }

    /// Builds the table and commits it.
    ///
    /// # Errors
    ///
    /// [`Error::TableExists`](crate::Error::TableExists) if another has taken its name meanwhile.
    pub fn finish(self) -> Result<SpatialTable> {
        let space = self.space();
        self.build().map(|handle| SpatialTable { handle, space })
    }
}

impl<T> fmt::Debug for BulkLoad<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BulkLoad")
            .field("table", &self.loader.table.name())
            .field("rows", &self.loader.rows.count())
            .finish()
    }
}
