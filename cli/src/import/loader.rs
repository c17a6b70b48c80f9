//! Writing imported rows to their table.

use buddydb::{AnyTable, Database, Isolation, Space, SpatialTable, Table, Transaction};

use crate::failure::Result;

/// Nothing that it has written, nor a table that it has created, is kept unless it is committed.
pub struct Loader<'db> {
    db: &'db Database,
    tx: Option<Transaction>,
    table: Target,
    /// No row number up to this one is free.
    last_number: u64,
    /// If so, every row number is free.
    was_empty: bool,
}

enum Target {
    Ordered(Table),
    Spatial(SpatialTable),
}

impl Target {
    fn any(&self) -> &dyn AnyTable {
        match self {
            Self::Ordered(table) => table,
            Self::Spatial(table) => table,
        }
    }
}

impl<'db> Loader<'db> {
    pub fn begin(db: &'db Database, name: &str, space: Option<Space>) -> Result<Self> {
        let mut tx = begin(db);
        let table = match space {
            None => Target::Ordered(tx.create_table(name)?),
            Some(space) => Target::Spatial(tx.create_spatial_table(name, space)?),
        };
        let was_empty = tx.first(&table.any())?.is_none();
        Ok(Self { db, tx: Some(tx), table, last_number: 0, was_empty })
    }

    /// Writes a row under `key`, or else under the next free row number, and says whether it
    /// replaced another.
    pub fn put(&mut self, key: Option<&str>, point: &[f64], value: &[u8]) -> buddydb::Result<bool> {
        let (tx, table) = (self.tx.get_or_insert_with(|| begin(self.db)), self.table.any());
        let number;
        let (key, replaces) = match key {
            Some(key) => (key, tx.contains_key(&table, key)?),
            None => loop {
                self.last_number += 1;
                let candidate = self.last_number.to_string();
                if self.was_empty || !tx.contains_key(&table, &candidate)? {
                    number = candidate;
                    break (number.as_str(), false);
                }
            },
        };
        match &self.table {
            Target::Ordered(table) => tx.put(table, key, value)?,
            Target::Spatial(table) => tx.put_at(table, key, point, value)?,
        }
        Ok(replaces)
    }

    /// Makes the rows so far durable.
    pub fn commit(&mut self) -> buddydb::Result<()> {
        self.tx.take().map_or(Ok(()), Transaction::commit)
    }
}

fn begin(db: &Database) -> Transaction {
    let mut tx = db.begin();
    // This is the database's only writer, so what it reads need not be validated.
    tx.set_isolation(Isolation::Snapshot);
    tx
}
