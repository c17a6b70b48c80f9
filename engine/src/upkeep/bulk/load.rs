//! Gathering the rows of a bulk load, in any order, and building a table from them once sorted.

use std::sync::Arc;

use super::builder::TableBuilder;
use crate::catalog::TableState;
use crate::lifecycle::Engine;
use crate::open_view::OpenView;
use crate::txn::WriteSet;
use crate::{Error, Result, TableKind};

pub(crate) struct Loader {
    pub engine: Arc<Engine>,
    pub table: Arc<TableState>,
    pub rows: WriteSet,
}

impl Loader {
    pub fn new(engine: &Arc<Engine>, name: &str, kind: TableKind) -> Result<Self> {
        engine.ensure_writable()?;
        OpenView::snapshot(engine).reader().ensure_no_table(name)?;
        let table = engine.store().catalog.draft(&engine.store().forest, name, kind.into())?;
        Ok(Self { engine: Arc::clone(engine), table, rows: WriteSet::default() })
    }

    pub fn add(&mut self, key: &[u8], place: &[u8], value: &[u8]) -> Result<()> {
        self.table.check_sizes(key, value)?;
        let (store, budget_bytes) = (self.engine.store(), self.engine.config.spill_bytes());
        store.ensure_open()?;
        self.rows
            .push(self.table.id, key, Some([place, value]), budget_bytes, store.log().directory())
            .map_err(Error::storage)
    }

    /// Builds the table and commits it.
    pub fn finish(self) -> Result<Arc<TableState>> {
        let Self { engine, table, mut rows } = self;
        engine.store().ensure_open()?;
        rows.seal(engine.store().log().directory()).map_err(Error::storage)?;
        let mut builder = TableBuilder::new(&engine, table)?;
        builder.fill(&rows)?;
        drop(rows);
        builder.publish()
    }
}
