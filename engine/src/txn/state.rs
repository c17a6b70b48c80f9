//! A transaction's reads, writes and settings together, and when one commit has to wait for another.

use std::collections::BTreeMap;
use std::sync::Arc;

use buddydb_access::{Stamp, Tree, TreeId};
use buddydb_sync::AtomicU64;
use buddydb_wal::Urgency;
use smallvec::SmallVec;

use super::ranges::DeletedRanges;
use super::reads::ReadSet;
use super::savepoint::Saved;
use super::schema::SchemaChanges;
use super::writes::WriteSet;
use crate::catalog::{self, CATALOG, TableState, Trees};
use crate::key_range::{Key, Span, SpanMap};
use crate::{Durability, Isolation, Result};

#[derive(Debug, Default)]
pub(crate) struct TxnState {
    pub writes: WriteSet,
    pub ranges: DeletedRanges,
    pub reads: ReadSet,
    pub schema: SchemaChanges,
    /// The tables that it has used, by id.
    pub tables: SmallVec<[UsedTable; 2]>,
    /// What its queries have worked out about its own writes, by table.
    pub shortcuts: BTreeMap<TreeId, Shortcuts>,
    pub savepoints: Vec<Saved>,
    /// Whether its writes leave every row as users see it, so that nobody who watches need hear of them.
    pub is_upkeep: bool,
    pub isolation: Isolation,
    pub durability: Durability,
    /// While it is validated without a stamp: a commit that has changed what it read, or 0.
    pub overtaken_by: AtomicU64,
}

#[derive(Debug)]
pub(crate) struct UsedTable {
    pub table: Arc<TableState>,
    /// How many writes it has had, even if they were taken back. Those that only extend a deleted range do not count.
    pub writes: usize,
}

/// Once a query has made one of these, each write keeps it true.
#[derive(Debug, Default)]
pub(crate) struct Shortcuts {
    /// Spans in which the transaction sees no row, each with about how many it has deleted there.
    pub empty: SpanMap<usize>,
    /// The row at which a scan has come out of one of those, since the last write.
    pub head: Option<Head>,
    /// An index of the places of its own rows, in its scratch forest.
    pub places: Option<Tree>,
    /// How many rows it sees.
    pub rows: Option<u64>,
}

/// The head of a queue, say. If it is deleted too, that can be as part of a range.
#[derive(Debug)]
pub(crate) struct Head {
    pub key: Key,
    /// Leads up to the key, and holds no other row of the snapshot that a range has not deleted.
    pub span: Span,
    /// How many deletions lie before it.
    pub passed: usize,
}

impl TxnState {
    /// Notes that `table` is used, if it may be, and returns its trees unless it is empty to us.
    #[inline]
    pub fn use_table(&mut self, table: &Arc<TableState>, snapshot: Stamp) -> Result<Option<Trees>> {
        let trees = match table.trees.get() {
            _ if self.schema.drops(table.id) => return Err(table.missing()),
            None if self.schema.created.contains(&table.id) => None,
            _ => table.trees_at(snapshot)?,
        };
        if let Err(index) = self.position(table.id) {
            self.tables.insert(index, UsedTable { table: Arc::clone(table), writes: 0 });
        }
        Ok(trees)
    }

    #[inline]
    fn position(&self, table: TreeId) -> Result<usize, usize> {
        self.tables.binary_search_by_key(&table, |used| used.table.id)
    }

    #[inline]
    pub fn note_written(&mut self, table: TreeId) {
        self.position(table).into_iter().for_each(|index| self.tables[index].writes += 1);
    }

    #[inline]
    pub fn writes_to(&self, table: TreeId) -> usize {
        self.position(table).map_or(0, |index| self.tables[index].writes)
    }

    pub fn uses(&self, table: TreeId) -> bool {
        self.position(table).is_ok()
    }

    #[inline]
    pub fn table(&self, id: TreeId) -> &Arc<TableState> {
        &self.tables[self.position(id).expect("a table is noted before it is written")].table
    }

    /// Deletes `key` as part of a range, if a scan has just found it behind at least `least`
    /// deletions, and says whether it did.
    pub fn delete_head(&mut self, rows: Tree, key: &[u8], least: usize) -> bool {
        let Some(shortcuts) = self.shortcuts.get_mut(&rows.id) else { return false };
        let is_due = |head: &mut Head| head.passed >= least && head.key[..] == *key;
        let Some(head) = shortcuts.head.take_if(|head| is_due(head) && self.ranges.has_room())
        else {
            return false;
        };
        shortcuts.rows = shortcuts.rows.map(|count| count.saturating_sub(1));
        self.ranges.add(rows, head.span, 1);
        true
    }

