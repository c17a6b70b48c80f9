//! The catalog: an ordered tree that names the tables, versioned like any other.
//!
//! | Key | Record |
//! |---|---|
//! | `#` | the next tree id, u64 |
//! | `n` + name | kind u8 (0 if ordered, else [`Space::code`]), the row tree, the point tree if spatial |
//! | `o` + tree id, big-endian | owns the tree's root, so deleting it puts the tree on the to-free list |

mod state;

use std::collections::BTreeMap;
use std::sync::Arc;

use buddydb_access::{Forest, Tree, TreeId, TreeKind};
use buddydb_buffer_pool::PageId;
use buddydb_vfs::seam::{AtomicU64, Mutex, Ordering};
use buddydb_wal::codec::{Decoded, Decoder, Malformed, ensure};

pub(crate) use state::{NO_PLACE, TableState};

use crate::error::Stored;
use crate::{Error, Result, Space};

/// The first tree of a file: after the preamble and the first allocation map.
pub(crate) const CATALOG: Tree = Tree { id: TreeId(0), root: PageId(2), kind: TreeKind::Ordered };

pub(crate) const COUNTER_KEY: &[u8] = b"#";
pub(crate) const NAME_PREFIX: &[u8] = b"n";
pub(crate) const OWNER_PREFIX: &[u8] = b"o";
const MAX_NAME_BYTES: usize = 255;

pub(crate) fn name_key(name: &str) -> Vec<u8> {
    [NAME_PREFIX, name.as_bytes()].concat()
}

pub(crate) fn owner_key(tree: TreeId) -> Vec<u8> {
    [OWNER_PREFIX, &tree.0.to_be_bytes()].concat()
}

/// A table's trees.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trees {
    /// Key → point and value.
    pub rows: Tree,
    /// Point and key, if the table is spatial.
    pub points: Option<Tree>,
}

impl Trees {
    pub fn all(self) -> impl Iterator<Item = Tree> {
        [self.rows].into_iter().chain(self.points)
    }

    pub fn encode(self, space: Option<Space>) -> Vec<u8> {
        let mut out = vec![space.map_or(0, Space::code)];
        self.all().for_each(|tree| tree.encode(&mut out));
        out
    }

    pub fn decode(bytes: &[u8]) -> Decoded<(Self, Option<Space>)> {
        let mut bytes = Decoder(bytes);
        let (kind, rows) = (bytes.get::<u8>()?, Tree::decode(&mut bytes)?);
        let points = (kind != 0).then(|| Tree::decode(&mut bytes)).transpose()?;
        let space = match points.map(|points| points.kind) {
            None => None,
            Some(TreeKind::Buddy(axes)) => {
                Some(Space::from_code(kind, axes).ok_or(Malformed("a table's kind is unknown"))?)
            }
            Some(TreeKind::Ordered) => return Err(Malformed("a table's index is no buddy tree")),
        };
        ensure(
            rows.kind == TreeKind::Ordered && rows.id != CATALOG.id,
            "a table's rows are in no ordered tree",
        )?;
        Ok((Self { rows, points }, space))
    }
}

/// The one [`TableState`] of each table that has been opened.
#[derive(Debug)]
pub(crate) struct Tables {
    by_id: Mutex<BTreeMap<TreeId, Arc<TableState>>>,
    next_id: AtomicU64,
}

impl Tables {
    pub fn new() -> Self {
        Self { by_id: Mutex::default(), next_id: AtomicU64::new(CATALOG.id.0 + 1) }
    }

    /// Reads the catalog's counter, once recovery is over.
    pub fn load_counter(&self, forest: &Forest) -> Stored<()> {
        let counter = forest.find(CATALOG, COUNTER_KEY, |record| {
            record.map(|record| Decoder(record.inline).get())
        })?;
        match counter {
            None => {}
            Some(Ok(next @ 1..=0xffff_ffff_ffff)) => self.next_id.store(next, Ordering::Relaxed),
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
        space: Option<Space>,
    ) -> Result<Arc<TableState>> {
        check_name(forest, name)?;
        let id = TreeId(self.next_id.fetch_add(2, Ordering::Relaxed));
        Ok(Arc::new(TableState::new(forest, id, name, space)?))
    }

    pub fn publish(&self, table: &Arc<TableState>, trees: Trees) {
        table.trees.get_or_init(|| trees);
        self.by_id.lock().insert(table.id, Arc::clone(table));
    }

    /// The table that a record of the catalog describes.
    pub fn resolve(&self, forest: &Forest, name: &[u8], record: &[u8]) -> Stored<Arc<TableState>> {
        let damaged = |problem| forest.pool().damaged(CATALOG.root, problem);
        let (trees, space) =
            Trees::decode(record).map_err(|Malformed(problem)| damaged(problem))?;
        let mut by_id = self.by_id.lock();
        if let Some(known) = by_id.get(&trees.rows.id) {
            return Ok(Arc::clone(known));
        }
        let state = TableState::new(forest, trees.rows.id, &String::from_utf8_lossy(name), space);
        let state = Arc::new(state.map_err(|_| damaged("a table's axes do not fit the page"))?);
        state.trees.get_or_init(|| trees);
        by_id.insert(state.id, Arc::clone(&state));
        Ok(state)
    }

    /// Once no snapshot can see the table.
    pub fn forget(&self, id: TreeId) {
        self.by_id.lock().remove(&id);
    }
}

pub(crate) fn check_name(forest: &Forest, name: &str) -> Result<()> {
    let max_key_bytes = forest.max_key_bytes(TreeKind::Ordered).unwrap_or_default();
    let (bytes, limit) = (name.len(), MAX_NAME_BYTES.min(max_key_bytes - NAME_PREFIX.len()));
    if (1..=limit).contains(&bytes) { Ok(()) } else { Err(Error::InvalidName { bytes, limit }) }
}
