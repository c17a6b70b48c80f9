//! A view's access to one table's spatial index, which every spatial query goes through: which
//! records the snapshot sees, the transaction's own writes, and adding to its read set.

use std::sync::Arc;

use buddydb_access::{
    BuddyLeafCopy, Filter, Forest, Opened, QueryBox, Record, Tree, Visit, Window,
};
use smallvec::SmallVec;

use super::Hit;
use super::reading::Reading;
use crate::catalog::{TableState, Trees};
use crate::error::StorageResult;
use crate::geometry::Sweep;
use crate::key_range::Span;
use crate::query::ReadView;
use crate::spill::Look;
use crate::txn::{Area, TxnState};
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
    /// Without one, the transaction's own writes are looked at one by one.
    own_index: Option<Index<'v>>,
}

/// A buddy tree to search.
#[derive(Clone, Copy)]
pub(super) struct Index<'v> {
    pub forest: &'v Forest,
    pub tree: Tree,
    /// Whether it is that of the transaction's own rows, all of which the view sees.
    pub is_own: bool,
}

impl<'v> IndexReader<'v> {
    #[inline]
    pub fn new(view: ReadView<'v>, table: &'v Arc<TableState>) -> Result<Self> {
        let (state, trees) = view.resolve(table)?;
        let space = state.space.expect("only a table with places has an index to read");
        let own =
            view.with_txn(|txn| (txn.writes_to(state.id) > 0).then(|| view.own_index(txn, state)));
        let has_own_writes = own.flatten().is_some();
        let own_index =
            own.flatten().flatten().map(|(forest, tree)| Index { forest, tree, is_own: true });
        Ok(Self { view, table, space, state, trees, has_own_writes, own_index })
    }

    #[inline]
    pub fn with_context<T>(&self, read: StorageResult<T>) -> Result<T> {
        self.view.store().with_context(self.state, read)
    }

    /// The table's buddy trees, and then that of the transaction's own rows.
    #[inline]
    pub fn indexes(&self) -> impl Iterator<Item = Index<'v>> + use<'v> {
        let forest = &self.view.store().forest;
        let stored = self.trees.into_iter().flat_map(Trees::indexes);
        stored.map(move |tree| Index { forest, tree, is_own: false }).chain(self.own_index)
    }

    /// Has a transaction's commit fail if a row in one of `areas` changes first, unless the query
    /// stops early.
    #[inline]
    pub fn begin_read(&self, areas: impl FnOnce() -> SmallVec<[Area; 1]>) -> Reading<'v> {
        Reading::begin(self.view, self.trees, areas)
    }

    /// The same, for any row.
    pub fn begin_reading_all(&self) -> Reading<'v> {
        let all = |value| std::iter::repeat_n(value, self.space.columns()).collect();
        self.begin_read(|| match self.space.holds_tracks() {
            true => [Area::Swept(Sweep::everywhere(self.space))].into(),
            false => {
                [QueryBox { min: all(f64::NEG_INFINITY), max: all(f64::INFINITY) }.into()].into()
            }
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
        index: Index<'_>,
        record: Record<'_>,
        columns: impl Iterator<Item = f64>,
        key: &[u8],
    ) -> Result<bool> {
        if index.is_own {
            return Ok(true);
        }
        let is_live = if record.stamp > self.view.stamp() {
            let index_key: Vec<u8> =
                columns.flat_map(f64::to_le_bytes).chain(key.iter().copied()).collect();
            let old =
                self.view.store().mvcc.versions.find(index.tree.id, &index_key, self.view.stamp());
            self.with_context(old)?.is_some()
        } else {
            !record.ghost
        };
        Ok(is_live && !self.is_overwritten(key)?)
    }

    fn is_overwritten(&self, key: &[u8]) -> Result<bool> {
        let get = || self.view.with_txn(|txn| txn.writes.contains(self.state.id, key));
        let written = self.has_own_writes.then(get).flatten().transpose();
        Ok(self.with_context(written)? == Some(true))
    }

    /// The transaction's next write, among those left in `rest`, that gives a row a place. There
    /// is none if they have an index.
    pub fn next_own_write(&self, rest: &mut Span) -> Result<Option<Hit<'v>>> {
        if self.own_index.is_some() {
            return Ok(None);
        }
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
                    key: SmallVec::from_slice(&write.key),
                    geometry,
                }));
            }
        }
        Ok(None)
    }

    /// How many pages a search of every index with `filter` reads.
    pub fn count_pages(&self, filter: &impl Filter) -> Result<u64> {
        let mut pages = 0;
        for index in self.indexes() {
            let mut window = Window::new(index.tree);
            while self.with_context(window.next_leaf(index.forest, filter, |_, _| ()))? {}
            pages += window.pages_read();
        }
        Ok(pages)
    }

    /// Opens a visit. In a leaf, the records that the view does not see are hidden.
    pub fn open(
        &self,
        index: Index<'_>,
        visit: &Visit,
        more: &mut Vec<Visit>,
    ) -> Result<Opened<BuddyLeafCopy>> {
        let stamp = self.view.stamp();
        let mut opened =
            self.with_context(visit.open(index.forest, index.tree, more, |leaf| leaf.to_copy()))?;
        if let Opened::Leaf(leaf) = &mut opened
            && !index.is_own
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
