//! The `kv` suite: ordered keys and values. An engine joins it with a [`Store`] and a line in
//! [`ENGINES`].

pub mod buddydb;
pub mod canopydb;
mod digest;
mod disk;
pub mod fjall;
pub mod lmdb;
pub mod measure;
pub mod model;
pub mod record;
mod recover;
pub mod redb;
mod run;
pub mod script;
mod sqlite;
pub mod turn;
pub mod workload;

use std::path::Path;

use anyhow::Result;

pub use digest::{Digest, ensure_same};
pub use disk::DISK;
pub use record::Record;
use record::{KEY_BYTES, Key, Transfer, VALUE_BYTES};
pub use recover::{RECOVER, Victim};
pub use run::run;
pub use workload::BYTES;

const ENGINES: &[Engine] = &[
    Engine { name: "buddydb", open: buddydb::open, needs_mmap: false },
    Engine { name: "lmdb", open: lmdb::open, needs_mmap: true },
    Engine { name: "redb", open: redb::open, needs_mmap: false },
    Engine { name: "fjall", open: fjall::open, needs_mmap: false },
    Engine { name: "canopydb", open: canopydb::open, needs_mmap: false },
    Engine { name: "sqlite", open: sqlite::open, needs_mmap: false },
];

struct Engine {
    name: &'static str,
    /// Opens the database in a directory, or creates it if that is empty. Commits start out synced.
    open: fn(&Path, &Options) -> Result<Box<dyn Store>>,
    /// Such an engine sits out the workloads that forbid mmap.
    needs_mmap: bool,
}

pub struct Options {
    pub cache_bytes: usize,
    /// Whether the engine may map its files.
    pub mmap: bool,
    pub usage: Usage,
}

/// What will be asked of a store before it is closed, for peers that are best set up to suit.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    Load,
    Read { threads: usize },
    Update,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    /// A commit survives power loss.
    Synced,
    /// A commit survives the process.
    Written,
}

/// An open database with one table. Each call is one snapshot or one transaction.
///
/// Keys have `K` bytes and values `V`, so that a suite with other sizes can use the same engines.
pub trait Store<const K: usize = KEY_BYTES, const V: usize = VALUE_BYTES>: Send + Sync {
    /// Sets the durability of the commits that follow, and says how many threads will make them.
    fn prepare_writes(&mut self, durability: Durability, threads: u32) -> Result<()>;

    /// Looks up each key in turn, and shows its value to [`Digest::value`].
    fn get_many(&self, keys: &[[u8; K]], digest: &mut Digest<K, V>) -> Result<()>;

    /// The same for one key, for engines that can do without an explicit snapshot.
    fn get(&self, key: &[u8; K], digest: &mut Digest<K, V>) -> Result<()> {
        self.get_many(std::slice::from_ref(key), digest)
    }

    /// From each start, inclusive, shows up to `limit` rows to [`Digest::row`] in key order.
    fn ranges(&self, starts: &[[u8; K]], limit: usize, digest: &mut Digest<K, V>) -> Result<()>;

    /// Shows every row to [`Digest::row`] in key order.
    fn scan(&self, digest: &mut Digest<K, V>) -> Result<()>;

    /// Overwrites existing records in the order given, in one commit. A key may repeat.
    fn update(&self, records: &[Record<K, V>]) -> Result<()>;

    /// Fills the empty table in the order given, in one commit.
    fn load(&self, records: &[Record<K, V>]) -> Result<()> {
        self.update(records)
    }

    /// Reads both records and writes what [`Transfer::apply`] makes of them, in one transaction
    /// that loses no concurrent update. Retries on conflict.
    fn transfer(&self, transfer: &Transfer<K, V>) -> Result<()>;

    /// How many checkpoints have completed since it was opened, if the engine tells.
    fn checkpoints(&self) -> Option<u64> {
        None
    }

    /// Closes cleanly: every commit is in the files, and no background work goes on.
    fn close(self: Box<Self>) -> Result<()>;
}
