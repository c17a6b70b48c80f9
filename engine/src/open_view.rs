//! A snapshot or a transaction that is open: it keeps its database open, buffers writes, and commits.

use std::ops::Deref;
use std::sync::Arc;

use buddydb_sync::Mutex;

use crate::catalog::{self, TableState, Trees};
use crate::commit::{CONFLICTS_BEFORE_PRIORITY, Commit, Committer};
use crate::key_range::Span;
use crate::lifecycle::Engine;
use crate::query::{ReadView, ViewState};
use crate::txn::TxnState;
use crate::{Error, Result, TableKind};

/// How many keys a range delete reads at once.
const DELETE_BATCH: usize = 1024;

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
            Some(Mutex::new(TxnState { isolation, durability, ..TxnState::default() })),
        )
    }

    #[inline]
    fn new(engine: &Arc<Engine>, txn: Option<Mutex<TxnState>>) -> Self {
        let state = ViewState { snapshot: engine.store().mvcc.register(), txn };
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
        txn.use_table(table, snapshot)?;
        match row {
            Some([_, value]) => table.check_sizes(key, value)?,
            None if key.len() > table.max_key_bytes => return Ok(()),
            None => {}
        }
        txn.note_written(table.id);
        let (budget_bytes, directory) =
            (engine.config.spill_bytes(), engine.store().log().directory());
        txn.writes.push(table.id, key, row, budget_bytes, directory).map_err(Error::storage)
    }

    /// Returns how many rows it deleted.
    pub fn delete_range(&mut self, table: &Arc<TableState>, mut span: Span) -> Result<u64> {
        let mut removed = 0;
        loop {
            let keys = self.reader().keys(table, span.clone(), DELETE_BATCH)?;
            keys.iter().try_for_each(|key| self.write(table, key, None))?;
            removed += keys.len() as u64;
            match keys.last() {
                Some(last) if keys.len() == DELETE_BATCH => span.start_after(last),
                _ => return Ok(removed),
            }
        }
    }

    /// Creates the table, unless it is there with this kind.
    pub fn create_table(&mut self, name: &str, kind: TableKind) -> Result<()> {
        match self.reader().find_table(name)? {
            Some(table) if table.kind != kind => Err(Error::wrong_kind(name, table.kind, kind)),
            Some(_) => Ok(()),
            None => {
                let (engine, txn) = self.for_writing()?;
                let table = engine.store().catalog.draft(&engine.store().forest, name, kind)?;
                txn.schema.names.insert(name.to_owned(), Some(table));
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
        old: Option<Arc<TableState>>,
    ) -> Result<()> {
        if old.is_none() {
            self.reader().ensure_no_table(&table.name())?;
        }
        let schema = &mut self.for_writing()?.1.schema;
        schema.names.insert(table.name(), Some(Arc::clone(table)));
        schema.dropped.extend(old);
        schema.built = Some((Arc::clone(table), trees));
        Ok(())
    }

    pub fn rename_table(&mut self, from: &str, to: &str) -> Result<()> {
        let table = self.reader().require_table(from)?;
        self.reader().ensure_no_table(to)?;
        let (engine, txn) = self.for_writing()?;
        catalog::check_name(&engine.store().forest, to)?;
        txn.schema.names.extend([(from.to_owned(), None), (to.to_owned(), Some(table))]);
        Ok(())
    }

    pub fn drop_table(&mut self, name: &str) -> Result<()> {
        let table = self.reader().require_table(name)?;
        let schema = &mut self.for_writing()?.1.schema;
        schema.names.insert(name.to_owned(), None);
        schema.dropped.push(table);
        Ok(())
    }

    /// Hands the transaction's state to a commit. This view has to outlive that.
    #[inline]
    pub fn begin_commit<'v, C: Deref<Target = Committer>>(
        &'v mut self,
        committer: impl FnOnce(&'v Arc<Committer>) -> C,
        has_priority: bool,
    ) -> Result<Commit<C>> {
        let txn = std::mem::take(self.txn());
        let committer = committer(&self.engine.parts.committer);
        Commit::new(committer, self.state.snapshot.stamp, txn, has_priority)
    }

    #[inline]
    pub fn commit(mut self, has_priority: bool) -> Result<()> {
        self.begin_commit(Deref::deref, has_priority)?.run()
    }
}

/// Gives `body` a new transaction and commits what it hands back, until that meets no conflict.
#[inline]
pub(crate) fn transact<T, E: From<Error>>(
    engine: &Arc<Engine>,
    mut body: impl FnMut(OpenView) -> Result<(OpenView, T), E>,
) -> Result<T, E> {
    let (attempts, mut place) = (engine.config.max_attempts, None);
    for attempt in 1..=attempts {
        if place.is_some() {
            // Those who did not give way must be in the snapshot.
            engine.parts.sequencer.await_all();
        }
        let (mut view, value) = body(OpenView::transaction(engine))?;
        let mut commit = view.begin_commit(Deref::deref, place.is_some())?;
        match commit.run() {
            Err(Error::Conflict) if attempt == CONFLICTS_BEFORE_PRIORITY => {
                let lost = Arc::clone(&commit.txn);
                drop(commit);
                drop(view);
                place = Some(engine.parts.committer.retries.join(lost));
            }
            Err(Error::Conflict) => {}
            outcome => return Ok(outcome.map(|()| value)?),
        }
    }
    Err(Error::TooManyConflicts { attempts }.into())
}
