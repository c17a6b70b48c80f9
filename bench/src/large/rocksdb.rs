//! RocksDB, which only this suite runs, and only with the `rocksdb` feature.

use std::path::Path;

use anyhow::{Result, bail};
use rocksdb::{BlockBasedOptions, Cache, DB, DBCompressionType, WriteBatch, WriteOptions};

use super::engines::{BLOB_THRESHOLD_BYTES, Opened};
use crate::kv::record::Transfer;
use crate::kv::{Digest, Durability, Options, Record, Store};

const FILTER_BITS_A_KEY: f64 = 10.0;

pub fn open<const V: usize>(dir: &Path, options: &Options) -> Opened<V> {
    open_with(dir, options, false)
}

pub fn open_with_blobs<const V: usize>(dir: &Path, options: &Options) -> Opened<V> {
    open_with(dir, options, true)
}

fn open_with<const V: usize>(dir: &Path, options: &Options, blobs: bool) -> Opened<V> {
    let mut tables = BlockBasedOptions::default();
    tables.set_block_cache(&Cache::new_lru_cache(options.cache_bytes)?);
    tables.set_bloom_filter(FILTER_BITS_A_KEY, false);

    let mut config = rocksdb::Options::default();
    config.create_if_missing(true);
    config.set_block_based_table_factory(&tables);
    config.set_compression_type(DBCompressionType::None);
    config.set_level_compaction_dynamic_level_bytes(true);
    // Every get hits, so a filter on the last level would never spare a read.
    config.set_optimize_filters_for_hits(true);
    config.increase_parallelism(std::thread::available_parallelism()?.get().try_into()?);
    config.set_enable_blob_files(blobs);
    config.set_min_blob_size(BLOB_THRESHOLD_BYTES.into());

    let mut write = WriteOptions::default();
    write.set_sync(true);
    Ok(Box::new(Rocksdb { db: DB::open(&config, dir)?, write }))
}

struct Rocksdb {
    db: DB,
    write: WriteOptions,
}

impl<const K: usize, const V: usize> Store<K, V> for Rocksdb {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        self.write.set_sync(durability == Durability::Synced);
        Ok(())
    }

    fn get_many(&self, keys: &[[u8; K]], digest: &mut Digest<K, V>) -> Result<()> {
        let snapshot = self.db.snapshot();
        for key in keys {
            digest.value(snapshot.get_pinned(key)?.as_deref());
        }
        Ok(())
    }

    fn ranges(&self, _: &[[u8; K]], _: usize, _: &mut Digest<K, V>) -> Result<()> {
        bail!("this suite reads no ranges")
    }

    fn scan(&self, digest: &mut Digest<K, V>) -> Result<()> {
        let mut rows = self.db.raw_iterator();
        rows.seek_to_first();
        while let Some((key, value)) = rows.key().zip(rows.value()) {
            digest.row(key, value);
            rows.next();
        }
        Ok(rows.status()?)
    }

    fn update(&self, records: &[Record<K, V>]) -> Result<()> {
        let mut batch = WriteBatch::default();
        records.iter().for_each(|record| batch.put(&record.key[..], &record.value[..]));
        Ok(self.db.write_opt(batch, &self.write)?)
    }

    fn transfer(&self, _: &Transfer<K, V>) -> Result<()> {
        bail!("this suite makes no transfers")
    }

    /// Flushes the memtable, so that the records are in tables and the log can go.
    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.flush()?)
    }
}
