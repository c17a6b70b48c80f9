//! redb.

use std::path::Path;

use anyhow::Result;
use redb::{Database, ReadableDatabase, ReadableTable, Table, TableDefinition};

use super::record::Value;
use super::{Digest, Durability, Key, Options, Record, Store, Transfer, Usage};

/// Fixed-width types spare redb the offsets that it would keep for slices.
const TABLE: TableDefinition<&Key, &Value> = TableDefinition::new("records");

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let db =
        Database::builder().set_cache_size(options.cache_bytes).create(dir.join("data.redb"))?;
    let store = Redb { db, durability: redb::Durability::Immediate };
    if options.usage == Usage::Load {
        store.write(|_| Ok(()))?;
    }
    Ok(Box::new(store))
}

struct Redb {
    db: Database,
    durability: redb::Durability,
}

impl Redb {
    fn write(&self, work: impl FnOnce(&mut Table<&Key, &Value>) -> Result<()>) -> Result<()> {
        let mut tx = self.db.begin_write()?;
        tx.set_durability(self.durability)?;
        work(&mut tx.open_table(TABLE)?)?;
        Ok(tx.commit()?)
    }
}

impl Store for Redb {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        self.durability = match durability {
            Durability::Synced => redb::Durability::Immediate,
            // Weaker than asked, as it does not survive the process; redb has nothing between.
            Durability::Written => redb::Durability::None,
        };
        Ok(())
    }

    fn get_many(&self, keys: &[Key], digest: &mut Digest) -> Result<()> {
        let tx = self.db.begin_read()?;
        let table = tx.open_table(TABLE)?;
        for key in keys {
            digest.value(table.get(key)?.as_ref().map(|value| &value.value()[..]));
        }
        Ok(())
    }

    fn ranges(&self, starts: &[Key], limit: usize, digest: &mut Digest) -> Result<()> {
        let tx = self.db.begin_read()?;
        let table = tx.open_table(TABLE)?;
        for start in starts {
            for row in table.range(start..)?.take(limit) {
                let (key, value) = row?;
                digest.row(key.value(), value.value());
            }
        }
        Ok(())
    }

    fn scan(&self, digest: &mut Digest) -> Result<()> {
        let tx = self.db.begin_read()?;
        for row in tx.open_table(TABLE)?.iter()? {
            let (key, value) = row?;
            digest.row(key.value(), value.value());
        }
        Ok(())
    }

    fn update(&self, records: &[Record]) -> Result<()> {
        self.write(|table| {
            for record in records {
                table.insert(&record.key, &record.value)?;
            }
            Ok(())
        })
    }

    fn transfer(&self, transfer: &Transfer) -> Result<()> {
        self.write(|table| {
            let (from, to) = transfer.apply(
                table.get(&transfer.from)?.as_ref().map(|value| &value.value()[..]),
                table.get(&transfer.to)?.as_ref().map(|value| &value.value()[..]),
            )?;
            table.insert(&transfer.from, &from)?;
            table.insert(&transfer.to, &to)?;
            Ok(())
        })
    }

    fn close(self: Box<Self>) -> Result<()> {
        // A durable commit carries the earlier unsynced ones to the file.
        self.db.begin_write()?.commit()?;
        Ok(self.db.close()?)
    }
}
