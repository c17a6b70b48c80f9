//! SQLite, as a table without row ids.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use rusqlite::{Connection, Params, Statement};

use super::record::Value;
use super::{Digest, Durability, Key, Options, Record, Store, Transfer, Usage};
use crate::sqlite::{self, Settings, transact};

const CREATE: &str = "CREATE TABLE records (key BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID";
const INSERT: &str = "INSERT INTO records VALUES (?1, ?2)";
const UPDATE: &str = "UPDATE records SET value = ?2 WHERE key = ?1";
const GET: &str = "SELECT value FROM records WHERE key = ?1";
const RANGE: &str = "SELECT key, value FROM records WHERE key >= ?1 ORDER BY key";
const SCAN: &str = "SELECT key, value FROM records ORDER BY key";

/// Readers get a connection each. Writers share one: SQLite runs one at a time anyway, and a write
/// on another connection makes this one drop its cache and its map.
pub fn open(dir: &Path, options: &Options) -> Result<Box<dyn Store>> {
    let count = if let Usage::Read { threads } = options.usage { threads } else { 1 };
    let cache_bytes = options.cache_bytes / count;
    let settings = Settings { cache_bytes, mmap: options.mmap, exclusive: count == 1 };
    let connections = (0..count).map(|_| Ok(Mutex::new(sqlite::connect(dir, &settings)?)));
    let store = Sqlite { connections: connections.collect::<Result<_>>()? };
    if options.usage == Usage::Load {
        store.connection().execute(CREATE, [])?;
    }
    Ok(Box::new(store))
}

struct Sqlite {
    connections: Vec<Mutex<Connection>>,
}

impl Sqlite {
    fn connection(&self) -> MutexGuard<'_, Connection> {
        let idle = self.connections.iter().find_map(|connection| connection.try_lock().ok());
        idle.unwrap_or_else(|| self.connections[0].lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn write(&self, sql: &str, records: &[Record]) -> Result<()> {
        let connection = self.connection();
        let mut statement = connection.prepare_cached(sql)?;
        let mut work = || {
            for record in records {
                statement.execute((&record.key, &record.value))?;
            }
            Ok(())
        };
        // A lone statement is a transaction by itself.
        if records.len() == 1 { work() } else { transact(&connection, work) }
    }
}

fn read_value(get: &mut Statement, key: &Key, digest: &mut Digest) -> Result<()> {
    if let Some(row) = get.query([key])?.next()? {
        digest.value(Some(row.get_ref(0)?.as_blob()?));
    }
    Ok(())
}

fn read_rows(
    query: &mut Statement,
    params: impl Params,
    limit: usize,
    digest: &mut Digest,
) -> Result<()> {
    let mut rows = query.query(params)?;
    for _ in 0..limit {
        let Some(row) = rows.next()? else { break };
        digest.row(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?);
    }
    Ok(())
}

impl Store for Sqlite {
    fn prepare_writes(&mut self, durability: Durability, _threads: u32) -> Result<()> {
        let synchronous = match durability {
            Durability::Synced => "FULL",
            Durability::Written => "OFF",
        };
        Ok(self.connection().pragma_update(None, "synchronous", synchronous)?)
    }

    fn get_many(&self, keys: &[Key], digest: &mut Digest) -> Result<()> {
        let connection = self.connection();
        let mut get = connection.prepare_cached(GET)?;
        transact(&connection, || keys.iter().try_for_each(|key| read_value(&mut get, key, digest)))
    }

    fn get(&self, key: &Key, digest: &mut Digest) -> Result<()> {
        read_value(&mut *self.connection().prepare_cached(GET)?, key, digest)
    }

    fn ranges(&self, starts: &[Key], limit: usize, digest: &mut Digest) -> Result<()> {
        let connection = self.connection();
        let mut range = connection.prepare_cached(RANGE)?;
        transact(&connection, || {
            starts.iter().try_for_each(|start| read_rows(&mut range, [start], limit, digest))
        })
    }

    fn scan(&self, digest: &mut Digest) -> Result<()> {
        read_rows(&mut *self.connection().prepare_cached(SCAN)?, [], usize::MAX, digest)
    }

    fn update(&self, records: &[Record]) -> Result<()> {
        self.write(UPDATE, records)
    }

    fn load(&self, records: &[Record]) -> Result<()> {
        self.write(INSERT, records)
    }

    fn transfer(&self, transfer: &Transfer) -> Result<()> {
        let connection = self.connection();
        let mut get = connection.prepare_cached(GET)?;
        let mut update = connection.prepare_cached(UPDATE)?;
        transact(&connection, || {
            let mut read = |key: &Key| get.query_row([key], |row| row.get::<_, Value>(0));
            let (from, to) =
                transfer.apply(Some(&read(&transfer.from)?), Some(&read(&transfer.to)?))?;
            update.execute((&transfer.from, &from))?;
            update.execute((&transfer.to, &to))?;
            Ok(())
        })
    }

    fn close(self: Box<Self>) -> Result<()> {
        self.connections.into_iter().try_for_each(|connection| {
            sqlite::close(connection.into_inner().unwrap_or_else(PoisonError::into_inner))
        })
    }
}
