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
    /// What a rollback to a savepoint takes back, latest last.
    history: Vec<Step>,
}

#[derive(Debug)]
enum Step {
    /// With the entry that the name had, and whether any table had been named.
    Named(String, Option<Option<Arc<TableState>>>, bool),
    Created(TreeId),
    Dropped(TreeId),
}

#[derive(Debug)]
pub(crate) struct Built {
    pub table: Arc<TableState>,
    pub trees: Trees,
    pub rows: u64,
}

impl SchemaChanges {
    /// Has `name` lead to `table`, or to none.
    pub fn set_name(&mut self, name: &str, table: Option<Arc<TableState>>) {
        let had_named = self.names_any_table;
        self.names_any_table |= table.is_some();
        let before = self.names.insert(name.to_owned(), table);
        self.history.push(Step::Named(name.to_owned(), before, had_named));
    }

    pub fn create(&mut self, name: &str, table: Arc<TableState>) {
        self.created.insert(table.id);
        self.history.push(Step::Created(table.id));
        self.set_name(name, Some(table));
    }

    pub fn drop_table(&mut self, name: &str, table: Arc<TableState>) {
        self.set_name(name, None);
        self.history.push(Step::Dropped(table.id));
        self.dropped.insert(table.id, table);
    }

    /// How many steps it has taken.
    pub(super) fn steps(&self) -> usize {
        self.history.len()
    }

    pub(super) fn roll_back_to(&mut self, steps: usize) {
        for step in self.history.drain(steps..).rev() {
            match step {
                Step::Named(name, before, had_named) => {
                    match before {
                        Some(table) => self.names.insert(name, table),
                        None => self.names.remove(&name),
                    };
                    self.names_any_table = had_named;
                }
                Step::Created(table) => _ = self.created.remove(&table),
                Step::Dropped(table) => _ = self.dropped.remove(&table),
            }
        }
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
