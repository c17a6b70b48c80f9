//! Finding tables in the catalog, as a view sees it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::stored::{Direction, Part, StoredScan};
use super::{Span, View};
use crate::catalog::{self, CATALOG, NAME_PREFIX, TableState};
use crate::error::Stored;
use crate::table::sealed::Handle;
use crate::{Error, MovingTable, Result, SpatialTable, Table, TableInfo, TableKind};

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
        self.store().ensure_open()?;
        let mut kinds = self.stored_tables().map_err(|error| self.store().read_failure(error))?;
        self.with_intent(|intent| {
            intent.reads.add_span(CATALOG, Span::prefix(NAME_PREFIX));
            for (name, table) in &intent.schema.names {
                match table {
                    Some(table) => kinds.insert(name.clone(), table.kind),
                    None => kinds.remove(name),
                };
            }
        });
        Ok(kinds.into_iter().map(|(name, kind)| TableInfo { name, kind }).collect())
    }

    fn stored_tables(&self) -> Stored<BTreeMap<String, TableKind>> {
        let (store, mut kinds, mut buffer) = (self.store(), BTreeMap::new(), Vec::new());
        let mut scan = StoredScan::new(
            store,
            CATALOG,
            self.stamp(),
            Span::prefix(NAME_PREFIX),
            Direction::Up,
        )?;
        while scan.advance()? {
            let name = &scan.key()[NAME_PREFIX.len()..];
            scan.read_value(&mut buffer)?;
            let table = store.tables.resolve(&store.forest, name, &buffer)?;
            kinds.insert(String::from_utf8_lossy(name).into_owned(), table.kind);
        }
        Ok(kinds)
    }

    pub(crate) fn open(&self, name: &str) -> Result<Handle> {
        let state = self.store().tables.earliest(&self.require_table(name)?);
        Ok(Handle { db: self.database().clone(), state })
    }

    pub(crate) fn require_table(&self, name: &str) -> Result<Arc<TableState>> {
        self.find_table(name)?.ok_or_else(|| Error::NoSuchTable { name: name.to_owned() })
    }

    pub(crate) fn ensure_no_table(&self, name: &str) -> Result<()> {
        self.find_table(name)?.map_or(Ok(()), |_| Err(Error::TableExists { name: name.to_owned() }))
    }

    pub(crate) fn find_table(&self, name: &str) -> Result<Option<Arc<TableState>>> {
        let (store, key, mut record) = (self.store(), catalog::name_key(name), Vec::new());
        store.ensure_open()?;
        let changed = self.with_intent(|intent| {
            intent.reads.add_key(CATALOG, &key);
            intent.schema.names.get(name).cloned()
        });
        if let Some(table) = changed.flatten() {
            return Ok(table);
        }
        let found = store.read_value(CATALOG, self.stamp(), &key, Part::Whole, &mut record);
        found
            .map_err(|error| store.read_failure(error))?
            .then(|| store.tables.resolve(&store.forest, name.as_bytes(), &record))
            .transpose()
            .map_err(Error::storage)
    }
}
