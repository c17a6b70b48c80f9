//! The tables that a transaction means to create, rename or drop.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use buddydb_access::TreeId;

use crate::catalog::{TableState, Trees};

#[derive(Debug, Default)]
pub(crate) struct SchemaChanges {
    /// The names that are to lead to another table, or to none.
    pub names: BTreeMap<String, Option<Arc<TableState>>>,
    /// Whether it has created or renamed a table.
    pub names_any_table: bool,
    /// The tables that it has created, whether or not they still have a name.
    pub created: BTreeSet<TreeId>,
    /// The tables to drop, new ones among them.
    pub dropped: BTreeMap<TreeId, Arc<TableState>>,
    /// A new table that comes with its trees. If a table is dropped too, this is its successor.
    pub built: Option<Built>,
}

#[derive(Debug)]
pub(crate) struct Built {
    pub table: Arc<TableState>,
    pub trees: Trees,
    pub rows: u64,
}

impl SchemaChanges {
    pub fn give_name(&mut self, name: &str, table: Arc<TableState>) {
        self.names.insert(name.to_owned(), Some(table));
        self.names_any_table = true;
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn creates(&self, table: TreeId) -> bool {
        self.created.contains(&table)
            || self.built.as_ref().is_some_and(|built| built.table.id == table)
    }

    #[inline]
    pub fn drops(&self, table: TreeId) -> bool {
        !self.dropped.is_empty() && self.dropped.contains_key(&table)
    }
}
