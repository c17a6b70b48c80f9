//! [`Table`]: an ordered table.

use super::any_table::{AnyTable, Handle, Sealed, common_methods};
use crate::Result;

/// An ordered table: keys and values are any bytes. Each method here is a transaction of its own;
/// pass the table to a [`Snapshot`](crate::Snapshot) or a [`Transaction`](crate::Transaction) for more.
///
/// ```
/// let db = buddydb::Options::new().in_memory()?;
/// let drivers = db.create_table("drivers")?;
/// drivers.put("d17", "on duty")?;
/// assert_eq!(drivers.get("d17")?.unwrap(), b"on duty");
/// # Ok::<(), buddydb::Error>(())
/// ```
///
/// # Errors
///
/// Any method fails with [`Error::NoSuchTable`](crate::Error::NoSuchTable) once the table has been
/// dropped. [`Error`](crate::Error) lists what else a read or a write can meet.
#[derive(Clone, Debug)]
pub struct Table(pub(crate) Handle);

impl Table {
    /// The table's name.
    pub fn name(&self) -> String {
        self.0.state.name()
    }

    /// The longest key that it takes.
    pub fn max_key_bytes(&self) -> usize {
        self.0.state.max_key_bytes
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.0.get(key.as_ref())
    }

    /// Replaces the content of `value` with the value of `key`, and says whether there is one.
    pub fn get_into(&self, key: impl AsRef<[u8]>, value: &mut Vec<u8>) -> Result<bool> {
        self.0.get_into(key.as_ref(), value)
    }

    /// Sets the value of `key`.
    ///
    /// # Errors
    ///
    /// [`Error::KeyTooLong`](crate::Error::KeyTooLong) or
    /// [`Error::ValueTooLong`](crate::Error::ValueTooLong).
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.0.serially(|tx| tx.put(self, &key, &value))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.0.serially(|tx| tx.delete(self, &key))
    }

    /// If `key` has the value `expected`, gives it the value `new`, and says whether it did. In
    /// both places `None` means that the key is absent.
    ///
    /// # Errors
    ///
    /// As [`Table::put`], or [`Error::TooManyConflicts`](crate::Error::TooManyConflicts).
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        self.0.serially(|tx| tx.compare_and_swap(self, &key, expected, new))
    }

    /// Gives `key` the value that `change` makes of its present one, and returns that. In both
    /// places `None` means that the key is absent. After a conflict, `change` is called again.
    ///
    /// # Errors
    ///
    /// As [`Table::compare_and_swap`].
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        mut change: impl FnMut(Option<Vec<u8>>) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        self.0.serially(|tx| tx.update(self, &key, &mut change))
    }
}

common_methods!(Table);

impl AnyTable for Table {}

impl Sealed for Table {
    fn handle(&self) -> &Handle {
        &self.0
    }
}
