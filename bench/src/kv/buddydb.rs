//! buddydb, with its default options but for the cache size and the durability.

use std::path::Path;

use anyhow::Result;
use buddydb::{Database, Table};

use super::{Digest, Durability, Key, Options, Record, Store, Transfer};

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let db = buddydb::Options::new().cache_bytes(options.cache_bytes).create(dir)?;
    let table = db.create_table("records")?;
    Ok(Box::new(Buddydb { db, table, durability: buddydb::Durability::Synced }))
}

struct Buddydb {
    db: Database,
    table: Table,
    durability: buddydb::Durability,
}

impl Store for Buddydb {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        self.durability = match durability {
            Durability::Synced => buddydb::Durability::Synced,
            Durability::Written => buddydb::Durability::Written,
        };
        Ok(())
    }

    fn get_many(&self, keys: &[Key], digest: &mut Digest) -> Result<()> {
        let (snapshot, mut value) = (self.db.snapshot(), Vec::new());
        for key in keys {
            let found = snapshot.get_into(&self.table, key, &mut value)?;
            digest.value(found.then_some(&value));
        }
        Ok(())
    }

    fn get(&self, key: &Key, digest: &mut Digest) -> Result<()> {
        digest.value(self.table.get(key)?.as_deref());
        Ok(())
    }

    fn ranges(&self, starts: &[Key], limit: usize, digest: &mut Digest) -> Result<()> {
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

    fn scan(&self, digest: &mut Digest) -> Result<()> {
        let snapshot = self.db.snapshot();
        let mut rows = snapshot.range(&self.table, ..);
        while let Some(row) = rows.next_ref().transpose()? {
            digest.row(row.key(), row.value());
        }
        Ok(())
    }

    fn update(&self, records: &[Record]) -> Result<()> {
        let mut tx = self.db.begin();
        tx.set_durability(self.durability);
        for record in records {
            tx.put(&self.table, record.key, record.value)?;
        }
        Ok(tx.commit()?)
    }

    fn transfer(&self, transfer: &Transfer) -> Result<()> {
        self.db.transact(|tx| {
            tx.set_durability(self.durability);
            let (from, to) =
                (tx.get(&self.table, transfer.from)?, tx.get(&self.table, transfer.to)?);
            let (from, to) = transfer.apply(from.as_deref(), to.as_deref())?;
            tx.put(&self.table, transfer.from, from)?;
            Ok(tx.put(&self.table, transfer.to, to)?)
        })
    }

    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.close()?)
    }
}
