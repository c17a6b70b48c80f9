//! The checker: every tree, the catalog, and the agreement between a spatial table's two trees.
//!
//! It holds still one table at a time, so commits to the others go on.

use std::collections::BTreeSet;
use std::sync::Arc;

use buddydb_access::{PageAccounting, Record, RecordCheck, Tree};
use buddydb_wal::codec::{Decoded, Malformed, ensure};

use crate::catalog::{self, CATALOG, COUNTER_KEY, NAME_PREFIX, OWNER_PREFIX, TableState, Trees};
use crate::error::StorageResult;
use crate::key_range::Span;
use crate::lifecycle::Engine;
use crate::query::table_of;
use crate::sequencer::Scope;
use crate::store::Store;
use crate::{Error, Result, TableStats, TreeStats};

/// What [`Database::check`](crate::Database::check) found.
#[derive(Debug)]
#[non_exhaustive]
#[must_use = "damage is in the report, and is not an error"]
pub struct CheckReport {
    /// Each is an [`Error::Damaged`]. At most a thousand are kept for one table.
    pub problems: Vec<Error>,
    /// The tables, by name.
    pub tables: Vec<TableStats>,
    /// The pages that hold trees and values.
    pub allocated_pages: u64,
    /// Those of them that wait to be freed.
    pub pages_to_free: u64,
}

impl CheckReport {
    /// Whether nothing is wrong.
    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }
}

pub(crate) fn check(engine: &Engine) -> Result<CheckReport> {
    let mut checker = Checker::new(engine, false)?;
    let report = checker.database()?;
    if report.is_ok() || !checker.accounting.was_disturbed() {
        return Ok(report);
    }
    // Only a database that is at rest can be declared damaged.
    engine.while_quiesced(|| Checker::new(engine, true)?.database())
}

pub(crate) fn measure(engine: &Engine, table: &Arc<TableState>) -> Result<TableStats> {
    engine.store().catalog.ensure_owns(table)?;
    match Checker::new(engine, false)?.measure(table) {
        Err(Error::Damaged { .. }) => {
            engine.while_quiesced(|| Checker::new(engine, true)?.measure(table))
        }
        outcome => outcome,
    }
}

struct Checker<'e> {
    engine: &'e Engine,
    store: &'e Store,
    /// Whether nothing at all is changing.
    is_quiesced: bool,
    accounting: PageAccounting,
}

impl<'e> Checker<'e> {
    fn new(engine: &'e Engine, is_quiesced: bool) -> Result<Self> {
        let store = engine.store();
        store.ensure_open()?;
        let accounting =
            PageAccounting::begin(&store.forest).map_err(|error| store.read_failure(error))?;
        Ok(Self { engine, store, is_quiesced, accounting })
    }

    /// Runs `look` while neither commits nor maintenance change a table, or else the catalog.
    fn while_still<R>(
        &mut self,
        scope: Scope,
        trees: Option<Trees>,
        look: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let (engine, queue) = (self.engine, self.store.forest.maintenance());
        let _no_commits = (!self.is_quiesced).then(|| engine.hold_back(scope)).transpose()?;
        let trees = trees.map_or(vec![CATALOG], |trees| trees.all().collect());
        let _no_maintenance: Vec<_> = trees.iter().map(|tree| queue.pause(tree.id)).collect();
        let seen = look(self);
        self.store.ensure_open().and(seen)
    }

    fn database(&mut self) -> Result<CheckReport> {
        // The snapshot keeps the tables that are dropped meanwhile.
        self.store.mvcc.with_snapshot(|_| {
            let tables = self
                .while_still(Scope::Catalog, None, |this| this.catalog().map_err(Error::storage))?;
            let (mut problems, mut stats) = (self.findings(None), Vec::new());
            for table in tables {
                let look = |this: &mut Self| table.with_context(this.table(&table, true));
                stats.push(self.while_still(
                    Scope::Table(table.id),
                    table.trees.get().copied(),
                    look,
                )?);
                problems.extend(self.findings(Some(&table)));
            }
            let finished = self.accounting.finish(&self.store.forest);
            let (allocated_pages, pages_to_free) =
                finished.map_err(|error| self.store.read_failure(error))?;
            problems.extend(self.findings(None));
            Ok(CheckReport { problems, tables: stats, allocated_pages, pages_to_free })
        })
    }

    fn measure(&mut self, handle: &Arc<TableState>) -> Result<TableStats> {
        self.store.mvcc.with_snapshot(|stamp| {
            let table = table_of(self.store, handle, stamp)?;
            let look = |this: &mut Self| table.with_context(this.table(table, false));
            let stats = self.while_still(
                Scope::Table(table.id),
                Some(table.trees_at(stamp)?.ok_or_else(|| table.missing())?),
                look,
            )?;
            self.findings(Some(table)).into_iter().next().map_or(Ok(stats), Err)
        })
    }

