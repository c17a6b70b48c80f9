//! The public [`Snapshot`], and [`View`]: the reads that snapshots and transactions share.

use std::fmt;
use std::ops::Deref;

use buddydb_access::Stamp;
use buddydb_vfs::seam::Mutex;

use super::scanner::Scanner;
use super::stored::{Direction, Part};
use super::{Cursor, KeyRange, Row, Rows, Span};
use crate::catalog::{TableState, Trees};
use crate::mvcc::Registration;
use crate::store::Store;
use crate::table::sealed::Handle;
use crate::txn::Intent;
use crate::{AnyTable, Database, Geometry, Result};

/// The database as it was at one moment. It can be sent to other threads, and shared among them.
///
/// It blocks nobody, but while it is open the versions that it sees are kept, on disk if need be.
#[derive(Debug)]
#[must_use]
pub struct Snapshot(View);

impl Snapshot {
    pub(crate) fn new(db: Database) -> Self {
        Self(View::new(db, None))
    }
}

impl Deref for Snapshot {
    type Target = View;

    #[inline]
    fn deref(&self) -> &View {
        &self.0
    }
}

/// The reads of a [`Snapshot`] and of a [`Transaction`](crate::Transaction), which both dereference
/// to this. A function that takes a `&View` works in either.
///
/// # Errors
///
/// A method that takes a table fails with [`Error::NoSuchTable`](crate::Error::NoSuchTable) if that
/// has been dropped as of this view, or is another transaction's and not committed; and with
/// [`Error::ForeignTable`](crate::Error::ForeignTable) if it is another database's.
/// [`Error`](crate::Error) lists what else a read can meet. An iterator gives its error as an item,
/// which [`Iterator::count`] would count: use [`View::count`], or a query's `total`.
pub struct View {
    db: Database,
    registration: Registration,
    intent: Option<Mutex<Intent>>,
}

impl View {
    /// The value of `key`.
    pub fn get(&self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self.get_into(table, key, &mut value)?.then_some(value))
    }

    /// Replaces the content of `value` with the value of `key`, and says whether there is one.
    /// On a snapshot this allocates nothing, if the row is cached and `value` has room.
    pub fn get_into(
        &self,
        table: &impl AnyTable,
        key: impl AsRef<[u8]>,
        value: &mut Vec<u8>,
    ) -> Result<bool> {
        let found = self.read(table.handle(), key.as_ref(), value)?;
        if found {
            table.handle().state.strip_place(value);
        }
        Ok(found)
    }

    /// The row of `key`, with its place if the table is spatial.
    pub fn row(&self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        let (key, mut row) = (key.as_ref(), Vec::new());
        Ok(self
            .read(table.handle(), key, &mut row)?
            .then(|| table.handle().state.row(key, &row).to_row()))
    }

    /// Whether `key` is there. It reads no large value.
    pub fn contains_key(&self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<bool> {
        self.read_part(table.handle(), key.as_ref(), Part::Front, &mut Vec::new())
    }

    /// The rows whose keys are in `range`; `..` for all of them.
    pub fn range<'v>(&'v self, table: &'v impl AnyTable, range: impl KeyRange) -> Rows<'v> {
        Rows::new(self, table.handle(), range.into_span())
    }

    /// The rows whose keys begin with `prefix`.
    pub fn prefix<'v>(&'v self, table: &'v impl AnyTable, prefix: impl AsRef<[u8]>) -> Rows<'v> {
        Rows::new(self, table.handle(), Span::prefix(prefix.as_ref()))
    }

    /// The row with the least key.
    pub fn first(&self, table: &impl AnyTable) -> Result<Option<Row>> {
        self.range(table, ..).next().transpose()
    }

    /// The row with the greatest key.
    pub fn last(&self, table: &impl AnyTable) -> Result<Option<Row>> {
        self.range(table, ..).next_back().transpose()
    }

    /// How many rows have keys in `range`. It visits each key, but reads no large value.
    pub fn count(&self, table: &impl AnyTable, range: impl KeyRange) -> Result<u64> {
        let (mut scanner, mut count) =
            (Scanner::new(self, table.handle(), range.into_span(), Direction::Up)?, 0);
        while scanner.advance()? {
            count += 1;
        }
        Ok(count)
    }

    /// A cursor, which is on no row yet.
    pub fn cursor<'v>(&'v self, table: &'v impl AnyTable) -> Cursor<'v> {
        Cursor::new(self, table.handle())
    }
}

