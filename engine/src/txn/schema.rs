//! Creating, renaming and dropping tables in a transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use buddydb_access::TreeId;

use super::Transaction;
use crate::catalog::{self, TableState, Trees};
use crate::{Error, Motion, MovingTable, Result, Space, SpatialTable, Table, TableKind};

#[derive(Debug, Default)]
pub(crate) struct SchemaChanges {
    /// The names that are to lead to another table, or to none.
    pub names: BTreeMap<String, Option<Arc<TableState>>>,
    /// The tables to drop, new ones among them.
    pub dropped: Vec<Arc<TableState>>,
    /// A new table that comes with its trees. If a table is dropped too, this is its successor.
    pub built: Option<(Arc<TableState>, Trees)>,
}

impl SchemaChanges {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn names(&self, table: TreeId) -> bool {
        self.names.values().flatten().any(|named| named.id == table)
    }

    #[inline]
    pub fn drops(&self, table: TreeId) -> bool {
        self.dropped.iter().any(|dropped| dropped.id == table)
    }
}

/// These fail as their namesakes on [`Database`](crate::Database) do.
impl Transaction {
    /// Opens the ordered table `name`, creating it if there is none. Until this transaction has
    /// committed, a new table can be used only in it.
    pub fn create_table(&mut self, name: &str) -> Result<Table> {
        self.create(name, TableKind::Ordered)?;
        self.open_table(name)
    }

    /// Opens the spatial table `name`, which must be over `space`, creating it if there is none.
    pub fn create_spatial_table(&mut self, name: &str, space: Space) -> Result<SpatialTable> {
        self.create(name, TableKind::Spatial(space))?;
        self.open_spatial_table(name)
    }

    /// Opens the table of moving objects `name`, which must have this `motion`, creating it if
    /// there is none. A [`Space`] stands for a [`Motion`] with the default update interval.
    pub fn create_moving_table(
        &mut self,
        name: &str,
        motion: impl Into<Motion>,
    ) -> Result<MovingTable> {
        self.create(name, TableKind::Moving(motion.into()))?;
        self.open_moving_table(name)
    }

    fn create(&mut self, name: &str, kind: TableKind) -> Result<()> {
        match self.find_table(name)? {
            Some(table) if table.kind != kind => {
                return Err(Error::wrong_kind(name, table.kind, kind));
            }
            Some(_) => {}
            None => {
                let (store, intent) = self.for_writing()?;
                let table = store.tables.draft(&store.forest, name, kind)?;
                intent.schema.names.insert(name.to_owned(), Some(table));
            }
        }
        Ok(())
    }

    /// Creates a table whose trees have been built, under a new name or in place of `old`. The
    /// transaction changes nothing else.
    pub(crate) fn adopt(
        &mut self,
        table: &Arc<TableState>,
        trees: Trees,
        old: Option<Arc<TableState>>,
    ) -> Result<()> {
        if old.is_none() {
            self.ensure_no_table(&table.name())?;
        }
        let schema = &mut self.for_writing()?.1.schema;
        schema.names.insert(table.name(), Some(Arc::clone(table)));
        schema.dropped.extend(old);
        schema.built = Some((Arc::clone(table), trees));
        Ok(())
    }

    /// Gives a table another name. Its handles go on working.
    pub fn rename_table(&mut self, from: &str, to: &str) -> Result<()> {
        let table = self.require_table(from)?;
        self.ensure_no_table(to)?;
        let (store, intent) = self.for_writing()?;
        catalog::check_name(&store.forest, to)?;
        intent.schema.names.extend([(from.to_owned(), None), (to.to_owned(), Some(table))]);
        Ok(())
    }

    /// Removes a table and all its rows. Snapshots from before the commit can still read it.
    pub fn drop_table(&mut self, name: &str) -> Result<()> {
        let table = self.require_table(name)?;
        let (_, intent) = self.for_writing()?;
        intent.schema.names.insert(name.to_owned(), None);
        intent.schema.dropped.push(table);
        Ok(())
    }
}
