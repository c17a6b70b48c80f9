//! Building the trees of a table that is not published yet, from rows in key order. Bulk loads,
//! repacking, backup, compaction and salvage all use it.

use std::sync::Arc;

use buddydb_access::{Record, Stamp, Unjournaled, Write};
use buddydb_buffer_pool::Extent;
use buddydb_wal::Urgency;

use super::pack;
use super::partition::Partition;
use crate::catalog::{TableState, Trees};
use crate::commit::store_row;
use crate::key_range::Span;
use crate::lifecycle::Engine;
use crate::open_view::{OpenView, transact};
use crate::query::{ReadView, Rows};
use crate::reclaim::Garbage;
use crate::txn::{Chunks, Op, WriteSet};
use crate::{Error, Result};

/// Every snapshot that can see the table at all can see all that was built into it.
pub(super) const BUILD_STAMP: Stamp = Stamp(0);

pub(super) fn journal() -> Unjournaled {
    Unjournaled { horizon: BUILD_STAMP, urgency: Urgency::Normal }
}

/// Rows that come one by one are added in batches of at most about this size.
const BATCH_BYTES: usize = 1 << 20;

pub(crate) struct TableBuilder<'d> {
    engine: &'d Arc<Engine>,
    table: Arc<TableState>,
    trees: Trees,
    rows: u64,
    /// What to free if the table is never published: its roots, and the last rows' large values.
    to_free: Vec<Extent>,
    /// The keys of the index, if it is to be packed. That of moving objects is not: their next
    /// reports would take it apart.
    places: Option<Partition>,
    /// The keys and rows that have been pushed but not added, and where each ends.
    pushed: Vec<u8>,
    pushed_ends: Vec<(usize, usize)>,
}

impl<'d> TableBuilder<'d> {
    /// How many rows are worth adding at once.
    pub const BATCH_ROWS: usize = 1024;

    pub fn new(engine: &'d Arc<Engine>, table: Arc<TableState>) -> Result<Self> {
        let (store, mut to_free) = (engine.store(), Vec::new());
        let trees = match engine.build_step(|| table.create_trees(&store.forest, &mut to_free)) {
            Ok(trees) => trees,
            Err(error) => {
                engine
                    .parts
                    .reclaimer
                    .discard(BUILD_STAMP, Garbage { pages: to_free, tables: Vec::new() });
                return Err(error);
            }
        };
        let places = table
            .space
            .and_then(|space| space.index_axes())
            .filter(|axes| !axes.has_tracks())
            .map(|axes| Partition::new(axes, pack::memory_bytes(&engine.config)));
        Ok(Self {
            engine,
            table,
            trees,
            rows: 0,
            to_free,
            places,
            pushed: Vec::new(),
            pushed_ends: Vec::new(),
        })
    }

    pub fn table(&self) -> &TableState {
        &self.table
    }

    /// Adds every row that `view` sees in `table`.
    pub fn copy(&mut self, view: ReadView<'_>, table: &Arc<TableState>) -> Result<()> {
        let mut rows = Rows::new(view, table, Span::default());
        while let Some(row) = rows.next_ref().transpose()? {
            self.push(row.key(), row.stored())?;
        }
        Ok(())
    }

    /// Adds one row, whose key is above all before.
    pub fn push(&mut self, key: &[u8], row: &[u8]) -> Result<()> {
        self.pushed.extend_from_slice(key);
        self.pushed.extend_from_slice(row);
        self.pushed_ends.push((self.pushed.len() - row.len(), self.pushed.len()));
        if self.pushed_ends.len() == Self::BATCH_ROWS || self.pushed.len() > BATCH_BYTES {
            self.add_pushed()?;
        }
        Ok(())
    }

    fn add_pushed(&mut self) -> Result<()> {
        let (bytes, mut start) = (std::mem::take(&mut self.pushed), 0);
        let rows = self.pushed_ends.drain(..).map(|(key_end, end)| {
            let key = &bytes[std::mem::replace(&mut start, end)..key_end];
            Op { table: self.table.id, key, row: Some(&bytes[key_end..end]) }
        });
        let rows: Vec<_> = rows.collect();
        self.add_rows(&rows)?;
        self.add_places(&rows)
    }

