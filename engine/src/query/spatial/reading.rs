//! What a spatial query adds to its transaction's read set.
//!
//! A query's hits come in no particular order. So one that stops early has learned only that those
//! rows are there, and relies on nothing else in its window.

use buddydb_wal::codec::{Decoder, Encode};
use smallvec::SmallVec;

use crate::catalog::Trees;
use crate::query::ReadView;
use crate::txn::{Area, Read, ReadId};

/// With more keys than this, the query relies on its whole window.
const MOST_KEY_BYTES: usize = 1 << 20;

/// What validating a whole table is taken to cost.
const WHOLE_TABLE_ROWS: usize = 1 << 16;

/// Nothing, in a snapshot.
#[derive(Default)]
pub(super) struct Reading<'v>(Option<Box<Open<'v>>>);

struct Open<'v> {
    view: ReadView<'v>,
    id: ReadId,
    trees: Trees,
    /// The keys of the hits so far, each after its length. `None` if it relies on areas instead.
    keys: Option<Vec<u8>>,
    /// Those areas, if they are not the ones that it began with.
    areas: Option<SmallVec<[Area; 1]>>,
    hits: usize,
}

impl<'v> Reading<'v> {
    #[inline]
    pub fn begin(
        view: ReadView<'v>,
        trees: Option<Trees>,
        areas: impl FnOnce() -> SmallVec<[Area; 1]>,
    ) -> Self {
        Self(trees.and_then(|trees| {
            let id = view.with_txn(|txn| txn.reads.begin(Read::Windows(trees, areas())))?;
            Some(Box::new(Open { view, id, trees, keys: Some(Vec::new()), areas: None, hits: 0 }))
        }))
    }

    /// Whether hits have to be told to it.
    #[inline]
    pub fn is_noted(&self) -> bool {
        self.0.is_some()
    }

    #[inline]
    pub fn add_hit(&mut self, key: &[u8]) {
        if let Some(open) = &mut self.0 {
            open.hits += 1;
            open.keys.take_if(|keys| keys.len() > MOST_KEY_BYTES);
            open.keys.iter_mut().for_each(|keys| keys.put_bytes(key));
        }
    }

    /// The query has shown that there is no other hit.
    #[inline]
    pub fn complete(&mut self) {
        self.0.iter_mut().for_each(|open| open.keys = None);
    }

    /// The same, for a query that relies on the whole table however few its hits were.
    pub fn complete_everywhere(&mut self) {
        self.complete();
        self.0.iter_mut().for_each(|open| open.hits = open.hits.max(WHOLE_TABLE_ROWS));
    }

    /// The query has shown all the hits in these areas, and nothing beyond them.
    pub fn complete_in(&mut self, areas: impl FnOnce() -> SmallVec<[Area; 1]>) {
        if let Some(open) = &mut self.0 {
            (open.keys, open.areas) = (None, Some(areas()));
        }
    }
}

impl Drop for Open<'_> {
    fn drop(&mut self) {
        self.view.with_txn(|txn| {
            let all = txn.reads.end(self.id);
            let Some(keys) = &self.keys else {
                txn.reads.rows = txn.reads.rows.saturating_add(self.hits);
                return txn
                    .reads
                    .add(self.areas.take().map_or(all, |areas| Read::Windows(self.trees, areas)));
            };
            let mut keys = Decoder(keys);
            while let Ok(key) = keys.bytes() {
                txn.reads.add_key(self.trees.rows, key);
            }
        });
    }
}
