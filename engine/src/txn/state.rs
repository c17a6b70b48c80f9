//! A transaction's reads, writes and settings together, and when one commit has to wait for another.

use std::sync::Arc;

use buddydb_access::{Stamp, TreeId};
use buddydb_wal::Urgency;
use smallvec::SmallVec;

use super::reads::ReadSet;
use super::schema::SchemaChanges;
use super::writes::WriteSet;
use crate::catalog::{TableState, Trees};
use crate::{Durability, Isolation, Result};

#[derive(Debug, Default)]
pub(crate) struct TxnState {
    pub writes: WriteSet,
    pub reads: ReadSet,
    pub schema: SchemaChanges,
    /// The tables that it has used, and whether it has written each.
    pub tables: SmallVec<[(Arc<TableState>, bool); 2]>,
    pub isolation: Isolation,
    pub durability: Durability,
}

impl TxnState {
    /// Notes that `table` is used, if it may be, and returns its trees unless it is empty to us.
    #[inline]
    pub fn use_table(&mut self, table: &Arc<TableState>, snapshot: Stamp) -> Result<Option<Trees>> {
        let trees = match table.trees.get() {
            _ if self.schema.drops(table.id) => return Err(table.missing()),
            None if self.schema.names(table.id) => None,
            _ => table.trees_at(snapshot)?,
        };
        if !self.tables.iter().any(|(known, _)| known.id == table.id) {
            self.tables.push((Arc::clone(table), false));
        }
        Ok(trees)
    }

    #[inline]
    pub fn note_written(&mut self, table: TreeId) {
        self.tables.iter_mut().for_each(|(known, is_written)| *is_written |= known.id == table);
    }

    #[inline]
    pub fn has_written(&self, table: TreeId) -> bool {
        self.tables.iter().any(|(known, is_written)| known.id == table && *is_written)
    }

    pub fn table(&self, id: TreeId) -> &TableState {
        let known = self.tables.iter().find(|(known, _)| known.id == id);
        &known.expect("a table is noted before it is written").0
    }

    pub fn changes_nothing(&self) -> bool {
        self.writes.count() == 0 && self.schema.is_empty()
    }

    /// A commit that only deletes and drops is the way out of a full disk.
    #[inline]
    pub fn urgency(&self) -> Urgency {
        let adds = self.writes.has_puts() || self.schema.names.values().any(Option::is_some);
        if adds { Urgency::Normal } else { Urgency::Freeing }
    }

    /// Whether the commit has to be validated against what it read. A change of schema always does.
    pub fn relies_on_reads(&self) -> bool {
        self.isolation == Isolation::Serializable || !self.schema.is_empty()
    }

    /// Whether the commit runs with no other beside it. Comparing spilled writes would take I/O,
    /// and every later commit has to wait for so large a one anyway.
    fn runs_alone(&self) -> bool {
        self.writes.is_spilled() || !self.schema.is_empty()
    }

    /// Whether this commit has to wait until `earlier` is in the trees. Both are sealed.
    pub fn depends_on(&self, earlier: &Self) -> bool {
        self.runs_alone()
            || earlier.runs_alone()
            || self.writes.meets(&earlier.writes)
            || self.relies_on_reads() && self.reads.may_be_changed_by(&earlier.writes)
    }
}
