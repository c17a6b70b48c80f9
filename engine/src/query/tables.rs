//! Finding tables in the catalog, as a view sees it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::ReadView;
use super::stored::{Part, StoredScan, read_value};
use crate::catalog::{self, CATALOG, NAME_PREFIX, TableState};
use crate::error::StorageResult;
use crate::key_range::{Direction, Span};
use crate::txn::Read;
use crate::{Error, Result, TableInfo, TableKind};

impl ReadView<'_> {
    /// The tables, by name.
    pub fn tables(self) -> Result<Vec<TableInfo>> {
        self.store().ensure_open()?;
        let mut kinds = self.stored_tables().map_err(|error| self.store().read_failure(error))?;
        self.with_txn(|txn| {
            txn.reads.add(Read::Span(CATALOG, Span::prefix(NAME_PREFIX)));
            txn.reads.rows += kinds.len();
            for (name, table) in &txn.schema.names {
                match table {
                    Some(table) => kinds.insert(name.clone(), table.kind),
                    None => kinds.remove(name),
                };
            }
        });
        Ok(kinds.into_iter().map(|(name, kind)| TableInfo { name, kind }).collect())
    }

    fn stored_tables(self) -> StorageResult<BTreeMap<String, TableKind>> {
        let (store, mut kinds, mut buffer) = (self.store(), BTreeMap::new(), Vec::new());
        let mut scan = StoredScan::new(
            store,
            CATALOG,
            self.stamp(),
            Span::prefix(NAME_PREFIX),
            Direction::Up,
        )?;
        while scan.advance(store)? {
            let name = &scan.key()[NAME_PREFIX.len()..];
            scan.read_value(store, &mut buffer)?;
            let table = store.catalog.resolve(&store.forest, name, &buffer)?;
            kinds.insert(String::from_utf8_lossy(name).into_owned(), table.kind);
        }
        Ok(kinds)
    }

    /// The table that a handle of this name starts from.
    pub fn open(self, name: &str) -> Result<Arc<TableState>> {
        Ok(self.store().catalog.earliest(&self.require_table(name)?))
    }

    pub fn require_table(self, name: &str) -> Result<Arc<TableState>> {
        self.find_table(name)?.ok_or_else(|| Error::NoSuchTable { name: name.to_owned() })
    }

    pub fn ensure_no_table(self, name: &str) -> Result<()> {
        self.find_table(name)?.map_or(Ok(()), |_| Err(Error::TableExists { name: name.to_owned() }))
    }

    pub fn find_table(self, name: &str) -> Result<Option<Arc<TableState>>> {
        let (store, key, mut record) = (self.store(), catalog::name_key(name), Vec::new());
        store.ensure_open()?;
        let changed = self.with_txn(|txn| {
            txn.reads.add_key(CATALOG, &key);
            txn.schema.names.get(name).cloned()
        });
        if let Some(table) = changed.flatten() {
            return Ok(table);
        }
        let found = read_value(store, CATALOG, self.stamp(), &key, Part::Whole, &mut record);
        found
            .map_err(|error| store.read_failure(error))?
            .then(|| store.catalog.resolve(&store.forest, name.as_bytes(), &record))
            .transpose()
            .map_err(Error::storage)
    }
}
