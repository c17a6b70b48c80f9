//! A snapshot to read at, with a transaction's own writes on top if there is one.

use std::sync::{Arc, OnceLock};

use buddydb_access::Stamp;
use buddydb_sync::Mutex;
use buddydb_wal::codec::Encode;

use super::ends::EndScan;
use super::scanner::Scanner;
use super::stored::{Part, read_row};
use super::tables::table_of;
use crate::catalog::{TableState, Trees};
use crate::key_range::{Direction, Span};
use crate::mvcc::Registration;
use crate::spill::ScratchForest;
use crate::store::Store;
use crate::txn::TxnState;
use crate::{Geometry, Result, Row};

/// What a snapshot or a transaction owns.
pub(crate) struct ViewState {
    pub snapshot: Registration,
    /// `None` in a snapshot, and once its commit has begun. Boxed, since a view is often moved.
    pub txn: Option<Box<Mutex<TxnState>>>,
    /// For the indexes of a transaction's own writes, once one is wanted.
    pub scratch: OnceLock<Box<ScratchForest>>,
    /// By direction, once it pops rows. Each is locked before `txn`.
    pub end_scans: OnceLock<Box<[Mutex<Option<EndScan>>; 2]>>,
}

/// What every query is given.
#[derive(Clone, Copy)]
pub(crate) struct ReadView<'v> {
    store: &'v Store,
    pub(super) state: &'v ViewState,
}

impl<'v> ReadView<'v> {
    #[inline]
    pub fn new(store: &'v Store, state: &'v ViewState) -> Self {
        Self { store, state }
    }

    #[inline]
    pub fn store(self) -> &'v Store {
        self.store
    }

    #[inline]
    pub fn stamp(self) -> Stamp {
        self.state.snapshot.stamp
    }

    /// Does nothing in a snapshot.
    #[inline]
    pub(super) fn with_txn<R>(self, use_it: impl FnOnce(&mut TxnState) -> R) -> Option<R> {
        self.state.txn.as_ref().map(|txn| use_it(&mut txn.lock()))
    }

    /// Puts the value of `key` in `value`, and says whether there is one.
    #[inline]
    pub fn get_into(
        self,
        handle: &Arc<TableState>,
        key: &[u8],
        value: &mut Vec<u8>,
    ) -> Result<bool> {
        let found = self.read(handle, key, value)?;
        if found {
            handle.strip_place(value);
        }
        Ok(found)
    }

    pub fn row(self, handle: &Arc<TableState>, key: &[u8]) -> Result<Option<Row>> {
        let mut row = Vec::new();
        Ok(self.read(handle, key, &mut row)?.then(|| handle.row(key, &row).to_row()))
    }

    pub fn contains_key(self, handle: &Arc<TableState>, key: &[u8]) -> Result<bool> {
        self.read_part(handle, key, Part::Front, &mut Vec::new())
    }

    /// How many rows have keys in `span`, by visiting each.
    pub(super) fn scan_count(self, handle: &Arc<TableState>, span: Span) -> Result<u64> {
        let (mut scanner, mut count) = (Scanner::new(self, handle, span, Direction::Up)?, 0);
        while scanner.advance()? {
            count += 1;
        }
        Ok(count)
    }

    /// Appends the first `most` keys of `span` to `keys`, each after its length, and counts them.
    pub fn keys(
        self,
        handle: &Arc<TableState>,
        span: Span,
        most: u64,
        keys: &mut Vec<u8>,
    ) -> Result<u64> {
        let (mut scanner, mut count) = (Scanner::new(self, handle, span, Direction::Up)?, 0);
        while count < most && scanner.advance()? {
            keys.put_bytes(scanner.key().unwrap_or_default());
            count += 1;
        }
        Ok(count)
    }

    /// The table that a handle leads to, if this view may use it, and its trees unless the view
    /// finds it empty.
    #[inline]
    pub fn resolve<'h>(
        self,
        handle: &'h Arc<TableState>,
    ) -> Result<(&'h Arc<TableState>, Option<Trees>)>
    where
        'v: 'h,
    {
        self.store().ensure_open()?;
        let table = table_of(self.store(), handle, self.stamp())?;
        let in_transaction = self.with_txn(|txn| txn.use_table(table, self.stamp()));
        Ok((table, in_transaction.unwrap_or_else(|| table.trees_at(self.stamp()))?))
    }

    /// Puts the stored form of the row of `key` in `row`, and says whether there is one.
    #[inline]
    pub fn read(self, handle: &Arc<TableState>, key: &[u8], row: &mut Vec<u8>) -> Result<bool> {
        self.read_part(handle, key, Part::Whole, row)
    }

    /// The numbers that the row of `key` begins with, if it is there and has a place.
    pub fn read_columns(self, handle: &Arc<TableState>, key: &[u8]) -> Result<Option<Geometry>> {
        let mut row = Vec::new();
        let found = self.read_part(handle, key, Part::Front, &mut row)?;
        Ok(found.then(|| handle.row(key, &row).columns()).flatten())
    }

    fn read_part(
        self,
        handle: &Arc<TableState>,
        key: &[u8],
        part: Part,
        row: &mut Vec<u8>,
    ) -> Result<bool> {
        let (table, trees) = self.resolve(handle)?;
        let mut rows = trees.map(|trees| trees.rows);
        let own = self.with_txn(|txn| {
            let own = if txn.writes_to(table.id) > 0 {
                rows.take_if(|_| txn.ranges.contains(table.id, key));
                txn.writes.get(table.id, key, row)
            } else {
                Ok(None)
            };
            if let (Ok(None), Some(rows)) = (&own, rows) {
                txn.reads.add_key(rows, key);
            }
            own
        });
        match (table.with_context(own.unwrap_or(Ok(None)))?, rows) {
            (Some(found), _) => Ok(found),
            (None, Some(rows)) => read_row(self.store(), table, rows, self.stamp(), key, part, row),
            (None, None) => {
                row.clear();
                Ok(false)
            }
        }
    }
}

/// Reads one value at the present, with a snapshot that lasts for the call.
#[inline]
pub(crate) fn get_latest(
    store: &Store,
    handle: &Arc<TableState>,
    key: &[u8],
    value: &mut Vec<u8>,
) -> Result<bool> {
    store.mvcc.with_snapshot(|stamp| {
        store.ensure_open()?;
        let table = table_of(store, handle, stamp)?;
        let rows = table.trees_at(stamp)?.ok_or_else(|| table.missing())?.rows;
        let found = read_row(store, table, rows, stamp, key, Part::Whole, value)?;
        if found {
            table.strip_place(value);
        }
        Ok(found)
    })
}
