//! fjall.

use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use fjall::config::PinningPolicy;
use fjall::{
    Iter, KeyspaceCreateOptions, OwnedWriteBatch, PersistMode, Readable, SingleWriterTxDatabase,
    SingleWriterTxKeyspace,
};

use super::{Digest, Durability, Options, Record, Store, Transfer};

pub(super) fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let db = SingleWriterTxDatabase::builder(dir).cache_size(options.cache_bytes as u64).open()?;
    Ok(Box::new(Fjall::new(db, KeyspaceCreateOptions::default())?))
}

pub struct Fjall {
    table: SingleWriterTxKeyspace,
    db: SingleWriterTxDatabase,
    persist: PersistMode,
}

impl Fjall {
    /// Opens or creates the table, and adds the options that speed up gets to those given.
    pub fn new(db: SingleWriterTxDatabase, options: KeyspaceCreateOptions) -> Result<Self> {
        let table = db.keyspace("records", || {
            options
                .expect_point_read_hits(true)
                .index_block_pinning_policy(PinningPolicy::all(true))
                .filter_block_pinning_policy(PinningPolicy::all(true))
        })?;
        Ok(Self { table, db, persist: PersistMode::SyncData })
    }
}

fn read_rows<const K: usize, const V: usize>(
    rows: Iter,
    limit: usize,
    digest: &mut Digest<K, V>,
) -> Result<()> {
    for row in rows.take(limit) {
        let (key, value) = row.into_inner()?;
        digest.row(&key, &value);
    }
    Ok(())
}

impl<const K: usize, const V: usize> Store<K, V> for Fjall {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        self.persist = match durability {
            Durability::Synced => PersistMode::SyncData,
            Durability::Written => PersistMode::Buffer,
        };
        Ok(())
    }

    fn get_many(&self, keys: &[[u8; K]], digest: &mut Digest<K, V>) -> Result<()> {
        let snapshot = self.db.read_tx();
        for key in keys {
            digest.value(snapshot.get(&self.table, key)?.as_deref());
        }
        Ok(())
    }

    fn get(&self, key: &[u8; K], digest: &mut Digest<K, V>) -> Result<()> {
        digest.value(self.table.inner().get(key)?.as_deref());
        Ok(())
    }

    fn ranges(&self, starts: &[[u8; K]], limit: usize, digest: &mut Digest<K, V>) -> Result<()> {
        let snapshot = self.db.read_tx();
        starts
            .iter()
            .try_for_each(|start| read_rows(snapshot.range(&self.table, *start..), limit, digest))
    }

    fn scan(&self, digest: &mut Digest<K, V>) -> Result<()> {
        read_rows(self.db.read_tx().iter(&self.table), usize::MAX, digest)
    }

    /// Blind writes go round the transaction layer, which is several times slower.
    fn update(&self, records: &[Record<K, V>]) -> Result<()> {
        let table = self.table.inner();
        if let ([record], PersistMode::Buffer) = (records, self.persist) {
            // A plain insert hands the journal to the operating system before it returns.
            return Ok(table.insert(&record.key[..], &record.value[..])?);
        }
        let mut batch = OwnedWriteBatch::with_capacity(self.db.inner().clone(), records.len())
            .durability(Some(self.persist));
        for record in records {
            batch.insert(table, &record.key[..], &record.value[..]);
        }
        Ok(batch.commit()?)
    }

    fn transfer(&self, transfer: &Transfer<K, V>) -> Result<()> {
        let mut tx = self.db.write_tx().durability(Some(self.persist));
        let (from, to) = transfer.apply(
            tx.get(&self.table, transfer.from)?.as_deref(),
            tx.get(&self.table, transfer.to)?.as_deref(),
        )?;
        tx.insert(&self.table, &transfer.from[..], &from[..]);
        tx.insert(&self.table, &transfer.to[..], &to[..]);
        Ok(tx.commit()?)
    }

    /// Flushes the memtables, so that the records are in tables and the journal can go.
    fn close(self: Box<Self>) -> Result<()> {
        let table = self.table.inner();
        table.rotate_memtable_and_wait()?;
        while table.sealed_memtable_count() > 0 {
            sleep(Duration::from_millis(1));
        }
        Ok(self.db.persist(PersistMode::SyncAll)?)
    }
}
