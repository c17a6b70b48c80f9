//! The tables that a transaction means to create, rename or drop.

use std::collections::BTreeMap;
use std::sync::Arc;

use buddydb_access::TreeId;

use crate::catalog::{TableState, Trees};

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