impl View {
    #[inline]
    pub(crate) fn new(db: Database, intent: Option<Intent>) -> Self {
        Self { registration: db.store().register(), intent: intent.map(Mutex::new), db }
    }

    pub(crate) fn database(&self) -> &Database {
        &self.db
    }

    #[inline]
    pub(crate) fn store(&self) -> &Store {
        self.db.store()
    }

    #[inline]
    pub(crate) fn stamp(&self) -> Stamp {
        self.registration.stamp
    }

    /// For the view of a transaction.
    #[inline]
    pub(crate) fn parts_mut(&mut self) -> (&Store, &mut Intent) {
        (self.db.store(), self.intent.as_mut().expect("a transaction has an intent").get_mut())
    }

    /// Does nothing in a snapshot.
    #[inline]
    pub(super) fn with_intent<R>(&self, use_it: impl FnOnce(&mut Intent) -> R) -> Option<R> {
        self.intent.as_ref().map(|intent| use_it(&mut intent.lock()))
    }

    pub(super) fn has_written(&self, table: &TableState) -> bool {
        self.with_intent(|intent| intent.has_written(table.id)).unwrap_or(false)
    }

    /// The table that a handle leads to, if this view may use it, and its trees unless the view
    /// finds it empty.
    #[inline]
    pub(crate) fn resolve<'h>(
        &self,
        handle: &'h Handle,
    ) -> Result<(&'h TableState, Option<Trees>)> {
        self.store().ensure_open()?;
        self.db.ensure_owns(handle)?;
        let table = handle.state.as_of(self.stamp());
        let in_transaction = self.with_intent(|intent| intent.use_table(table, self.stamp()));
        Ok((table, in_transaction.unwrap_or_else(|| table.trees_at(self.stamp()))?))
    }

    /// Puts the stored form of the row of `key` in `row`, and says whether there is one.
    #[inline]
    pub(crate) fn read(&self, handle: &Handle, key: &[u8], row: &mut Vec<u8>) -> Result<bool> {
        self.read_part(handle, key, Part::Whole, row)
    }

    /// The numbers that the row of `key` begins with, if it is there and has a place.
    pub(crate) fn read_columns(&self, handle: &Handle, key: &[u8]) -> Result<Option<Geometry>> {
        let mut row = Vec::new();
        let found = self.read_part(handle, key, Part::Front, &mut row)?;
        Ok(found.then(|| handle.state.row(key, &row).columns()).flatten())
    }

    fn read_part(
        &self,
        handle: &Handle,
        key: &[u8],
        part: Part,
        row: &mut Vec<u8>,
    ) -> Result<bool> {
        let (table, trees) = self.resolve(handle)?;
        let rows = trees.map(|trees| trees.rows);
        let own = self.with_intent(|intent| {
            let own = if intent.has_written(table.id) {
                intent.writes.get(table.id, key, row)
            } else {
                Ok(None)
            };
            if let (Ok(None), Some(rows)) = (&own, rows) {
                intent.reads.add_key(rows, key);
            }
            own
        });
        match (table.blame(own.unwrap_or(Ok(None)))?, rows) {
            (Some(found), _) => Ok(found),
            (None, Some(rows)) => self.store().read_row(table, rows, self.stamp(), key, part, row),
            (None, None) => {
                row.clear();
                Ok(false)
            }
        }
    }

    /// The first `most` keys of `span`.
    pub(crate) fn keys(&self, table: &Handle, span: Span, most: usize) -> Result<Vec<Vec<u8>>> {
        let (mut scanner, mut keys) = (Scanner::new(self, table, span, Direction::Up)?, Vec::new());
        while keys.len() < most && scanner.advance()? {
            keys.extend(scanner.key().map(<[u8]>::to_vec));
        }
        Ok(keys)
    }
}

impl Drop for View {
    #[inline]
    fn drop(&mut self) {
        self.store().snapshots.release(&self.registration);
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").field("database", &self.db).field("commit", &self.stamp().0).finish()
    }
}
