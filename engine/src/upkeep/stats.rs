//! Figures about a database, for people to read.

use crate::lifecycle::Engine;
use crate::{TableKind, Types};

/// Sizes, and counters since the database was opened.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// The size of a page.
    pub page_bytes: usize,
    /// The size of the data file.
    pub data_bytes: u64,
    /// The size of the log's files.
    pub log_bytes: u64,
    /// The disk space that is held back, so that deletes and checkpoints work on a full disk.
    pub reserve_bytes: u64,
    /// How many pages the cache can hold.
    pub cache_pages: usize,
    /// How many pages have changes that the data file lacks, cached or not.
    pub dirty_pages: usize,
    /// About how often a leaf, or a page of a large value, was found in the cache.
    pub cache_hits: u64,
    /// Pages read from the data file, or rebuilt from the log: cache misses.
    pub pages_read: u64,
    /// Pages written to it.
    pub pages_written: u64,
    /// Checkpoints completed.
    pub checkpoints: u64,
}

impl Stats {
    pub(crate) fn of(engine: &Engine) -> Self {
        let store = engine.store();
        let (pool, cache) = (store.pool(), store.pool().stats());
        let page_bytes = pool.page_size().bytes();
        Self {
            page_bytes,
            data_bytes: pool.file().bytes(),
            log_bytes: pool.log_bytes(),
            reserve_bytes: if store.is_writable() { store.log().reserve_bytes() } else { 0 },
            cache_pages: cache.frames,
            dirty_pages: cache.dirty,
            cache_hits: cache.hits,
            pages_read: cache.pages_read,
            pages_written: cache.pages_written,
            checkpoints: engine.parts.checkpointer.completed(),
        }
    }
}

/// The shape of one table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableStats {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: TableKind,
    /// What its keys and values are.
    pub types: Types,
    /// The tree that holds its rows in key order.
    pub rows: TreeStats,
    /// The tree that holds their places, if it is spatial; for moving objects, all such together.
    pub spatial_index: Option<TreeStats>,
}

/// The shape of one tree.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TreeStats {
    /// Rows.
    pub records: u64,
    /// Deleted rows that have not been purged yet.
    pub ghosts: u64,
    /// Levels, the leaves included.
    pub height: u32,
    /// Pages at the lowest level.
    pub leaf_pages: u64,
    /// Pages above it.
    pub index_pages: u64,
    /// Pages that hold parts of large values. One that tables share counts for the first of them.
    pub overflow_pages: u64,
    /// Splits that the level above does not know of yet.
    pub unposted_links: u64,
    /// The share of the leaves' bytes in use, from 0 to 1.
    pub leaf_fill: f64,
}

impl TreeStats {
    pub(crate) fn new(tree: buddydb_access::TreeStats, body_bytes: usize) -> Self {
        Self {
            records: tree.records,
            ghosts: tree.ghosts,
            height: tree.height,
            leaf_pages: tree.leaves,
            index_pages: tree.index_nodes,
            overflow_pages: tree.overflow_pages,
            unposted_links: tree.unposted_links,
            leaf_fill: tree.leaf_bytes as f64 / (tree.leaves.max(1) * body_bytes as u64) as f64,
        }
    }
}
