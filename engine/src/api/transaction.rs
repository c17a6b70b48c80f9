//! [`Transaction`]: writes that take effect together, or not at all.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::any_table::Handle;
use super::extract::extract;
use crate::catalog::NO_PLACE;
use crate::open_view::{self, OpenView};
use crate::upkeep::Votes;
use crate::{
    AnyTable, Database, Durability, Error, Geometry, Isolation, KeyRange, Motion, MovingTable,
    Report, Reported, Result, Row, RowRef, Savepoint, Space, SpatialTable, Table, TableKind, View,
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
    pub(crate) view: View,
    pub(crate) votes: Votes,
}

impl Transaction {
    #[inline]
    pub(crate) fn new(view: OpenView) -> Self {
        Self { view: View(view), votes: Votes::default() }
    }

    /// Sets how far this commit has got when it returns.
    pub fn set_durability(&mut self, durability: Durability) {
        self.view.0.txn().durability = durability;
    }

    /// Sets what this transaction is protected from.
    pub fn set_isolation(&mut self, isolation: Isolation) {
        self.view.0.txn().isolation = isolation;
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

    /// Sets the report and the value of `key`, unless it has a later report.
    ///
    /// That is a read of the object, so two transactions that report it at once conflict.
    ///
    /// # Errors
    ///
    /// As [`Transaction::put`], or [`Error::Geometry`] if the report does
    /// not suit the table.
    pub fn report(
        &mut self,
        table: &MovingTable,
        key: impl AsRef<[u8]>,
        report: &Report,
        value: impl AsRef<[u8]>,
    ) -> Result<Reported> {
        let (key, value) = (key.as_ref(), value.as_ref());
        table.motion.check_report(report)?;
        table.handle.state.check_sizes(key, value)?;
        let outcome = match self.last_report(table, key)? {
            None => Reported::Added,
            Some(last) if last.time() <= report.time() => Reported::Updated,
            Some(_) => return Ok(Reported::Outdated),
        };
        let reference = table.motion.reference_for(report.time());
        self.write(&table.handle, key, Some([&report.encode(reference), value]))?;
        self.votes.cast(table.handle.state.as_of(self.view.reader().stamp()), reference);
        Ok(outcome)
    }

    /// Removes `key`, if it is there.
    pub fn delete(&mut self, table: &impl AnyTable, key: impl AsRef<[u8]>) -> Result<()> {
        self.write(table.handle(), key.as_ref(), None)
    }

    /// Removes the keys in `range`, and returns how many there were. If it fails, some of them may
    /// have been removed from this transaction's view.
    pub fn delete_range(&mut self, table: &impl AnyTable, range: impl KeyRange) -> Result<u64> {
        self.view.0.delete_range(&table.handle().state, range.into_span())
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

    /// Begins a part of this transaction that can be taken back.
    pub fn savepoint(&mut self) -> Savepoint<'_> {
        Savepoint::new(self)
    }

    /// Makes the writes durable and visible, all together. Whatever it has read is then as durable,
    /// even if it has written nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Conflict`], after which the commit that won is visible, so a new transaction sees
    /// it. No error but [`Error::OutcomeUnknown`] leaves a trace.
    pub fn commit(self) -> Result<()> {
        let engine = (!self.votes.is_empty()).then(|| Arc::clone(&self.view.0.engine));
        self.view.0.commit()?;
        engine.inspect(|engine| self.votes.count_and_carry_over(engine));
        Ok(())
    }

    #[inline]
    pub(super) fn run_with_retries<T, E: From<Error>>(
        db: &Database,
        mut body: impl FnMut(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let engine = db.0.engine();
        let (value, votes) = open_view::transact(&engine, |view| {
            let mut tx = Self::new(view);
            let value = body(&mut tx)?;
            Ok::<_, E>((tx.view.0, (value, tx.votes)))
        })?;
        votes.count_and_carry_over(&engine);
        Ok(value)
    }

    #[inline]
    fn write(&mut self, table: &Handle, key: &[u8], row: Option<[&[u8]; 2]>) -> Result<()> {
        self.view.0.write(&table.state, key, row)
    }
}

/// Changing rows while reading them.
impl Transaction {
    /// Removes the row with the least key, and returns it.
    pub fn pop_first(&mut self, table: &impl AnyTable) -> Result<Option<Row>> {
        self.first(table)?.map(|row| self.delete(table, &row.key).map(|()| row)).transpose()
    }

    /// Removes the row with the greatest key, and returns it.
    pub fn pop_last(&mut self, table: &impl AnyTable) -> Result<Option<Row>> {
        self.last(table)?.map(|row| self.delete(table, &row.key).map(|()| row)).transpose()
    }

    /// Removes the rows in `range` that `keeps` refuses, and returns how many those were. If it fails,
    /// some of them may have been removed from this transaction's view.
    ///
    /// ```
    /// let db = buddydb::Options::new().in_memory()?;
    /// let logins = db.create_table("logins")?;
    /// logins.put("ada", "live").and(logins.put("bob", "expired"))?;
    /// assert_eq!(db.write(|tx| tx.retain(&logins, .., |row| row.value() == b"live"))?, 1);
    /// # Ok::<(), buddydb::Error>(())
    /// ```
    pub fn retain(
        &mut self,
        table: &impl AnyTable,
        range: impl KeyRange,
        mut keeps: impl FnMut(RowRef<'_>) -> bool,
    ) -> Result<u64> {
        self.view.0.retain(&table.handle().state, range.into_span(), |row| Ok(keeps(row)))
    }

    /// The rows in `range` that `is_wanted`, in key order. Each is removed as it is yielded, so those that
    /// the iterator does not reach stay. It ends after an error.
    pub fn extract_if<'t>(
        &'t mut self,
        table: &'t impl AnyTable,
        range: impl KeyRange,
        mut is_wanted: impl FnMut(&Row) -> bool,
    ) -> impl Iterator<Item = Result<Row>> {
        extract(self, &table.handle().state, range.into_span(), move |row| {
            Ok(is_wanted(&row).then_some(row))
        })
    }

    /// Gives `key` the value that `change` makes of its present one, and returns that. In both
    /// places `None` means that the key is absent.
    pub fn update(
        &mut self,
        table: &Table,
        key: impl AsRef<[u8]>,
        change: impl FnOnce(Option<Vec<u8>>) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        let new = change(self.get(table, &key)?);
        self.write(&table.0, key.as_ref(), new.as_deref().map(|value| [&[], value])).map(|()| new)
    }
}

/// These fail as their namesakes on [`Database`] do.
impl Transaction {
    /// Opens the ordered table `name`, creating it if there is none. Until this transaction has
    /// committed, a new table can be used only in it.
    pub fn create_table(&mut self, name: &str) -> Result<Table> {
        self.view.0.create_table(name, TableKind::Ordered.into())?;
        self.open_table(name)
    }

    /// Opens the spatial table `name`, which must be over `space`, creating it if there is none.
    pub fn create_spatial_table(&mut self, name: &str, space: Space) -> Result<SpatialTable> {
        self.view.0.create_table(name, TableKind::Spatial(space).into())?;
        self.open_spatial_table(name)
    }

    /// Opens the table of moving objects `name`, which must have this `motion`, creating it if
    /// there is none. A [`Space`] stands for a [`Motion`] with the default update interval.
    pub fn create_moving_table(
        &mut self,
        name: &str,
        motion: impl Into<Motion>,
    ) -> Result<MovingTable> {
        self.view.0.create_table(name, TableKind::Moving(motion.into()).into())?;
        self.open_moving_table(name)
    }

    /// Gives a table another name. Its handles go on working.
    pub fn rename_table(&mut self, from: &str, to: &str) -> Result<()> {
        self.view.0.rename_table(from, to)
    }

    /// Removes a table and all its rows. Snapshots from before the commit can still read it.
    pub fn drop_table(&mut self, name: &str) -> Result<()> {
        self.view.0.drop_table(name)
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
