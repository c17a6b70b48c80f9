//! redb.

use std::path::Path;

use anyhow::Result;
use redb::{Database, ReadTransaction, ReadableDatabase, ReadableTable, Table, TableDefinition};

use super::{Digest, Durability, Options, Record, Store, Transfer, Usage};

pub fn open<const K: usize, const V: usize>(
    dir: &Path,
    options: &Options,
) -> Result<Box<dyn Store<K, V>>> {
    let store = Redb::<K, V>::open(dir, options.cache_bytes)?;
    if options.usage == Usage::Load {
        store.write(|_| Ok(()))?;
    }
    Ok(Box::new(store))
}

pub struct Redb<const K: usize, const V: usize> {
    pub db: Database,
    durability: redb::Durability,
}

impl<const K: usize, const V: usize> Redb<K, V> {
    /// Fixed-width types spare redb the offsets that it would keep for slices.
    pub const TABLE: TableDefinition<'static, &'static [u8; K], &'static [u8; V]> =
        TableDefinition::new("records");

    pub fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        let db = Database::builder().set_cache_size(cache_bytes).create(dir.join("data.redb"))?;
        Ok(Self { db, durability: redb::Durability::Immediate })
    }

    pub fn scan_in(tx: &ReadTransaction, digest: &mut Digest<K, V>) -> Result<()> {
        for row in tx.open_table(Self::TABLE)?.iter()? {
            let (key, value) = row?;
            digest.row(key.value(), value.value());
        }
        Ok(())
    }

    pub fn write(
        &self,
        work: impl FnOnce(&mut Table<&[u8; K], &[u8; V]>) -> Result<()>,
    ) -> Result<()> {
        let mut tx = self.db.begin_write()?;
        tx.set_durability(self.durability)?;
        work(&mut tx.open_table(Self::TABLE)?)?;
        Ok(tx.commit()?)
    }
}

impl<const K: usize, const V: usize> Store<K, V> for Redb<K, V> {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        self.durability = match durability {
            Durability::Synced => redb::Durability::Immediate,
            // Weaker than asked, as it does not survive the process; redb has nothing between.
            Durability::Written => redb::Durability::None,
        };
        Ok(())
    }

    fn get_many(&self, keys: &[[u8; K]], digest: &mut Digest<K, V>) -> Result<()> {
        let tx = self.db.begin_read()?;
        let table = tx.open_table(Self::TABLE)?;
        for key in keys {
            digest.value(table.get(key)?.as_ref().map(|value| &value.value()[..]));
        }
        Ok(())
    }

    fn ranges(&self, starts: &[[u8; K]], limit: usize, digest: &mut Digest<K, V>) -> Result<()> {
        let tx = self.db.begin_read()?;
        let table = tx.open_table(Self::TABLE)?;
        for start in starts {
            for row in table.range(start..)?.take(limit) {
                let (key, value) = row?;
                digest.row(key.value(), value.value());
            }
        }
        Ok(())
    }

    fn scan(&self, digest: &mut Digest<K, V>) -> Result<()> {
        Self::scan_in(&self.db.begin_read()?, digest)
    }

    fn update(&self, records: &[Record<K, V>]) -> Result<()> {
        self.write(|table| {
            for record in records {
                table.insert(&record.key, &record.value)?;
            }
            Ok(())
        })
    }

    fn transfer(&self, transfer: &Transfer<K, V>) -> Result<()> {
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
