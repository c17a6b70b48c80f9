//! The catalog: an ordered tree that names the tables, versioned like any other.
//!
//! | Key | Record |
//! |---|---|
//! | `#` | the next tree id, u64 |
//! | `n` + name | kind u8 (0 if ordered, else [`Space::code`]), the row tree, the buddy trees, and for moving objects the update interval, f64; if it is typed, the names of its types |
//! | `o` + tree id, big-endian | owns the tree's root, so deleting it puts the tree on the to-free list |

mod rotation;
mod row;
mod row_count;
mod state;
mod typed;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use buddydb_access::{Forest, Stamp, Tree, TreeId, TreeKind};
use buddydb_buffer_pool::PageId;
use buddydb_sync::{AtomicU64, Mutex, Ordering};
use buddydb_wal::codec::{Decoded, Decoder, Encode, Malformed, ensure};

pub(crate) use rotation::ReferenceVote;
pub(crate) use row::NO_PLACE;
pub(crate) use state::TableState;

use crate::error::StorageResult;
use crate::files::RowCounts;
use crate::geometry::TREES_IN_ROTATION;
use crate::table_kind::Definition;
use crate::{Error, Motion, Result, Space, TableKind, Types};

/// The first tree of a file: after the preamble and the first allocation map.
pub(crate) const CATALOG: Tree = Tree { id: TreeId(0), root: PageId(2), kind: TreeKind::Ordered };

pub(crate) const COUNTER_KEY: &[u8] = b"#";
pub(crate) const NAME_PREFIX: &[u8] = b"n";
pub(crate) const OWNER_PREFIX: &[u8] = b"o";
const MAX_NAME_BYTES: usize = 255;
const MAX_TREE_ID: u64 = 0xffff_ffff_ffff;

pub(crate) fn name_key(name: &str) -> Vec<u8> {
    [NAME_PREFIX, name.as_bytes()].concat()
}

pub(crate) fn owner_key(tree: TreeId) -> Vec<u8> {
    [OWNER_PREFIX, &tree.0.to_be_bytes()].concat()
}

/// A table's trees.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trees {
    /// Key → place and value.
    pub rows: Tree,
    /// Place and key: as many as [`TableKind::indexes`] says.
    pub indexes: [Option<Tree>; TREES_IN_ROTATION],
}

impl Trees {
    /// How many tree ids a table takes, whatever its kind.
    const IDS: u64 = 1 + TREES_IN_ROTATION as u64;

    pub fn indexes(self) -> impl Iterator<Item = Tree> {
        self.indexes.into_iter().flatten()
    }

    pub fn all(self) -> impl Iterator<Item = Tree> {
        [self.rows].into_iter().chain(self.indexes())
    }

    pub fn encode(self, kind: TableKind, types: &Types) -> Vec<u8> {
        let mut out = vec![kind.stored_space().map_or(0, Space::code)];
        self.all().for_each(|tree| tree.encode(&mut out));
        if let TableKind::Moving(motion) = kind {
            out.put(motion.update_interval());
        }
        if *types != Types::default() {
            out.put_bytes(types.key.as_bytes());
            out.put_bytes(types.value.as_bytes());
        }
        out
    }

    pub fn decode(bytes: &[u8]) -> Decoded<(Self, Definition)> {
        let mut bytes = Decoder(bytes);
        let (trees, kind) = Self::decode_with_kind(&mut bytes)?;
        if bytes.is_empty() {
            return Ok((trees, kind.into()));
        }
        let mut name = || {
            String::from_utf8(bytes.bytes()?.to_vec())
                .or(Err(Malformed("a type's name is not UTF-8")))
        };
        Ok((trees, Definition { kind, types: Types { key: name()?, value: name()? } }))
    }

