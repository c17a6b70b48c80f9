//! A snapshot or a transaction that is open: it keeps its database open, buffers writes, and commits.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use buddydb_sync::Mutex;
use buddydb_wal::codec::Decoder;

use crate::catalog::{self, TableState, Trees};
use crate::commit::{Commit, Committer, Retries};
use crate::key_range::{Key, Span};
use crate::lifecycle::Engine;
use crate::query::{ReadView, ViewState};
use crate::table_kind::Definition;
use crate::txn::{Built, TxnState};
use crate::{Error, Result, RowRef, Rows};

/// How many keys a range delete reads at once.
const DELETE_BATCH: u64 = 1024;

pub(crate) struct OpenView {
    pub engine: Arc<Engine>,
    state: ViewState,
}

impl OpenView {
    #[inline]
    pub fn snapshot(engine: &Arc<Engine>) -> Self {
        Self::new(engine, None)
    }

    #[inline]
    pub fn transaction(engine: &Arc<Engine>) -> Self {
        let (isolation, durability) = (engine.config.isolation, engine.config.durability);
        Self::new(
            engine,
            Some(Box::new(Mutex::new(TxnState { isolation, durability, ..TxnState::default() }))),
        )
    }

    #[inline]
    fn new(engine: &Arc<Engine>, txn: Option<Box<Mutex<TxnState>>>) -> Self {
        let (scratch, end_scans) = (OnceLock::new(), OnceLock::new());
        let state = ViewState { snapshot: engine.store().mvcc.register(), txn, scratch, end_scans };
        Self { engine: Arc::clone(engine), state }
    }

    #[inline]
    pub fn reader(&self) -> ReadView<'_> {
        ReadView::new(self.engine.store(), &self.state)
    }
}

impl Drop for OpenView {
    #[inline]
    fn drop(&mut self) {
        self.engine.store().mvcc.release(&self.state.snapshot);
    }
}

/// These are for transactions only.
impl OpenView {
    #[inline]
    pub fn txn(&mut self) -> &mut TxnState {
        self.parts().1
    }

    #[inline]
    fn parts(&mut self) -> (&Engine, &mut TxnState) {
        (&self.engine, self.state.txn.as_mut().expect("only a transaction is written").get_mut())
    }

    #[inline]
    fn for_writing(&mut self) -> Result<(&Engine, &mut TxnState)> {
        self.engine.ensure_writable()?;
        Ok(self.parts())
    }

    /// `row` is the place, if the table is spatial, and the value; or `None`, to delete.
    pub fn write(
        &mut self,
        handle: &Arc<TableState>,
        key: &[u8],
        row: Option<[&[u8]; 2]>,
    ) -> Result<()> {
        self.engine.store().catalog.ensure_owns(handle)?;
        let snapshot = self.state.snapshot.stamp;
        let (table, (engine, txn)) = (handle.as_of(snapshot), self.for_writing()?);
        let trees = txn.use_table(table, snapshot)?;
        match row {
            Some([_, value]) => table.check_sizes(key, value)?,
            None if key.len() > table.max_key_bytes => return Ok(()),
            None => {}
        }
        let (rows, least) = (trees.map(|trees| trees.rows), engine.config.least_range_rows());
        if row.is_none() && rows.is_some_and(|rows| txn.delete_head(rows, key, least)) {
            return Ok(());
        }
        txn.note_written(table.id);
        let written = if txn.shortcuts.is_empty() {
            let store = engine.store();
            txn.writes.push(table.id, key, row, store.spill_bytes, store.log().directory())
        } else {
            self.reader().write_with_shortcuts(table, rows, key, row)
        };
        written.map_err(Error::storage)
    }

    /// Returns how many rows it deleted.
    pub fn delete_range(&mut self, table: &Arc<TableState>, span: Span) -> Result<u64> {
        let as_range = match self.engine.ensure_writable() {
            Ok(()) => {
                let least = self.engine.config.least_range_rows();
                self.reader().delete_as_range(table, span.clone(), least)?
            }
            // Only a range that has rows is refused.
            Err(_) => None,
        };
        self.delete_each(table, span).map(|one_by_one| as_range.unwrap_or(one_by_one))
    }

    fn delete_each(&mut self, table: &Arc<TableState>, span: Span) -> Result<u64> {
        let (mut rest, mut keys, mut removed) = (span.clone(), Vec::new(), 0);
        loop {
            keys.clear();
            let count = self.reader().keys(table, rest.clone(), DELETE_BATCH, &mut keys)?;
            let (mut batch, mut last) = (Decoder(&keys), &[][..]);
            while let Ok(key) = batch.bytes() {
                self.write(table, key, None)?;
                last = key;
            }
            removed += count;
            if count < DELETE_BATCH {
                break;
            }
            rest.start_after(last);
        }
        if removed > DELETE_BATCH {
            let id = table.as_of(self.state.snapshot.stamp).id;
            self.txn().shortcuts.entry(id).or_default().empty.join(span, removed as usize);
        }
        Ok(removed)
    }

