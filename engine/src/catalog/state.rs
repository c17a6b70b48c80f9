//! An open table: its name, its kind and its trees, which all its handles share.

use std::sync::{Arc, OnceLock};

use buddydb_access::{Forest, MAX_AXES, Stamp, TreeId, TreeKind};
use buddydb_buffer_pool::{Extent, PageState};
use buddydb_sync::{AtomicU64, Mutex, Ordering};

use super::rotation::Rotation;
use super::row_count::RowCount;
use super::{CatalogId, NO_PLACE, Trees};
use crate::error::StorageResult;
use crate::table_kind::Definition;
use crate::{Error, GeometryError, Result, Space, TableKind, Types};

/// Aligned so that the count of references, which every transaction changes, has a cache line to itself.
#[derive(Debug)]
#[repr(align(128))]
pub(crate) struct TableState {
    /// The id of its row tree. Those of its indexes are the next.
    pub id: TreeId,
    pub(super) catalog: CatalogId,
    pub kind: TableKind,
    pub types: Types,
    /// See [`TableKind::stored_space`].
    pub space: Option<Space>,
    pub max_key_bytes: usize,
    name: Mutex<String>,
    /// Set by the commit that creates the table.
    pub trees: OnceLock<Trees>,
    /// The commit that published it with rows already in it, or 0.
    built_at: AtomicU64,
    dropped_at: AtomicU64,
    /// The repacked table that its handles lead to from `dropped_at` on.
    successor: OnceLock<Arc<Self>>,
    /// The table that it was repacked from.
    pub(super) predecessor: OnceLock<TreeId>,
    pub row_count: RowCount,
    pub rotation: Rotation,
}

/// An old handle keeps a successor for every repack since: too many to drop by recursion.
impl Drop for TableState {
    fn drop(&mut self) {
        let mut next = self.successor.take();
        while let Some(mut successor) = next.and_then(Arc::into_inner) {
            next = successor.successor.take();
        }
    }
}

impl TableState {
    pub(super) fn new(
        catalog: CatalogId,
        forest: &Forest,
        id: TreeId,
        name: &str,
        Definition { kind, types }: Definition,
        rows: Option<u64>,
    ) -> Result<Self> {
        let limit_in = |space: Space| {
            let for_index = forest.max_key_bytes(TreeKind::Buddy(space.index_axes()?))?;
            Some(for_index.min(
                forest.max_inline_bytes() - NO_PLACE.len() - size_of::<f64>() * space.columns(),
            ))
        };
        let max_key_bytes = match kind {
            TableKind::Ordered => forest.max_key_bytes(TreeKind::Ordered).unwrap_or_default(),
            TableKind::Spatial(space) => {
                limit_in(space).ok_or_else(|| GeometryError::UnsupportedAxes {
                    axes: space.axes(),
                    limit: (1..=MAX_AXES)
                        .filter_map(|axes| limit_in(space.with_axes(axes)))
                        .count(),
                })?
            }
            TableKind::Moving(motion) if !motion.is_supported() => {
                return Err(GeometryError::UnsupportedMotion(motion.space()).into());
            }
            TableKind::Moving(motion) if !motion.has_valid_interval() => {
                let cause = "it must lie between 1e-9 and 1e30";
                return Err(Error::InvalidOption { option: "update interval", cause });
            }
            TableKind::Moving(motion) => limit_in(motion.space().tracks())
                .ok_or(GeometryError::UnsupportedMotion(motion.space()))?,
        };
        Ok(Self {
            id,
            catalog,
            kind,
            types,
            space: kind.stored_space(),
            max_key_bytes,
            name: Mutex::new(name.to_owned()),
            trees: OnceLock::new(),
            built_at: AtomicU64::new(0),
            dropped_at: AtomicU64::new(u64::MAX),
            successor: OnceLock::new(),
            predecessor: OnceLock::new(),
            row_count: RowCount::new(rows),
            rotation: Rotation::default(),
        })
    }

    /// Makes its empty trees. Their roots are on the to-free list, and are added to `to_free`.
    pub fn create_trees(&self, forest: &Forest, to_free: &mut Vec<Extent>) -> StorageResult<Trees> {
        let mut create = |id, kind| {
            forest
                .create_tree(id, kind, PageState::ToFree)
                .inspect(|tree| to_free.push(tree.root.into()))
        };
        let mut trees =
            Trees { rows: create(self.id, TreeKind::Ordered)?, indexes: Default::default() };
        if let Some(axes) = self.space.and_then(Space::index_axes) {
            for (index, id) in trees.indexes[..self.kind.indexes()].iter_mut().zip(self.id.0 + 1..)
            {
                *index = Some(create(TreeId(id), TreeKind::Buddy(axes))?);
            }
        }
        Ok(trees)
    }

    pub fn definition(&self) -> Definition {
        Definition { kind: self.kind, types: self.types.clone() }
    }

    pub fn name(&self) -> String {
        let mut latest = self;
        while let Some(successor) = latest.successor.get() {
            latest = successor;
        }
        latest.name.lock().clone()
    }

    pub fn rename(&self, name: &str) {
        name.clone_into(&mut self.name.lock());
    }

    pub fn mark_built(&self, stamp: Stamp) {
        self.built_at.store(stamp.0, Ordering::Release);
    }

    pub fn mark_dropped(&self, stamp: Stamp, successor: Option<&Arc<Self>>) {
        if let Some(successor) = successor {
            successor.predecessor.get_or_init(|| self.id);
            self.successor.get_or_init(|| Arc::clone(successor));
        }
        self.dropped_at.store(stamp.0, Ordering::Release);
    }

    #[inline]
    pub fn is_built_after(&self, stamp: Stamp) -> bool {
        self.built_at.load(Ordering::Acquire) > stamp.0
    }

    #[inline]
    pub fn is_dropped_by(&self, stamp: Stamp) -> bool {
        self.dropped_at.load(Ordering::Acquire) <= stamp.0
    }

    /// What a handle to this table leads to at `stamp`.
    #[inline]
    pub fn as_of(mut self: &Arc<Self>, stamp: Stamp) -> &Arc<Self> {
        while self.is_dropped_by(stamp)
            && let Some(successor) = self.successor.get()
        {
            self = successor;
        }
        self
    }

    /// The trees that a snapshot at `stamp` reads. One from before the table was created finds it
    /// empty: by the stamps of its records or, if it was built whole, by getting no trees.
    #[inline]
    pub fn trees_at(&self, stamp: Stamp) -> Result<Option<Trees>> {
        let trees = self
            .trees
            .get()
            .filter(|_| !self.is_dropped_by(stamp))
            .ok_or_else(|| self.missing())?;
        Ok((!self.is_built_after(stamp)).then_some(*trees))
    }

    #[cold]
    pub fn missing(&self) -> Error {
        Error::NoSuchTable { name: self.name() }
    }

    /// Makes a failure below the engine the user's, naming this table if it is damage.
    #[inline]
    pub fn with_context<T>(&self, result: StorageResult<T>) -> Result<T> {
        result.map_err(|error| Error::storage(error).in_table(|| self.name()))
    }
}
