//! What every spatial query needs: which records of the index a view sees, and its own writes.

use buddydb_access::{Bucket, Opened, Tree, Visit};
use smallvec::SmallVec;

use super::Hit;
use crate::catalog::{TableState, Trees};
use crate::geometry::Extent;
use crate::read::Span;
use crate::spill::Look;
use crate::txn::{Intent, ReadId};
use crate::{Geometry, Result, SpatialTable, View};

#[derive(Clone, Copy)]
pub(super) struct Probe<'v> {
    pub view: &'v View,
    pub table: &'v SpatialTable,
    pub state: &'v TableState,
    /// `None` if the view finds the table empty.
    trees: Option<Trees>,
    pub has_own_writes: bool,
}

impl<'v> Probe<'v> {
    #[inline]
    pub fn new(view: &'v View, table: &'v SpatialTable) -> Result<Self> {
        let (state, trees) = view.resolve(&table.handle)?;
        Ok(Self { view, table, state, trees, has_own_writes: view.has_written(state) })
    }

    #[inline]
    pub fn index(&self) -> Option<Tree> {
        self.trees?.points
    }

    /// Has a transaction's commit fail if a row in one of `extents` changes first.
    #[inline]
    pub fn note_read<E: IntoIterator<Item = Extent>>(
        &self,
        extents: impl FnOnce() -> E,
    ) -> Option<ReadId> {
        let trees = self.trees?;
        let note = |intent: &mut Intent| {
            extents().into_iter().map(|extent| intent.reads.add_window(trees, extent)).last()
        };
        self.view.with_intent(note)?
    }

    /// Notes every row as read.
    pub fn note_all_read(&self) -> Option<ReadId> {
        let all = |value| std::iter::repeat_n(value, self.table.space.columns()).collect();
        self.note_read(|| [Extent { min: all(f64::NEG_INFINITY), max: all(f64::INFINITY) }])
    }

    /// A hit with its place as the index has it.
    #[inline]
    pub fn hit(&self, key: &[u8], columns: impl Iterator<Item = f64>) -> Hit<'v> {
        let geometry = Geometry::from_columns(columns, self.table.space.holds_boxes());
        Hit { view: self.view, table: self.table, key: SmallVec::from_slice(key), geometry }
    }

    /// Whether the view sees an older version of a record that is too new for it.
    pub fn had(&self, index: Tree, index_key: &[u8]) -> Result<bool> {
        let old = self.view.store().versions.find(index.id, index_key, self.view.stamp());
        Ok(self.state.blame(old)?.is_some())
    }

    #[inline]
    pub fn is_overwritten(&self, key: &[u8]) -> Result<bool> {
        let get = || {
            self.view.with_intent(|intent| intent.writes.get(self.state.id, key, &mut Vec::new()))
        };
        let written = self.has_own_writes.then(get).flatten().transpose();
        Ok(self.state.blame(written)?.flatten().is_some())
    }

    /// The transaction's next write, among those left in `rest`, that gives a row a place.
    pub fn next_own(&self, rest: &mut Span) -> Result<Option<Hit<'v>>> {
        let next = |rest: &Span| {
            let nearest = |intent: &mut Intent| {
                intent.writes.nearest(self.state.id, Some(Look::From(&rest.from)))
            };
            self.state.blame(
                self.has_own_writes.then(|| self.view.with_intent(nearest)).flatten().transpose(),
            )
        };
        while let Some(write) = next(rest)?.flatten() {
            rest.start_after(&write.key);
            if let Some(geometry) =
                write.row.and_then(|row| self.state.row(&write.key, &row).geometry())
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

    /// Opens a visit. In a leaf, the records that the view does not see are hidden.
    pub fn open(
        &self,
        index: Tree,
        visit: &Visit,
        more: &mut Vec<Visit>,
    ) -> Result<Opened<Bucket>> {
        let stamp = self.view.stamp();
        let mut opened =
            self.state.blame(
                visit.open(&self.view.store().forest, index, more, |leaf| leaf.to_bucket()),
            )?;
        if let Opened::Leaf(bucket) = &mut opened
            && (self.has_own_writes || !bucket.is_plain_at(stamp))
        {
            for slot in bucket.slots().collect::<Vec<_>>() {
                let (found, mut key) = (bucket.entry(slot), Vec::new());
                let is_live = if found.record.stamp > stamp {
                    found.key(&mut key);
                    self.had(index, &key)?
                } else {
                    !found.record.ghost
                };
                if !is_live || self.is_overwritten(found.name)? {
                    bucket.hide(slot);
                }
            }
        }
        Ok(opened)
    }
}
