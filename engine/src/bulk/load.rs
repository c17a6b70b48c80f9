//! The public [`BulkLoad`]: it gathers rows in any order, sorts them, and builds a table from them.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::building::Building;
use crate::catalog::{NO_PLACE, TableState};
use crate::table::sealed::Handle;
use crate::txn::WriteSet;
use crate::{Database, Error, Geometry, Result, Space, SpatialTable, Table, TableKind};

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
    db: Database,
    table: Arc<TableState>,
    rows: WriteSet,
    kind: PhantomData<fn() -> T>,
}

impl<T> BulkLoad<T> {
    pub(crate) fn new(db: &Database, name: &str, kind: TableKind) -> Result<Self> {
        let store = db.store();
        store.ensure_writable()?;
        db.snapshot().ensure_no_table(name)?;
        let table = store.tables.draft(&store.forest, name, kind)?;
        Ok(Self { db: db.clone(), table, rows: WriteSet::default(), kind: PhantomData })
    }

    fn add(&mut self, key: &[u8], place: &[u8], value: &[u8]) -> Result<()> {
        self.table.check_sizes(key, value)?;
        let store = self.db.store();
        store.ensure_open()?;
        let (budget_bytes, directory) = (store.options.spill_bytes(), store.log().directory());
        self.rows
            .push(self.table.id, key, Some([place, value]), budget_bytes, directory)
            .map_err(Error::storage)
    }

    fn build(self) -> Result<Handle> {
        let Self { db, table, mut rows, .. } = self;
        db.store().ensure_open()?;
        rows.seal(db.store().log().directory()).map_err(Error::storage)?;
        let mut building = Building::new(&db, table)?;
        building.fill(&rows)?;
        drop(rows);
        db.transact(|tx| building.publish(tx, None))?;
        Ok(Handle { state: building.into_published(), db })
    }
}

impl BulkLoad<Table> {
    /// Adds a row.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add(key.as_ref(), &[], value.as_ref())
    }

    /// Builds the table and commits it.
    ///
    /// # Errors
    ///
    /// [`Error::TableExists`] if another has taken its name meanwhile.
    pub fn finish(self) -> Result<Table> {
        self.build().map(Table)
    }
}

impl BulkLoad<SpatialTable> {
    fn space(&self) -> Space {
        self.table.space.expect("a spatial load has a space")
    }

    /// Adds a row.
    pub fn put_at(
        &mut self,
        key: impl AsRef<[u8]>,
        place: impl Into<Geometry>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let place = self.space().encode(&place.into())?;
        self.add(key.as_ref(), &place, value.as_ref())
    }

    /// Adds a row with no place, which is found by its key and by no spatial query.
    pub fn put_unplaced(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add(key.as_ref(), NO_PLACE, value.as_ref())
    }

    /// Builds the table and commits it.
    ///
    /// # Errors
    ///
    /// [`Error::TableExists`] if another has taken its name meanwhile.
    pub fn finish(self) -> Result<SpatialTable> {
        let space = self.space();
        self.build().map(|handle| SpatialTable { handle, space })
    }
}

impl<T> fmt::Debug for BulkLoad<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BulkLoad")
            .field("table", &self.table.name())
            .field("rows", &self.rows.count())
            .finish()
    }
}
