//! The checker: every tree, the catalog, and the agreement between a spatial table's two trees.

use std::collections::BTreeSet;
use std::sync::Arc;

use buddydb_access::{PageAccounting, Record, RecordCheck, Tree};
use buddydb_wal::codec::{Decoded, Malformed, ensure};

use crate::catalog::{self, CATALOG, COUNTER_KEY, NAME_PREFIX, OWNER_PREFIX, TableState};
use crate::error::StorageResult;
use crate::lifecycle::Engine;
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
    let store = engine.store();
    engine.while_quiesced(|| {
        let mut checker = Checker::new(store)?;
        let tables = checker.catalog().map_err(Error::storage)?;
        let mut problems = checker.findings(None);
        let mut stats = Vec::new();
        for table in tables {
            stats.push(table.with_context(checker.table(&table, true))?);
            problems.extend(checker.findings(Some(&table)));
        }
        let (allocated_pages, pages_to_free) =
            checker.accounting.finish(&store.forest).map_err(Error::storage)?;
        problems.extend(checker.findings(None));
        Ok(CheckReport { problems, tables: stats, allocated_pages, pages_to_free })
    })
}

pub(crate) fn measure(engine: &Engine, table: &Arc<TableState>) -> Result<TableStats> {
    let store = engine.store();
    store.catalog.ensure_owns(table)?;
    engine.while_quiesced(|| {
        let table = table.as_of(store.mvcc.visible());
        table.trees_at(store.mvcc.visible())?;
        let mut checker = Checker::new(store)?;
        let stats = table.with_context(checker.table(table, false))?;
        checker.findings(Some(table)).into_iter().next().map_or(Ok(stats), Err)
    })
}

struct Checker<'s> {
    store: &'s Store,
    accounting: PageAccounting,
}

impl<'s> Checker<'s> {
    fn new(store: &'s Store) -> Result<Self> {
        Ok(Self {
            store,
            accounting: PageAccounting::begin(&store.forest).map_err(Error::storage)?,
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
            trees.iter().map(|tree| (catalog::owner_key(tree.id), tree.root)).collect();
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
        let mut placed_rows = 0;
        let rows = self.tree(trees.rows, &mut |key, record| {
            let is_sound = table.check_record(key, record.inline);
            placed_rows += u64::from(is_sound.is_ok() && table.place_of(record.inline).is_some());
            Ok(is_sound)
        })?;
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
        Ok(TableStats { name: table.name(), kind: table.kind, rows, spatial_index })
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
