//! The transaction that users hold.

use std::fmt;
use std::ops::Deref;

use super::Intent;
use super::commit::Commit;
use crate::catalog::NO_PLACE;
use crate::store::Store;
use crate::table::sealed::Handle;
use crate::{
    AnyTable, Database, Durability, Error, Geometry, Isolation, KeyRange, Result, SpatialTable,
    Table, View,
};

/// A read-write transaction. It reads, through [`View`], a snapshot with its own writes on top.
/// Nobody else sees those until [`Transaction::commit`]; dropping it leaves no trace.
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let table = db.create_table("letters")?;
/// let mut tx = db.begin();
/// tx.put(&table, "a", "1")?;
/// assert!(tx.contains_key(&table, "a")?);
/// assert_eq!(table.get("a")?, None);
/// tx.commit()?;
/// assert!(table.get("a")?.is_some());
/// # Ok::<(), buddydb::Error>(())
/// ```
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction {
    pub(super) view: View,
    pub(super) durability: Durability,
}

impl Transaction {
    pub(crate) fn new(db: Database) -> Self {
        let options = &db.store().options;
        let (durability, intent) =
            (options.durability, Intent { isolation: options.isolation, ..Intent::default() });
        Self { view: View::new(db, Some(intent)), durability }
    }

    /// Sets how far this commit has got when it returns.
    pub fn set_durability(&mut self, durability: Durability) {
        self.durability = durability;
    }

    /// Sets what this transaction is protected from.
    pub fn set_isolation(&mut self, isolation: Isolation) {
        self.view.parts_mut().1.isolation = isolation;
    }

    /// Sets the value of `key`.
    ///
    /// # Errors
    ///
    /// [`Error::KeyTooLong`] or [`Error::ValueTooLong`]. The transaction can go on without the write.
    pub fn put(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.write(&table.0, key.as_ref(), Some([&[], value.as_ref()]))
    }

    /// Sets the place and the value of `key`.
    ///
    /// # Errors
    ///
    /// As [`Transaction::put`], or [`Error::Geometry`] if the place does not suit the table.
    pub fn put_at(
        &mut self,
        table: &SpatialTable,
        key: impl AsRef<[u8]>,
        place: impl Into<Geometry>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let place = table.space.encode(&place.into())?;
        self.write(&table.handle, key.as_ref(), Some([&place, value.as_ref()]))
    }

    /// Sets the value of `key`, and leaves it with no place: it is found by its key, and by no
    /// spatial query.
    pub fn put_unplaced(
        &mut self,
        table: &SpatialTable,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.write(&table.handle, key.as_ref(), Some([NO_PLACE, value.as_ref()]))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&mut self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(table.handle(), key.as_ref(), None)
    }

    /// Removes the keys in `range`, and returns how many there were. If it fails, some of them may
    /// have been removed from this transaction's view.
    pub fn delete_range(&mut self, table: &impl AnyTable, range: impl KeyRange) -> Result<u64> {
        const BATCH: usize = 1024;
        let (mut span, mut removed) = (range.into_span(), 0);
        loop {
            let keys = self.view.keys(table.handle(), span.clone(), BATCH)?;
            keys.iter().try_for_each(|key| self.delete(table, key))?;
            removed += keys.len() as u64;
            match keys.last() {
                Some(last) if keys.len() == BATCH => span.start_after(last),
                _ => return Ok(removed),
            }
        }
    }

    /// If `key` has the value `expected`, gives it the value `new`, and says whether it did. In
    /// both places `None` means that the key is absent.
    pub fn compare_and_swap(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        let is_as_expected = self.get(table, &key)?.as_deref() == expected;
        if is_as_expected {
            self.write(&table.0, key.as_ref(), new.map(|value| [&[], value]))?;
        }
        Ok(is_as_expected)
    }

    /// Makes the writes durable and visible, all together. Whatever it has read is then as durable,
    /// even if it has written nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Conflict`], after which the commit that won is visible, so a new transaction sees
    /// it. No error but [`Error::OutcomeUnknown`] leaves a trace.
    pub fn commit(self) -> Result<()> {
        Commit::new(self, false)?.run()
    }

    /// Commits work that the database does for itself, on behalf of a commit that may have the turn.
    pub(crate) fn commit_out_of_turn(self) -> Result<()> {
        Commit::new(self, true)?.run()
    }

    #[inline]
    pub(super) fn for_writing(&mut self) -> Result<(&Store, &mut Intent)> {
        self.view.store().ensure_writable()?;
        Ok(self.view.parts_mut())
    }

    /// `row` is the place, if the table is spatial, and the value.
    pub(crate) fn write(
        &mut self,
        handle: &Handle,
        key: &[u8],
        row: Option<[&[u8]; 2]>,
    ) -> Result<()> {
        self.database().ensure_owns(handle)?;
        let snapshot = self.stamp();
        let (table, (store, intent)) = (handle.state.as_of(snapshot), self.for_writing()?);
        intent.use_table(table, snapshot)?;
        match row {
            Some([_, value]) => table.check_sizes(key, value)?,
            None if key.len() > table.max_key_bytes => return Ok(()),
            None => {}
        }
        intent.note_written(table.id);
        let (budget_bytes, directory) = (store.options.spill_bytes(), store.log().directory());
        intent.writes.push(table.id, key, row, budget_bytes, directory).map_err(Error::storage)
    }
}

impl Deref for Transaction {
    type Target = View;

    #[inline]
    fn deref(&self) -> &View {
        &self.view
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transaction").field(&self.view).finish()
    }
}