    /// Builds the whole table from sealed rows: the tree of rows, and beside it the index.
    pub fn fill(&mut self, rows: &WriteSet) -> Result<()> {
        if self.table.space.is_some() {
            for_each_batch(rows, |batch| self.add_places(batch))?;
        }
        self.pack_beside(|this| for_each_batch(rows, |batch| this.add_rows(batch)))
    }

    /// Builds the spatial index, once every row has been pushed.
    pub fn pack(&mut self) -> Result<()> {
        self.add_pushed()?;
        self.pack_beside(|_| Ok(()))
    }

    fn pack_beside(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        match self.trees.indexes[0].zip(self.places.take()) {
            Some((tree, places)) => pack::pack(self.engine, tree, places, || work(self)),
            None => work(self),
        }
    }

    /// Their keys ascend from all before, which fills each leaf before it is split.
    fn add_rows(&mut self, rows: &[Op<'_>]) -> Result<()> {
        let (store, table, roots) = (self.engine.store(), &*self.table, self.to_free.len());
        self.engine.build_step(|| {
            let mut writes = Vec::with_capacity(rows.len());
            for (key, row) in rows.iter().filter_map(|op| Some((op.key, op.row?))) {
                let record =
                    store_row(&store.forest, table, BUILD_STAMP, key, row, &mut self.to_free)?;
                writes.push(Write { key, record: Some(record), only_over: None });
            }
            store.forest.write(self.trees.rows, &writes, &mut journal())?;
            self.to_free.truncate(roots);
            self.rows += writes.len() as u64;
            Ok(())
        })
    }

    fn add_places(&mut self, rows: &[Op<'_>]) -> Result<()> {
        let (store, table, mut index_key) = (self.engine.store(), &*self.table, Vec::new());
        let Some(space) = table.space else { return Ok(()) };
        self.engine.build_step(|| {
            for (key, place) in
                rows.iter().filter_map(|op| Some((op.key, table.place_of(op.row?)?)))
            {
                index_key.clear();
                space.index_key(place, key, &mut index_key);
                if let Some(places) = &mut self.places {
                    places.push(&index_key, store.log().directory())?;
                } else if let Some(index) = self.trees.indexes[table.kind.index_of(place)] {
                    let record = Some(Record::bare(BUILD_STAMP, false));
                    let write = Write { key: &index_key, record, only_over: None };
                    store.forest.write(index, &[write], &mut journal())?;
                }
            }
            Ok(())
        })
    }

    /// Commits the table under its name.
    pub fn publish(self) -> Result<Arc<TableState>> {
        transact(self.engine, |mut tx| self.publish_in(&mut tx, None).map(|()| (tx, ())))?;
        Ok(self.into_published())
    }

    /// Has `tx` give the table its name, in place of `old` if there is one.
    pub fn publish_in(&self, tx: &mut OpenView, old: Option<Arc<TableState>>) -> Result<()> {
        tx.adopt_table(&self.table, self.trees, self.rows, old)
    }

    /// After that transaction has committed.
    pub fn into_published(mut self) -> Arc<TableState> {
        self.to_free.clear();
        Arc::clone(&self.table)
    }
}

fn for_each_batch(rows: &WriteSet, mut visit: impl FnMut(&[Op<'_>]) -> Result<()>) -> Result<()> {
    let mut chunks = Chunks::default();
    loop {
        let chunk = chunks.next(rows, TableBuilder::BATCH_ROWS).map_err(Error::storage)?;
        visit(&chunk.ops)?;
        if chunk.is_last {
            return Ok(());
        }
    }
}

impl Drop for TableBuilder<'_> {
    fn drop(&mut self) {
        self.engine.parts.reclaimer.discard(
            BUILD_STAMP,
            Garbage { pages: std::mem::take(&mut self.to_free), tables: vec![self.trees] },
        );
    }
}
