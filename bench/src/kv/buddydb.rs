//! buddydb, with its default options but for the cache size and the durability.

use std::path::Path;

use anyhow::Result;
use buddydb::{Database, Snapshot, Table, Transaction};

use super::{Digest, Durability, Options, Record, Store, Transfer};

const TABLE: &str = "records";

pub fn open<const K: usize, const V: usize>(
    dir: &Path,
    options: &Options,
) -> Result<Box<dyn Store<K, V>>> {
    Ok(Box::new(Buddydb::open(dir, options.cache_bytes)?))
}

pub struct Buddydb {
    pub db: Database,
    pub table: Table,
    durability: buddydb::Durability,
}

impl Buddydb {
    pub fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        let db = buddydb::Options::new().cache_bytes(cache_bytes).create(dir)?;
        db.create_table(TABLE)?;
        Self::new(db)
    }

    /// The table must exist.
    pub fn new(db: Database) -> Result<Self> {
        let table = db.open_table(TABLE)?;
        Ok(Self { db, table, durability: buddydb::Durability::Synced })
    }

    pub fn write(&self, work: impl FnOnce(&mut Transaction) -> Result<()>) -> Result<()> {
        let mut tx = self.db.begin();
        tx.set_durability(self.durability);
        work(&mut tx)?;
        Ok(tx.commit()?)
    }

    pub fn scan_in<const K: usize, const V: usize>(
        &self,
        snapshot: &Snapshot,
        digest: &mut Digest<K, V>,
    ) -> Result<()> {
        let mut rows = snapshot.range(&self.table, ..);
        while let Some(row) = rows.next_ref().transpose()? {
            digest.row(row.key(), row.value());
        }
        Ok(())
    }
}

impl<const K: usize, const V: usize> Store<K, V> for Buddydb {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        self.durability = match durability {
            Durability::Synced => buddydb::Durability::Synced,
            Durability::Written => buddydb::Durability::Written,
        };
        Ok(())
    }

    fn get_many(&self, keys: &[[u8; K]], digest: &mut Digest<K, V>) -> Result<()> {
        let (snapshot, mut value) = (self.db.snapshot(), Vec::new());
        for key in keys {
            let found = snapshot.get_into(&self.table, key, &mut value)?;
            digest.value(found.then_some(&value));
        }
        Ok(())
    }

    fn get(&self, key: &[u8; K], digest: &mut Digest<K, V>) -> Result<()> {
        digest.value(self.table.get(key)?.as_deref());
        Ok(())
    }

    fn ranges(&self, starts: &[[u8; K]], limit: usize, digest: &mut Digest<K, V>) -> Result<()> {
        let snapshot = self.db.snapshot();
        for start in starts {
            let mut rows = snapshot.range(&self.table, start..);
            for _ in 0..limit {
                let Some(row) = rows.next_ref().transpose()? else { break };
                digest.row(row.key(), row.value());
            }
        }
        Ok(())
    }

    fn scan(&self, digest: &mut Digest<K, V>) -> Result<()> {
        self.scan_in(&self.db.snapshot(), digest)
    }

    fn update(&self, records: &[Record<K, V>]) -> Result<()> {
        self.write(|tx| {
            for record in records {
                tx.put(&self.table, record.key, record.value)?;
            }
            Ok(())
        })
    }

    fn transfer(&self, transfer: &Transfer<K, V>) -> Result<()> {
        self.db.transact(|tx| {
            tx.set_durability(self.durability);
            let (from, to) =
                (tx.get(&self.table, transfer.from)?, tx.get(&self.table, transfer.to)?);
            let (from, to) = transfer.apply(from.as_deref(), to.as_deref())?;
            tx.put(&self.table, transfer.from, from)?;
            Ok(tx.put(&self.table, transfer.to, to)?)
        })
    }

    fn checkpoints(&self) -> Option<u64> {
        Some(self.db.stats().checkpoints)
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.close()?)
    }
}