    pub fn changes_nothing(&self) -> bool {
        self.writes.count() == 0 && self.ranges.is_empty() && self.schema.is_empty()
    }

    /// About how much its commit logs.
    #[inline]
    pub fn log_bytes(&self) -> u64 {
        (self.writes.bytes() + 64 * self.writes.count()) as u64
    }

    /// About how much work its commit is, in writes of small rows.
    #[inline]
    pub fn weight(&self) -> usize {
        let in_ranges = self.ranges.tables().map(|ranges| ranges.rows).sum::<u64>() as usize;
        self.writes.count()
            + self.writes.bytes() / 1024
            + in_ranges / 32
            + 16 * self.schema.names.len()
    }

    /// A commit that only deletes and drops is the way out of a full disk.
    #[inline]
    pub fn urgency(&self) -> Urgency {
        let adds = self.writes.has_puts() || self.schema.names_any_table;
        if adds { Urgency::Normal } else { Urgency::Freeing }
    }

    /// Whether the commit has to be validated against what it read. A change of schema always does.
    pub fn relies_on_reads(&self) -> bool {
        self.isolation == Isolation::Serializable || !self.schema.is_empty()
    }
}

/// These compare two transactions that are sealed.
impl TxnState {
    /// Whether this commit has to wait until `earlier` has ended. It does even if it only overwrites
    /// what that has read. So the commits up to any point of the log are serializable, which is
    /// what a reader in another process sees.
    #[inline]
    pub fn depends_on(&self, earlier: &Self) -> bool {
        if self.is_compared_by_table() || earlier.is_compared_by_table() {
            return self.shares_a_table_with(earlier);
        }
        self.writes.meets(&earlier.writes)
            || self.relies_on_reads() && self.reads.may_be_changed_by(&earlier.writes)
            || earlier.relies_on_reads() && earlier.reads.may_be_changed_by(&self.writes)
    }

    /// Whether this transaction would meet a conflict, were `other` to commit first.
    pub fn would_lose_to(&self, other: &Self) -> bool {
        let has_rows_changed = || {
            !(self.lists_its_keys() && other.lists_its_keys())
                || self.isolation == Isolation::Snapshot && self.writes.meets(&other.writes)
                || self.relies_on_reads() && self.reads.may_be_changed_by(&other.writes)
        };
        other.changes_the_schema_for(self) || other.writes_a_table_of(self) && has_rows_changed()
    }

    /// The same, had it read any other part of the tables that it has used.
    pub fn relies_on_a_table_changed_by(&self, other: &Self) -> bool {
        let is_read = |used: &UsedTable| {
            let trees = used.table.trees.get();
            self.isolation == Isolation::Snapshot
                || self.reads.counts.contains(&used.table.id)
                || trees.is_some_and(|trees| trees.all().any(|tree| self.reads.has_any_of(tree)))
        };
        other.changes_the_schema_for(self)
            || self.tables.iter().any(|used| other.writes_to(used.table.id) > 0 && is_read(used))
    }

    /// Whether either changes a table, or a table's name, that the other uses. If not, it makes no
    /// difference which commits first.
    pub fn shares_a_table_with(&self, other: &Self) -> bool {
        let changes = |a: &Self, b| a.writes_a_table_of(b) || a.changes_the_schema_for(b);
        // Each change of schema also writes the catalog's counter.
        !self.schema.is_empty() && !other.schema.is_empty()
            || changes(self, other)
            || changes(other, self)
    }

    /// Whether every key that it writes is in memory, to be compared.
    #[inline]
    fn lists_its_keys(&self) -> bool {
        !self.writes.is_spilled() && self.ranges.is_empty()
    }

    #[inline]
    fn is_compared_by_table(&self) -> bool {
        !self.lists_its_keys() || !self.schema.is_empty()
    }

    fn writes_a_table_of(&self, other: &Self) -> bool {
        let fewer = std::cmp::min_by_key(&self.tables, &other.tables, |tables| tables.len());
        fewer.iter().any(|used| self.writes_to(used.table.id) > 0 && other.uses(used.table.id))
    }

    fn changes_the_schema_for(&self, other: &Self) -> bool {
        let is_made_or_dropped = |table| self.schema.creates(table) || self.schema.drops(table);
        let has_read = |name: &String| other.reads.covers(CATALOG, &catalog::name_key(name));
        !self.schema.is_empty()
            && (other.tables.iter().map(|used| used.table.id).any(is_made_or_dropped)
                || other.reads.has_any_of(CATALOG) && self.schema.names.keys().any(has_read))
    }
}
