//! Handles to tables.

use std::fmt;
use std::sync::Arc;

use crate::catalog::TableState;
use crate::geometry::TREES_IN_ROTATION;
use crate::read::Part;
use crate::{Database, Geometry, Isolation, Motion, Result, Row, Space, Transaction};

/// What a table holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TableKind {
    /// Keys and values, in key order.
    Ordered,
    /// Keys and values in key order, each with a place in this space.
    Spatial(Space),
    /// Keys and values in key order, each with the last report of an object that moves.
    Moving(Motion),
}

impl TableKind {
    /// What its rows begin with, and its index holds.
    pub(crate) fn stored_space(self) -> Option<Space> {
        match self {
            Self::Ordered => None,
            Self::Spatial(space) => Some(space),
            Self::Moving(motion) => Some(motion.space().tracks()),
        }
    }

    /// How many buddy trees it has.
    pub(crate) fn indexes(self) -> usize {
        match self {
            Self::Ordered => 0,
            Self::Spatial(_) => 1,
            Self::Moving(_) => TREES_IN_ROTATION,
        }
    }

    /// Which of them has the row with the columns `place`.
    #[inline]
    pub(crate) fn index_of(self, place: &[u8]) -> usize {
        match (self, place.last_chunk()) {
            (Self::Moving(motion), Some(reference)) => {
                motion.tree_of(f64::from_le_bytes(*reference))
            }
            _ => 0,
        }
    }
}

impl fmt::Display for TableKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ordered => write!(f, "an ordered table"),
            Self::Spatial(space) => write!(f, "a spatial table on {space}"),
            Self::Moving(motion) => write!(f, "a table of objects that move on {motion}"),
        }
    }
}

/// A table, as [`Database::tables`] lists it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TableInfo {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: TableKind,
}

/// A table of any kind: each has keys in order, and values. No other crate can implement this.
pub trait AnyTable: sealed::Sealed {}

pub(crate) mod sealed {
    use super::{Arc, Database, TableState, fmt};

    pub trait Sealed {
        #[doc(hidden)]
        fn handle(&self) -> &Handle;
    }

    #[derive(Clone)]
    pub struct Handle {
        pub(crate) db: Database,
        pub(crate) state: Arc<TableState>,
    }

    impl fmt::Debug for Handle {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.state.name().fmt(f)
        }
    }
}

use sealed::{Handle, Sealed};

impl Handle {
    /// Commits writes that depend on nothing read. Only a drop or a repack can make them conflict.
    pub(crate) fn write_blind(&self, write: impl Fn(&mut Transaction) -> Result<()>) -> Result<()> {
        self.db.transact(|tx| {
            tx.set_isolation(Isolation::Serializable);
            write(tx)
        })
    }

    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self.get_into(key, &mut value)?.then_some(value))
    }

    pub(crate) fn get_into(&self, key: &[u8], value: &mut Vec<u8>) -> Result<bool> {
        let store = self.db.store();
        let lease = store.lease();
        store.ensure_open()?;
        let table = self.state.as_of(lease.stamp());
        let rows = table.trees_at(lease.stamp())?.ok_or_else(|| table.missing())?.rows;
        let found = store.read_row(table, rows, lease.stamp(), key, Part::Whole, value)?;
        if found {
            table.strip_place(value);
        }
        Ok(found)
    }
}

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
        self.0.write_blind(|tx| tx.put(self, &key, &value))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.0.write_blind(|tx| tx.delete(self, &key))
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
        self.0.db.transact(|tx| {
            tx.set_isolation(Isolation::Serializable);
            tx.compare_and_swap(self, &key, expected, new)
        })
    }
}

/// A spatial table: an ordered table whose rows each have a place, and can be found by it.
///
/// ```
/// use buddydb::Space;
///
/// let db = buddydb::Options::new().in_memory()?;
/// let depots = db.create_spatial_table("depots", Space::lon_lat())?;
/// depots.put_at("4", [13.40, 52.52], "Mitte")?;
/// assert_eq!(db.snapshot().at(&depots, [13.40, 52.52]).total()?, 1);
/// # Ok::<(), buddydb::Error>(())
/// ```
///
/// # Errors
///
/// Any method fails with [`Error::NoSuchTable`](crate::Error::NoSuchTable) once the table has been
/// dropped. [`Error`](crate::Error) lists what else a read or a write can meet.
#[derive(Clone, Debug)]
pub struct SpatialTable {
    pub(crate) handle: Handle,
    pub(crate) space: Space,
}

impl SpatialTable {
    /// The table's name.
    pub fn name(&self) -> String {
        self.handle.state.name()
    }

    /// Its axes.
    pub fn space(&self) -> Space {
        self.space
    }

    /// The longest key that it takes.
    pub fn max_key_bytes(&self) -> usize {
        self.handle.state.max_key_bytes
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.handle.get(key.as_ref())
    }

    /// Replaces the content of `value` with the value of `key`, and says whether there is one.
    pub fn get_into(&self, key: impl AsRef<[u8]>, value: &mut Vec<u8>) -> Result<bool> {
        self.handle.get_into(key.as_ref(), value)
    }

    /// The place and the value of `key`.
    pub fn row(&self, key: impl AsRef<[u8]>) -> Result<Option<Row>> {
        self.handle.db.snapshot().row(self, key)
    }

    /// Sets the place and the value of `key`.
    ///
    /// # Errors
    ///
    /// [`Error::Geometry`](crate::Error::Geometry) if the place does not suit the [`Space`],
    /// [`Error::KeyTooLong`](crate::Error::KeyTooLong) or
    /// [`Error::ValueTooLong`](crate::Error::ValueTooLong).
    pub fn put_at(
        &self,
        key: impl AsRef<[u8]>,
        place: impl Into<Geometry>,
        value: impl AsRef<[u8]>,
    ) -> Result<()> {
        let place = place.into();
        self.handle.write_blind(|tx| tx.put_at(self, &key, &place, &value))
    }

    /// Sets the value of `key`, and leaves it with no place: it is found by its key, and by no
    /// spatial query.
    ///
    /// # Errors
    ///
    /// [`Error::KeyTooLong`](crate::Error::KeyTooLong) or
    /// [`Error::ValueTooLong`](crate::Error::ValueTooLong).
    pub fn put_unplaced(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.handle.write_blind(|tx| tx.put_unplaced(self, &key, &value))
    }

    /// Removes `key`, if it is there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.handle.write_blind(|tx| tx.delete(self, &key))
    }
}

#[doc(hidden)]
impl AnyTable for Handle {}
impl AnyTable for Table {}
impl AnyTable for SpatialTable {}
impl<T: AnyTable + ?Sized> AnyTable for &T {}

impl Sealed for Handle {
    fn handle(&self) -> &Handle {
        self
    }
}

impl Sealed for Table {
    fn handle(&self) -> &Handle {
        &self.0
    }
}

impl Sealed for SpatialTable {
    fn handle(&self) -> &Handle {
        &self.handle
    }
}

impl<T: AnyTable + ?Sized> Sealed for &T {
    fn handle(&self) -> &Handle {
        T::handle(self)
    }
}