    fn findings(&mut self, table: Option<&TableState>) -> Vec<Error> {
        let findings = self.accounting.take_findings().into_iter().map(Error::storage);
        match table {
            Some(table) => findings.map(|error| error.in_table(|| table.name())).collect(),
            None => findings.collect(),
        }
    }

    /// Checks a tree, and shows `inspect` its live records.
    fn tree(
        &mut self,
        tree: Tree,
        inspect: &mut RecordCheck<'_>,
    ) -> StorageResult<buddydb_access::TreeStats> {
        let visible = self.store.mvcc.visible();
        self.store.forest.check(tree, &mut self.accounting, &mut |key, record| match record {
            _ if record.stamp > visible => {
                Ok(Err(Malformed("a record is from a commit that never was")))
            }
            Record { ghost: true, .. } => Ok(Ok(())),
            _ => inspect(key, record),
        })
    }

    fn catalog(&mut self) -> StorageResult<Vec<Arc<TableState>>> {
        let (store, mut tables, mut owners) = (self.store, Vec::new(), BTreeSet::new());
        self.tree(CATALOG, &mut |key, record| {
            if let Some(name) = key.strip_prefix(NAME_PREFIX) {
                tables.push(store.catalog.resolve(&store.forest, name, record.inline)?);
            } else if let (true, Some(owned)) = (key.starts_with(OWNER_PREFIX), record.owned) {
                owners.insert((key.to_vec(), owned.first));
            } else if key != COUNTER_KEY {
                return Ok(Err(Malformed("the catalog has a record of no known kind")));
            }
            Ok(Ok(()))
        })?;
        let trees: Vec<Tree> = tables
            .iter()
            .filter_map(|table| table.trees.get())
            .flat_map(|trees| trees.all())
            .collect();
        let named: BTreeSet<_> =
            trees.iter().map(|tree| (catalog::owner_key(tree.id), tree.root.into())).collect();
        if named != owners || trees.iter().any(|tree| tree.id.0 >= store.catalog.counter()) {
            self.accounting.report(
                store.pool().damaged(CATALOG.root, "the catalog's names and trees do not agree"),
            );
        }
        Ok(tables)
    }

    fn table(&mut self, table: &TableState, compare_trees: bool) -> StorageResult<TableStats> {
        let store = self.store;
        let trees = *table.trees.get().expect("a table in the catalog has trees");
        let tombstones = store.mvcc.tombstones.over(trees.rows.id, &Span::default());
        let (mut placed_rows, mut unswept) = (0, 0);
        let mut rows = self.tree(trees.rows, &mut |key, record| {
            unswept += u64::from(tombstones.deleted_at(key, &record).is_some());
            let is_sound = table.check_record(key, record.inline);
            placed_rows += u64::from(is_sound.is_ok() && table.place_of(record.inline).is_some());
            Ok(is_sound)
        })?;
        (rows.records, rows.ghosts) = (rows.records - unswept, rows.ghosts + unswept);
        let counted = store.mvcc.with_snapshot(|stamp| table.row_count.at(stamp));
        if let Some(counted) =
            counted.filter(|counted| *counted != rows.records && self.accounting.is_clean())
        {
            let problem =
                format!("the table has {} rows, but is counted as {counted}", rows.records);
            self.accounting.report(store.pool().damaged(trees.rows.root, problem));
        }
        let mut spatial_index = None::<buddydb_access::TreeStats>;
        for (number, index) in trees.indexes().enumerate() {
            let stats = self.tree(index, &mut |index_key, _| match compare_trees {
                true => has_its_row(store, table, trees.rows, number, index_key),
                false => Ok(Ok(())),
            })?;
            spatial_index.get_or_insert_default().add(&stats);
        }
        if let Some((index, stats)) = trees.indexes().next().zip(spatial_index)
            && stats.records != placed_rows
        {
            let problem =
                format!("{placed_rows} rows have a place, but the index has {}", stats.records);
            self.accounting.report(store.pool().damaged(index.root, problem));
        }
        let public = |stats| TreeStats::new(stats, store.pool().page_size().body_bytes());
        let (rows, spatial_index) = (public(rows), spatial_index.map(public));
        Ok(TableStats {
            name: table.name(),
            kind: table.kind,
            types: table.types.clone(),
            rows,
            spatial_index,
        })
    }
}

/// Verifies that a key of the index numbered `index` is the one that its row should have.
fn has_its_row(
    store: &Store,
    table: &TableState,
    rows: Tree,
    index: usize,
    index_key: &[u8],
) -> StorageResult<Decoded<()>> {
    let Some(space) = table.space else { return Ok(Ok(())) };
    let (key, mut expected) = (&index_key[size_of::<f64>() * space.columns()..], Vec::new());
    store.forest.find(rows, key, |row| {
        let row = row.filter(|row| table.check_row(row.inline).is_ok());
        if let Some(place) = row.and_then(|row| table.place_of(row.inline))
            && table.kind.index_of(place) == index
        {
            space.index_key(place, key, &mut expected);
        }
    })?;
    Ok(ensure(expected == index_key, "a place in the index is not its row's"))
}