    fn decode_with_kind(bytes: &mut Decoder<'_>) -> Decoded<(Self, TableKind)> {
        let (code, rows) = (bytes.get::<u8>()?, Tree::decode(bytes)?);
        let is_ordered = rows.kind == TreeKind::Ordered && rows.id != CATALOG.id;
        ensure(is_ordered, "a table's rows are in no ordered tree")?;
        let mut trees = Self { rows, indexes: Default::default() };
        if code == 0 {
            return Ok((trees, TableKind::Ordered));
        }

        let first = *trees.indexes[0].insert(Tree::decode(bytes)?);
        let TreeKind::Buddy(axes) = first.kind else {
            return Err(Malformed("a table's index is no buddy tree"));
        };
        let space = Space::from_code(code, axes).ok_or(Malformed("a table's kind is unknown"))?;
        if !space.holds_tracks() {
            return Ok((trees, TableKind::Spatial(space)));
        }
        for index in &mut trees.indexes[1..] {
            let tree = index.insert(Tree::decode(bytes)?);
            ensure(tree.kind == first.kind, "a table's indexes differ")?;
        }
        let motion = Motion::new(space.points()).with_update_interval(bytes.get()?);
        ensure(
            motion.is_supported() && motion.has_valid_interval(),
            "a table's update interval is absurd",
        )?;
        Ok((trees, TableKind::Moving(motion)))
    }
}

/// Tells one catalog from every other in the process. A read-only open has one for each moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CatalogId {
    open: u64,
    moment: u64,
    /// The first moment since which its tables have kept their ids.
    numbered_at: u64,
}

impl CatalogId {
    pub fn new() -> Self {
        static OPENED: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        Self { open: OPENED.fetch_add(1, Ordering::Relaxed), moment: 0, numbered_at: 0 }
    }

    pub fn next(self) -> Self {
        Self { moment: self.moment + 1, ..self }
    }

    pub fn renumbered(self) -> Self {
        Self { numbered_at: self.moment + 1, ..self }
    }
}

/// The one [`TableState`] of each table that has been opened.
#[derive(Debug)]
pub(crate) struct Catalog {
    id: CatalogId,
    by_id: Mutex<BTreeMap<TreeId, Arc<TableState>>>,
    /// The counts of the other tables. Locked after `by_id`.
    unopened: Mutex<RowCounts>,
    next_id: AtomicU64,
    /// All the tables of a read-only open's moment, once a handle from another has been used.
    pub all: OnceLock<Vec<Arc<TableState>>>,
}

impl Catalog {
    pub fn new(counts: RowCounts) -> Self {
        Self::with_id(CatalogId::new(), counts)
    }

    pub fn with_id(id: CatalogId, counts: RowCounts) -> Self {
        Self {
            id,
            by_id: Mutex::default(),
            unopened: Mutex::new(counts),
            next_id: AtomicU64::new(CATALOG.id.0 + 1),
            all: OnceLock::new(),
        }
    }

    /// Fails unless `table` was opened through this database.
    #[inline]
    pub fn ensure_owns(&self, table: &TableState) -> Result<()> {
        if table.catalog.open == self.id.open {
            Ok(())
        } else {
            Err(Error::ForeignTable { name: table.name() })
        }
    }

    /// Whether `table` is one of its own, and not of another moment or another database.
    #[inline]
    pub fn has_made(&self, table: &TableState) -> bool {
        table.catalog == self.id
    }