    /// Creates the table, unless it is there with this kind.
    pub fn create_table(&mut self, name: &str, definition: Definition) -> Result<()> {
        let kind = definition.kind;
        match self.reader().find_table(name)? {
            Some(table) if table.kind != kind => Err(Error::wrong_kind(name, table.kind, kind)),
            Some(_) => Ok(()),
            None => {
                let (engine, txn) = self.for_writing()?;
                let table =
                    engine.store().catalog.draft(&engine.store().forest, name, definition)?;
                txn.schema.create(name, table);
                Ok(())
            }
        }
    }

    /// Creates a table whose trees have been built, under a new name or in place of `old`. The
    /// transaction changes nothing else.
    pub fn adopt_table(
        &mut self,
        table: &Arc<TableState>,
        trees: Trees,
        rows: u64,
        old: Option<Arc<TableState>>,
    ) -> Result<()> {
        if old.is_none() {
            self.reader().ensure_no_table(&table.name())?;
        }
        let schema = &mut self.for_writing()?.1.schema;
        schema.set_name(&table.name(), Some(Arc::clone(table)));
        schema.dropped.extend(old.map(|old| (old.id, old)));
        schema.built = Some(Built { table: Arc::clone(table), trees, rows });
        Ok(())
    }

    pub fn rename_table(&mut self, from: &str, to: &str) -> Result<()> {
        let table = self.reader().require_table(from)?;
        self.reader().ensure_no_table(to)?;
        let (engine, txn) = self.for_writing()?;
        catalog::check_name(&engine.store().forest, to, &table.definition())?;
        txn.schema.set_name(from, None);
        txn.schema.set_name(to, Some(table));
        Ok(())
    }

    pub fn drop_table(&mut self, name: &str) -> Result<()> {
        let table = self.reader().require_table(name)?;
        self.for_writing()?.1.schema.drop_table(name, table);
        Ok(())
    }

    /// Takes back all that was done since there were `depth` savepoints.
    pub fn roll_back_to(&mut self, depth: usize) {
        while self.txn().savepoints.len() > depth {
            self.state.end_scans.take();
            self.reader().roll_back_savepoint();
        }
    }

    /// Deletes the rows of `span` that `keeps` refuses, and returns how many those were.
    pub fn retain(
        &mut self,
        table: &Arc<TableState>,
        mut span: Span,
        mut keeps: impl FnMut(RowRef<'_>) -> Result<bool>,
    ) -> Result<u64> {
        let (mut keys, mut removed) = (Vec::new(), 0);
        loop {
            let mut rows = Rows::new(self.reader(), table, span.clone());
            while (keys.len() as u64) < DELETE_BATCH
                && let Some(row) = rows.next_ref().transpose()?
            {
                keys.extend((!keeps(row)?).then(|| Key::from_slice(row.key())));
            }
            drop(rows);
            keys.iter().try_for_each(|key| self.write(table, key, None))?;
            removed += keys.len() as u64;
            match keys.last() {
                Some(last) if keys.len() as u64 == DELETE_BATCH => span.start_after(last),
                _ => return Ok(removed),
            }
            keys.clear();
        }
    }

    /// Hands the transaction's state to a commit. This view has to outlive that.
    #[inline]
    pub fn begin_commit<'v, C: Deref<Target = Committer>>(
        &'v mut self,
        committer: impl FnOnce(&'v Arc<Committer>) -> C,
    ) -> Result<Commit<C>> {
        let txn = Arc::new(self.state.txn.take().expect("a transaction commits once").into_inner());
        let committer = committer(&self.engine.parts.committer);
        Commit::new(committer, self.state.snapshot.stamp, txn)
    }

    #[inline]
    pub fn commit(mut self) -> Result<()> {
        self.begin_commit(Deref::deref)?.run()
    }
}

/// Gives `body` a new transaction and commits what it hands back, until that meets no conflict.
#[inline]
pub(crate) fn transact<T, E: From<Error>>(
    engine: &Arc<Engine>,
    mut body: impl FnMut(OpenView) -> Result<(OpenView, T), E>,
) -> Result<T, E> {
    let mut retries = Retries::new(&engine.parts.committer.retries, engine.config.max_attempts);
    loop {
        if retries.has_place() {
            // Those who did not give way must be in the snapshot.
            engine.parts.sequencer.await_ordinary();
        }
        let (mut view, value) = body(OpenView::transaction(engine))?;
        let mut commit = view.begin_commit(Deref::deref)?;
        let lost = match commit.run() {
            Err(Error::Conflict) => Arc::clone(&commit.txn),
            outcome => return Ok(outcome.map(|()| value)?),
        };
        drop(commit);
        drop(view);
        retries.after_conflict(lost)?;
    }
}
