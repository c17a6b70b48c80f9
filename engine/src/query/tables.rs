//! Finding tables in the catalog, as a view sees it.

use std::collections::BTreeMap;
use std::sync::Arc;

use buddydb_access::Stamp;

use super::ReadView;
use super::stored::{Part, StoredScan, read_value};
use crate::catalog::{self, CATALOG, NAME_PREFIX, TableState};
use crate::error::StorageResult;
use crate::key_range::{Direction, Span};
use crate::store::Store;
use crate::txn::Read;
use crate::{Error, Result, TableInfo};

impl ReadView<'_> {
    /// The tables, by name.
    pub fn tables(self) -> Result<Vec<TableInfo>> {
        self.store().ensure_open()?;
        let mut tables = BTreeMap::from_iter(stored_tables(self.store(), self.stamp())?);
        self.with_txn(|txn| {
            txn.reads.add(Read::Span(CATALOG, Span::prefix(NAME_PREFIX)));
            txn.reads.rows += tables.len();
            for (name, table) in &txn.schema.names {
                match table {
                    Some(table) => tables.insert(name.clone(), Arc::clone(table)),
                    None => tables.remove(name),
                };
            }
        });
        let describe = |(name, table): (_, Arc<TableState>)| TableInfo {
            name,
            kind: table.kind,
            types: table.types.clone(),
        };
        Ok(tables.into_iter().map(describe).collect())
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

/// The tables that `stamp` sees, with their names.
fn stored_tables(store: &Store, stamp: Stamp) -> Result<Vec<(String, Arc<TableState>)>> {
    let (mut tables, mut buffer) = (Vec::new(), Vec::new());
    let mut read = || -> StorageResult<()> {
        let mut scan =
            StoredScan::new(store, CATALOG, stamp, Span::prefix(NAME_PREFIX), Direction::Up)?;
        while scan.advance(store)? {
            let name = &scan.key()[NAME_PREFIX.len()..];
            scan.read_value(store, &mut buffer)?;
            let table = store.catalog.resolve(&store.forest, name, &buffer)?;
            tables.push((String::from_utf8_lossy(name).into_owned(), table));
        }
        Ok(())
    };
    read().map_err(|error| store.read_failure(error))?;
    Ok(tables)
}

/// The table that `handle` leads to at `stamp`.
#[inline]
pub(crate) fn table_of<'a>(
    store: &'a Store,
    handle: &'a Arc<TableState>,
    stamp: Stamp,
) -> Result<&'a Arc<TableState>> {
    if store.catalog.has_made(handle) {
        Ok(handle.as_of(stamp))
    } else {
        from_another_moment(store, handle, stamp)
    }
}

fn from_another_moment<'s>(
    store: &'s Store,
    handle: &TableState,
    stamp: Stamp,
) -> Result<&'s Arc<TableState>> {
    store.catalog.ensure_owns(handle)?;
    let tables = match store.catalog.all.get() {
        Some(tables) => tables,
        None => {
            let mut tables: Vec<_> =
                stored_tables(store, stamp)?.into_iter().map(|(_, table)| table).collect();
            tables.sort_unstable_by_key(|table| table.id);
            store.catalog.all.get_or_init(|| tables)
        }
    };
    store.catalog.counterpart(tables, handle).ok_or_else(|| handle.missing())
}
