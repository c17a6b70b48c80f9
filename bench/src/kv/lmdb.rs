//! LMDB, through heed.

use std::ops::Bound;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, RoTxn};

use super::{Digest, Durability, Options, Record, Store, Transfer, Usage};

/// Address space only: the file takes up just the pages in use.
const MAP_BYTES: usize = 64 << 30;

/// A writable map saves a copy and a system call for each changed page, but is slow to sync: it
/// pays in a load and in unsynced commits, and not in small synced ones.
pub const LOADING: EnvFlags = EnvFlags::WRITE_MAP;
pub const SYNCED: EnvFlags = EnvFlags::empty();
const WRITTEN: EnvFlags = EnvFlags::WRITE_MAP.union(EnvFlags::NO_SYNC);

pub(super) fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let flags = if options.usage == Usage::Load { LOADING } else { SYNCED };
    Ok(Box::new(Lmdb::new(dir, flags)?))
}

pub struct Lmdb {
    dir: PathBuf,
    flags: EnvFlags,
    /// None only while it is being reopened.
    open: Option<Open>,
}

pub struct Open {
    pub env: Env,
    pub table: Database<'static, Bytes, Bytes>,
}

impl Open {
    fn new(dir: &Path, flags: EnvFlags) -> Result<Self> {
        // SAFETY: the directory is this run's own, so nothing else changes the mapped file, and
        // the flags give up only durability, not locking.
        let env = unsafe { EnvOpenOptions::new().map_size(MAP_BYTES).flags(flags).open(dir)? };
        let table = env
            .create_databases_and_commit(env.write_txn()?, |opener, tx| {
                opener.create_database(tx, None).map(CommitOrAbort::<_, ()>::Commit)
            })?
            .unwrap_commit();
        Ok(Self { env, table })
    }

    pub fn scan_in<const K: usize, const V: usize>(
        &self,
        tx: &RoTxn,
        digest: &mut Digest<K, V>,
    ) -> Result<()> {
        for row in self.table.iter(tx)? {
            let (key, value) = row?;
            digest.row(key, value);
        }
        Ok(())
    }

    fn close(self) -> Result<()> {
        self.env.force_sync()?;
        self.env.prepare_for_closing().wait();
        Ok(())
    }
}

impl Lmdb {
    pub fn new(dir: &Path, flags: EnvFlags) -> Result<Self> {
        Ok(Self { dir: dir.to_owned(), flags, open: Some(Open::new(dir, flags)?) })
    }

    pub fn open(&self) -> Result<&Open> {
        self.open.as_ref().context("LMDB is closed")
    }
}

impl<const K: usize, const V: usize> Store<K, V> for Lmdb {
    /// Reopens, since the writable map cannot be switched on or off in an open environment.
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        let flags = match durability {
            Durability::Synced => SYNCED,
            Durability::Written => WRITTEN,
        };
        if flags != self.flags {
            self.open.take().map_or(Ok(()), Open::close)?;
            self.open = Some(Open::new(&self.dir, flags)?);
            self.flags = flags;
            // Maps the pages in again.
            self.scan(&mut Digest::<K, V>::default())?;
        }
        Ok(())
    }

    fn get_many(&self, keys: &[[u8; K]], digest: &mut Digest<K, V>) -> Result<()> {
        let Open { env, table } = self.open()?;
        let tx = env.read_txn()?;
        for key in keys {
            digest.value(table.get(&tx, key)?);
        }
        Ok(())
    }

    fn ranges(&self, starts: &[[u8; K]], limit: usize, digest: &mut Digest<K, V>) -> Result<()> {
        let Open { env, table } = self.open()?;
        let tx = env.read_txn()?;
        for start in starts {
            let range = (Bound::Included(&start[..]), Bound::Unbounded);
            for row in table.range(&tx, &range)?.take(limit) {
                let (key, value) = row?;
                digest.row(key, value);
            }
        }
        Ok(())
    }

    fn scan(&self, digest: &mut Digest<K, V>) -> Result<()> {
        let open = self.open()?;
        let tx = open.env.read_txn()?;
        open.scan_in(&tx, digest)
    }

    fn update(&self, records: &[Record<K, V>]) -> Result<()> {
        let Open { env, table } = self.open()?;
        let mut tx = env.write_txn()?;
        for record in records {
            table.put(&mut tx, &record.key, &record.value)?;
        }
        Ok(tx.commit()?)
    }

    fn transfer(&self, transfer: &Transfer<K, V>) -> Result<()> {
        let Open { env, table } = self.open()?;
        let mut tx = env.write_txn()?;
        let (from, to) =
            transfer.apply(table.get(&tx, &transfer.from)?, table.get(&tx, &transfer.to)?)?;
        table.put(&mut tx, &transfer.from, &from)?;
        table.put(&mut tx, &transfer.to, &to)?;
        Ok(tx.commit()?)
    }

    fn close(self: Box<Self>) -> Result<()> {
        self.open.map_or(Ok(()), Open::close)
    }
}
