//! canopydb.

use std::path::Path;

use anyhow::{Context, Result};
use canopydb::{Database, DbOptions, EnvOptions, Error, RangeIter, Transaction, Tree, TreeOptions};

use super::record::{KEY_BYTES, VALUE_BYTES};
use super::{Digest, Durability, Key, Options, Record, Store, Transfer, Usage};

const TABLE: &[u8] = b"records";

pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let mut env = EnvOptions::new(dir);
    env.page_cache_size = options.cache_bytes;
    let db = Database::with_options(env, memory_limits(options.cache_bytes))?;
    if options.usage == Usage::Load {
        let mut fixed = TreeOptions::default();
        fixed.fixed_key_len = KEY_BYTES.try_into()?;
        fixed.fixed_value_len = VALUE_BYTES.try_into()?;
        let tx = db.begin_write()?;
        tx.get_or_create_tree_with(TABLE, fixed)?;
        tx.commit_with(true)?;
    }
    Ok(Box::new(Canopy { db, synced: true, threads: 1 }))
}

/// Changed pages are held apart from the cache, under limits of their own. These grow to match it.
fn memory_limits(cache_bytes: usize) -> DbOptions {
    let mut limits = DbOptions::default();
    limits.write_txn_memory_limit = limits.write_txn_memory_limit.max(cache_bytes);
    limits.checkpoint_target_size = limits.checkpoint_target_size.max(cache_bytes / 4);
    limits.throttle_memory_limit = limits.throttle_memory_limit.max(cache_bytes);
    limits.stall_memory_limit = limits.stall_memory_limit.max(cache_bytes);
    limits
}

struct Canopy {
    db: Database,
    synced: bool,
    threads: u32,
}

impl Canopy {
    fn write(&self, work: impl Fn(&mut Tree) -> Result<()>) -> Result<()> {
        let alone = self.threads == 1;
        loop {
            let tx = self.db.begin_write_with(!alone)?;
            work(&mut table(&tx)?)?;
            match tx.commit_with(self.synced && alone) {
                Ok(_) => break,
                Err(Error::WriteConflict) => {}
                Err(error) => return Err(error.into()),
            }
        }
        // A synced commit holds the commit lock while it waits. Outside it, threads share a sync.
        if self.synced && !alone {
            self.db.sync()?;
        }
        Ok(())
    }
}

fn table(tx: &Transaction) -> Result<Tree<'_>> {
    tx.get_tree(TABLE)?.context("the table is missing")
}

fn read_rows(rows: RangeIter, limit: usize, digest: &mut Digest) -> Result<()> {
    for row in rows.take(limit) {
        let (key, value) = row?;
        digest.row(&key, &value);
    }
    Ok(())
}

impl Store for Canopy {
    fn prepare_writes(&mut self, durability: Durability, threads: u32) -> Result<()> {
        self.synced = durability == Durability::Synced;
        self.threads = threads;
        Ok(())
    }

    fn get_many(&self, keys: &[Key], digest: &mut Digest) -> Result<()> {
        let tx = self.db.begin_read()?;
        let table = table(&tx)?;
        for key in keys {
            digest.value(table.get(key)?.as_deref());
        }
        Ok(())
    }

    fn ranges(&self, starts: &[Key], limit: usize, digest: &mut Digest) -> Result<()> {
        let tx = self.db.begin_read()?;
        let table = table(&tx)?;
        starts.iter().try_for_each(|start| read_rows(table.range(*start..)?, limit, digest))
    }

    fn scan(&self, digest: &mut Digest) -> Result<()> {
        let tx = self.db.begin_read()?;
        read_rows(table(&tx)?.iter()?, usize::MAX, digest)
    }

    fn update(&self, records: &[Record]) -> Result<()> {
        self.write(|table| Ok(records.iter().try_for_each(|r| table.insert(&r.key, &r.value))?))
    }

    fn transfer(&self, transfer: &Transfer) -> Result<()> {
        self.write(|table| {
            let (from, to) = transfer.apply(
                table.get(&transfer.from)?.as_deref(),
                table.get(&transfer.to)?.as_deref(),
            )?;
            table.insert(&transfer.from, &from)?;
            Ok(table.insert(&transfer.to, &to)?)
        })
    }

    /// Checkpoints, so that the log can go. Dropping the database waits for its threads.
    fn close(self: Box<Self>) -> Result<()> {
        Ok(self.db.checkpoint()?)
    }
}
