//! The engines of each part of the suite, and how their setup differs from that in `kv`.

use std::path::Path;

use anyhow::Result;
use fjall::config::CompressionPolicy;
use fjall::{CompressionType, KeyspaceCreateOptions, KvSeparationOptions, SingleWriterTxDatabase};

use crate::kv::fjall::Fjall;
use crate::kv::lmdb::{LOADING, Lmdb, SYNCED};
use crate::kv::record::{KEY_BYTES, VALUE_BYTES};
use crate::kv::{self, Options, Store, Usage};
use crate::results::SUBJECT;

const LMDB: &str = "lmdb/plain";
const LMDB_WRITE_MAP: &str = "lmdb/write-map";
pub const REDB: &str = "redb";
const FJALL: &str = "fjall/plain";
const FJALL_BLOBS: &str = "fjall/blobs";
const CANOPYDB: &str = "canopydb";
#[cfg(feature = "rocksdb")]
const ROCKSDB: &str = "rocksdb/plain";
#[cfg(feature = "rocksdb")]
const ROCKSDB_BLOBS: &str = "rocksdb/blobs";

/// In the order in which to report them.
pub const NAMES: &[&str] = &[
    SUBJECT,
    LMDB,
    LMDB_WRITE_MAP,
    REDB,
    FJALL,
    FJALL_BLOBS,
    CANOPYDB,
    #[cfg(feature = "rocksdb")]
    ROCKSDB,
    #[cfg(feature = "rocksdb")]
    ROCKSDB_BLOBS,
];

/// Those whose cache can be limited.
pub const COLD: &[Engine] = &[
    Engine { name: SUBJECT, open: kv::buddydb::open },
    Engine { name: REDB, open: kv::redb::open },
    Engine { name: FJALL, open: |dir, options| open_fjall(dir, options, None) },
    Engine { name: CANOPYDB, open: kv::canopydb::open },
    #[cfg(feature = "rocksdb")]
    Engine { name: ROCKSDB, open: super::rocksdb::open },
];

/// Below the suite's smallest large value, which fjall's default threshold is not.
pub const BLOB_THRESHOLD_BYTES: u32 = 512;

/// Those that store values of `V` bytes.
pub fn for_values<const V: usize>() -> Vec<Engine<V>> {
    vec![
        Engine { name: SUBJECT, open: kv::buddydb::open },
        Engine { name: LMDB, open: |dir, _| Ok(Box::new(Lmdb::new(dir, SYNCED)?)) },
        Engine { name: LMDB_WRITE_MAP, open: |dir, _| Ok(Box::new(Lmdb::new(dir, LOADING)?)) },
        Engine { name: REDB, open: kv::redb::open },
        Engine { name: FJALL, open: |dir, options| open_fjall(dir, options, None) },
        Engine { name: FJALL_BLOBS, open: open_fjall_with_blobs },
        #[cfg(feature = "rocksdb")]
        Engine { name: ROCKSDB, open: super::rocksdb::open },
        #[cfg(feature = "rocksdb")]
        Engine { name: ROCKSDB_BLOBS, open: super::rocksdb::open_with_blobs },
    ]
}

pub type Opened<const V: usize> = Result<Box<dyn Store<KEY_BYTES, V>>>;

pub struct Engine<const V: usize = VALUE_BYTES> {
    pub name: &'static str,
    open: fn(&Path, &Options) -> Opened<V>,
}

impl<const V: usize> Engine<V> {
    /// What opens the database in a directory, or creates it for a load. Commits start out synced.
    pub fn opener(&self, cache_bytes: usize, usage: Usage) -> impl Fn(&Path) -> Opened<V> {
        move |dir| (self.open)(dir, &Options { cache_bytes, mmap: false, usage })
    }
}

fn open_fjall_with_blobs<const V: usize>(dir: &Path, options: &Options) -> Opened<V> {
    let blobs = KvSeparationOptions::default()
        .separation_threshold(BLOB_THRESHOLD_BYTES)
        .compression(CompressionType::None);
    open_fjall(dir, options, Some(blobs))
}

/// Random values do not compress, so trying would only cost time.
fn open_fjall<const V: usize>(
    dir: &Path,
    options: &Options,
    blobs: Option<KvSeparationOptions>,
) -> Opened<V> {
    let db = SingleWriterTxDatabase::builder(dir)
        .cache_size(options.cache_bytes as u64)
        .journal_compression(CompressionType::None)
        .open()?;
    let table = KeyspaceCreateOptions::default()
        .data_block_compression_policy(CompressionPolicy::all(CompressionType::None))
        .with_kv_separation(blobs);
    Ok(Box::new(Fjall::new(db, table)?))
}
