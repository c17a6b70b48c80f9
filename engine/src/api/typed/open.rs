//! Creating and opening typed tables.

use super::{Typed, TypedMovingTable, TypedSpatialTable, TypedTable};
use crate::table_kind::Definition;
use crate::{
    AnyTable, Database, Key, Motion, Result, Space, TableKind, Transaction, Types, Value, View,
};

impl<T: AnyTable, K: Key, V: Value> Typed<T, K, V> {
    fn new(table: T) -> Result<Self> {
        table.handle().state.ensure_types(Types::of::<K, V>())?;
        Ok(Self::from_raw(table))
    }
}

/// Typed tables. A table records the types that it is created with, and opening it with others fails with
/// [`Error::WrongTypes`](crate::Error::WrongTypes). One that has none has `Vec<u8>` for both.
impl Database {
    /// [`Database::create_table`], with types.
    pub fn create_typed_table<K: Key, V: Value>(&self, name: &str) -> Result<TypedTable<K, V>> {
        self.transact(|tx| tx.create_typed_table(name))
    }

    /// [`Database::open_table`], with types.
    pub fn open_typed_table<K: Key, V: Value>(&self, name: &str) -> Result<TypedTable<K, V>> {
        self.snapshot().open_typed_table(name)
    }

    /// [`Database::create_spatial_table`], with types.
    pub fn create_typed_spatial_table<K: Key, V: Value>(
        &self,
        name: &str,
        space: Space,
    ) -> Result<TypedSpatialTable<K, V>> {
        self.transact(|tx| tx.create_typed_spatial_table(name, space))
    }

    /// [`Database::open_spatial_table`], with types.
    pub fn open_typed_spatial_table<K: Key, V: Value>(
        &self,
        name: &str,
    ) -> Result<TypedSpatialTable<K, V>> {
        self.snapshot().open_typed_spatial_table(name)
    }

    /// [`Database::create_moving_table`], with types.
    pub fn create_typed_moving_table<K: Key, V: Value>(
        &self,
        name: &str,
        motion: impl Into<Motion>,
    ) -> Result<TypedMovingTable<K, V>> {
        let motion = motion.into();
        self.transact(|tx| tx.create_typed_moving_table(name, motion))
    }

    /// [`Database::open_moving_table`], with types.
    pub fn open_typed_moving_table<K: Key, V: Value>(
        &self,
        name: &str,
    ) -> Result<TypedMovingTable<K, V>> {
        self.snapshot().open_typed_moving_table(name)
    }
}

/// Typed tables, as on [`Database`].
impl View {
    /// [`View::open_table`], with types.
    pub fn open_typed_table<K: Key, V: Value>(&self, name: &str) -> Result<TypedTable<K, V>> {
        Typed::new(self.open_table(name)?)
    }

    /// [`View::open_spatial_table`], with types.
    pub fn open_typed_spatial_table<K: Key, V: Value>(
        &self,
        name: &str,
    ) -> Result<TypedSpatialTable<K, V>> {
        Typed::new(self.open_spatial_table(name)?)
    }

    /// [`View::open_moving_table`], with types.
    pub fn open_typed_moving_table<K: Key, V: Value>(
        &self,
        name: &str,
    ) -> Result<TypedMovingTable<K, V>> {
        Typed::new(self.open_moving_table(name)?)
    }
}

/// Typed tables, as on [`Database`].
impl Transaction {
    /// [`Transaction::create_table`], with types.
    pub fn create_typed_table<K: Key, V: Value>(&mut self, name: &str) -> Result<TypedTable<K, V>> {
        let (kind, types) = (TableKind::Ordered, Types::of::<K, V>());
        self.view.0.create_table(name, Definition { kind, types })?;
        self.open_typed_table(name)
    }

    /// [`Transaction::create_spatial_table`], with types.
    pub fn create_typed_spatial_table<K: Key, V: Value>(
        &mut self,
        name: &str,
        space: Space,
    ) -> Result<TypedSpatialTable<K, V>> {
        let (kind, types) = (TableKind::Spatial(space), Types::of::<K, V>());
        self.view.0.create_table(name, Definition { kind, types })?;
        self.open_typed_spatial_table(name)
    }

    /// [`Transaction::create_moving_table`], with types.
    pub fn create_typed_moving_table<K: Key, V: Value>(
        &mut self,
        name: &str,
        motion: impl Into<Motion>,
    ) -> Result<TypedMovingTable<K, V>> {
        let (kind, types) = (TableKind::Moving(motion.into()), Types::of::<K, V>());
        self.view.0.create_table(name, Definition { kind, types })?;
        self.open_typed_moving_table(name)
    }
}
