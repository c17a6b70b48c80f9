//! A view's access to one table's spatial index, which every spatial query goes through: which
//! records the snapshot sees, the transaction's own writes, and adding to its read set.

use std::sync::Arc;

use buddydb_access::{BuddyLeafCopy, Filter, Opened, QueryBox, Record, Tree, Visit, Window};
use smallvec::SmallVec;

use super::Hit;
use crate::catalog::{TableState, Trees};
use crate::error::StorageResult;
use crate::geometry::Sweep;
use crate::key_range::Span;
use crate::query::ReadView;
use crate::spill::Look;
use crate::txn::{Area, ReadId, TxnState};
use crate::{Geometry, Result, Space};

#[derive(Clone, Copy)]
pub(super) struct IndexReader<'v> {
    pub view: ReadView<'v>,
    pub table: &'v Arc<TableState>,
    /// See [`TableState::space`].
    pub space: Space,
    pub state: &'v TableState,
    /// `None` if the view finds the table empty.
    trees: Option<Trees>,
    pub has_own_writes: bool,
}

impl<'v> IndexReader<'v> {
    #[inline]
    pub fn new(view: ReadView<'v>, table: &'v Arc<TableState>) -> Result<Self> {
        let (state, trees) = view.resolve(table)?;
        let space = state.space.expect("only a table with places has an index to read");
        Ok(Self { view, table, space, state, trees, has_own_writes: view.has_written(state) })
    }

    #[inline]
    pub fn with_context<T>(&self, read: StorageResult<T>) -> Result<T> {
        self.view.store().with_context(self.state, read)
    }

    /// The table's buddy tree of that number, unless the view finds the table empty.
    #[inline]
    pub fn index(&self, number: usize) -> Option<Tree> {
        *self.trees.as_ref()?.indexes.get(number)?
    }

    /// Has a transaction's commit fail if a row in one of `areas` changes first.
    #[inline]
    pub fn add_to_read_set<A: IntoIterator<Item = Area>>(
        &self,
        areas: impl FnOnce() -> A,
    ) -> Option<ReadId> {
        let trees = self.trees.as_ref()?;
        let note = |txn: &mut TxnState| {
            areas().into_iter().map(|area| txn.reads.add_window(*trees, area)).last()
        };
        self.view.with_txn(note)?
    }

    /// Has a transaction's commit fail if any row changes first.
    pub fn add_all_to_read_set(&self) -> Option<ReadId> {
        let all = |value| std::iter::repeat_n(value, self.space.columns()).collect();
        self.add_to_read_set(|| match self.space.holds_tracks() {
            true => [Area::Swept(Sweep::everywhere(self.space))],
            false => [QueryBox { min: all(f64::NEG_INFINITY), max: all(f64::INFINITY) }.into()],
        })
    }

    /// A hit to [assign](Hit::assign) to.
    pub fn blank_hit(&self) -> Hit<'v> {
        self.hit(&[], std::iter::repeat_n(0.0, self.space.columns()))
    }

    /// A hit with its place as the index has it.
    #[inline]
    pub fn hit(&self, key: &[u8], columns: impl Iterator<Item = f64>) -> Hit<'v> {
        let geometry = Geometry::from_columns(columns, self.space.holds_boxes());
        Hit { view: self.view, table: self.table, key: SmallVec::from_slice(key), geometry }
    }

    /// Whether the view sees the record of `index` that has these columns and this key.
    pub fn sees(
        &self,
        index: Tree,
        record: Record<'_>,
        columns: impl Iterator<Item = f64>,
        key: &[u8],
    ) -> Result<bool> {
        let is_live = if record.stamp > self.view.stamp() {
            let index_key: Vec<u8> =
                columns.flat_map(f64::to_le_bytes).chain(key.iter().copied()).collect();
            let old = self.view.store().mvcc.versions.find(index.id, &index_key, self.view.stamp());
            self.with_context(old)?.is_some()
        } else {
            !record.ghost
        };
        Ok(is_live && !self.is_overwritten(key)?)
    }

    fn is_overwritten(&self, key: &[u8]) -> Result<bool> {
        let get = || self.view.with_txn(|txn| txn.writes.get(self.state.id, key, &mut Vec::new()));
        let written = self.has_own_writes.then(get).flatten().transpose();
        Ok(self.with_context(written)?.flatten().is_some())
    }

    /// The transaction's next write, among those left in `rest`, that gives a row a place.
    pub fn next_own_write(&self, rest: &mut Span) -> Result<Option<Hit<'v>>> {
        let next = |rest: &Span| {
            let nearest = |txn: &mut TxnState| {
                txn.writes.nearest(self.state.id, Some(Look::From(&rest.from)))
            };
            self.with_context(
                self.has_own_writes.then(|| self.view.with_txn(nearest)).flatten().transpose(),
            )
        };
        while let Some(write) = next(rest)?.flatten() {
            rest.start_after(&write.key);
            if let Some(geometry) =
                write.row.and_then(|row| self.state.row(&write.key, &row).columns())
            {
                return Ok(Some(Hit {
                    view: self.view,
                    table: self.table,
                    key: write.key.into(),
                    geometry,
                }));
            }
        }
        Ok(None)
    }

    /// How many pages a search of every index with `filter` reads.
    pub fn count_pages(&self, filter: &impl Filter) -> Result<u64> {
        let mut pages = 0;
        for mut window in self.trees.into_iter().flat_map(Trees::indexes).map(Window::new) {
            while self.with_context(window.next_leaf(
                &self.view.store().forest,
                filter,
                |_, _| (),
            ))? {}
            pages += window.pages_read();
        }
        Ok(pages)
    }

    /// Opens a visit. In a leaf, the records that the view does not see are hidden.
    pub fn open(
        &self,
        index: Tree,
        visit: &Visit,
        more: &mut Vec<Visit>,
    ) -> Result<Opened<BuddyLeafCopy>> {
        let stamp = self.view.stamp();
        let mut opened =
            self.with_context(
                visit.open(&self.view.store().forest, index, more, |leaf| leaf.to_copy()),
            )?;
        if let Opened::Leaf(leaf) = &mut opened
            && (self.has_own_writes || !leaf.is_all_visible_at(stamp))
        {
            for slot in leaf.slots().collect::<Vec<_>>() {
                let found = leaf.entry(slot);
                if !self.sees(index, found.record, found.coordinates(), found.row_key)? {
                    leaf.hide(slot);
                }
            }
        }
        Ok(opened)
    }
}