    /// Which of `tables`, in the order of their ids, is that of `handle`. A repack gives it a new id.
    pub fn counterpart<'t>(
        &self,
        tables: &'t [Arc<TableState>],
        handle: &TableState,
    ) -> Option<&'t Arc<TableState>> {
        let has_same_ids = handle.catalog.numbered_at == self.id.numbered_at;
        let by_id =
            tables.binary_search_by_key(&handle.id, |table| table.id).ok().filter(|_| has_same_ids);
        let by_name = || {
            let name = handle.name();
            tables.iter().position(|table| table.name() == name)
        };
        by_id
            .or_else(by_name)
            .map(|index| &tables[index])
            .filter(|table| table.kind == handle.kind && table.types == handle.types)
    }

    /// Reads the catalog's counter, once recovery is over.
    pub fn load_counter(&self, forest: &Forest) -> StorageResult<()> {
        let counter = forest.find(CATALOG, COUNTER_KEY, |record| {
            record.map(|record| Decoder(record.inline).get())
        })?;
        match counter {
            None => {}
            Some(Ok(next @ 1..=MAX_TREE_ID)) => self.next_id.store(next, Ordering::Relaxed),
            Some(_) => {
                return Err(forest.pool().damaged(CATALOG.root, "the next table id is absurd"));
            }
        }
        Ok(())
    }

    /// Greater than the id of every tree so far.
    pub fn counter(&self) -> u64 {
        self.next_id.load(Ordering::Relaxed)
    }

    /// A table that a transaction means to create.
    pub fn draft(
        &self,
        forest: &Forest,
        name: &str,
        definition: Definition,
    ) -> Result<Arc<TableState>> {
        check_name(forest, name, &definition)?;
        let id = TreeId(self.next_id.fetch_add(Trees::IDS, Ordering::Relaxed));
        Ok(Arc::new(TableState::new(self.id, forest, id, name, definition, Some(0))?))
    }

    pub fn publish(&self, table: &Arc<TableState>, trees: Trees) {
        table.trees.get_or_init(|| trees);
        self.by_id.lock().insert(table.id, Arc::clone(table));
    }

    /// The table that a record of the catalog describes.
    pub fn resolve(
        &self,
        forest: &Forest,
        name: &[u8],
        record: &[u8],
    ) -> StorageResult<Arc<TableState>> {
        let damaged = |problem| forest.pool().damaged(CATALOG.root, problem);
        let (trees, definition) =
            Trees::decode(record).map_err(|Malformed(problem)| damaged(problem))?;
        let name = str::from_utf8(name).map_err(|_| damaged("a table's name is not UTF-8"))?;
        let mut by_id = self.by_id.lock();
        if let Some(known) = by_id.get(&trees.rows.id) {
            return Ok(Arc::clone(known));
        }
        let rows = self.unopened.lock().remove(&trees.rows.id);
        let state = TableState::new(self.id, forest, trees.rows.id, name, definition, rows);
        let state = Arc::new(state.map_err(|_| damaged("a table's axes do not fit the page"))?);
        state.trees.get_or_init(|| trees);
        by_id.insert(state.id, Arc::clone(&state));
        Ok(state)
    }

    /// The earliest form of `table` that a snapshot may still read. A handle starts there, since it
    /// can follow repacks only forward.
    pub fn earliest(&self, table: &Arc<TableState>) -> Arc<TableState> {
        let (by_id, mut table) = (self.by_id.lock(), table);
        while let Some(earlier) = table.predecessor.get().and_then(|id| by_id.get(id)) {
            table = earlier;
        }
        Arc::clone(table)
    }

    /// How many rows each table has for an open snapshot, where that is known.
    pub fn counts_at(&self, snapshot: Stamp) -> RowCounts {
        let by_id = self.by_id.lock();
        let tables = by_id.values().filter(|table| !table.is_dropped_by(snapshot));
        let mut counts = self.unopened.lock().clone();
        counts.extend(tables.filter_map(|table| Some((table.id, table.row_count.at(snapshot)?))));
        counts
    }

    /// After a crash, which may have left counts of tables that are gone.
    pub fn retain_counts(&self, exists: impl Fn(TreeId) -> bool) {
        self.unopened.lock().retain(|id, _| exists(*id));
    }

    /// Once no snapshot can see the table.
    pub fn forget(&self, id: TreeId) {
        self.by_id.lock().remove(&id);
    }
}

/// Fails unless the table's record fits in a leaf of the catalog.
pub(crate) fn check_name(forest: &Forest, name: &str, definition: &Definition) -> Result<()> {
    let max_key_bytes = forest.max_key_bytes(TreeKind::Ordered).unwrap_or_default();
    let (bytes, limit) = (name.len(), MAX_NAME_BYTES.min(max_key_bytes - NAME_PREFIX.len()));
    if !(1..=limit).contains(&bytes) {
        return Err(Error::InvalidName { bytes, limit });
    }
    let Definition { kind, types } = definition;
    let widest = Tree { id: TreeId(MAX_TREE_ID), ..CATALOG };
    let indexes = std::array::from_fn(|index| (index < kind.indexes()).then_some(widest));
    let record = Trees { rows: widest, indexes }.encode(*kind, types);
    let fits = NAME_PREFIX.len() + bytes + record.len() <= forest.max_inline_bytes();
    (fits || *types == Types::default())
        .then_some(())
        .ok_or(Error::Limit("the names of a table and its types are too long for this page size"))
}
