//! The `patterns` suite: what programs do with an ordered table besides gets and puts. An engine
//! of the `kv` suite joins it with a [`Store`] and a line in [`ENGINES`].

mod after_load;
mod buddydb;
mod lmdb;
mod queue;
mod record;
mod redb;
mod removal;
mod run;
mod table;
mod typed;

use std::ops::Range;
use std::path::Path;

use anyhow::Result;

use crate::kv;
use crate::results::Sample;
use record::{Digest, KEY_BYTES, Key, Record, VALUE_BYTES};
use removal::{End, Ends, EveryOther};
pub use run::{QUEUE_HELD, run};

/// buddydb with no old snapshot, as the measure for a queue beside one.
pub const FREE: &str = "buddydb-free";

const ENGINES: &[Engine] = &[
    Engine { name: "buddydb", open: buddydb::open, role: Role::Main },
    Engine { name: "lmdb/plain", open: lmdb::open, role: Role::Main },
    Engine { name: "lmdb/write-map", open: lmdb::open_write_map, role: Role::SyncedWrites },
    Engine { name: "redb", open: redb::open, role: Role::Main },
    Engine { name: FREE, open: buddydb::open, role: Role::FreeQueue },
];

struct Engine {
    name: &'static str,
    /// Opens or creates the database in a directory, with a cache of so many bytes. Commits start
    /// out synced.
    open: fn(&Path, usize) -> Result<Box<dyn Store>>,
    role: Role,
}

/// Which workloads an entry of [`ENGINES`] runs.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// All of them. It also loads the table that its engine's turns copy.
    Main,
    /// Those with synced commits, as a second configuration of a peer.
    SyncedWrites,
    /// The queue, without the old snapshot.
    FreeQueue,
}

/// An open database with one table. Each call is one snapshot or one transaction.
trait Store: kv::Store<KEY_BYTES, VALUE_BYTES> {
    /// Removes the row at each end in turn, and shows it to [`Digest::row`].
    fn pop(&self, ends: &mut Ends, digest: &mut Digest) -> Result<()>;

    /// Adds a row whose key is greater than any in the table.
    fn push(&self, record: &Record) -> Result<()> {
        self.update(std::slice::from_ref(record))
    }

    /// Shows every row to [`EveryOther::keeps`] in key order, and removes those that it refuses.
    fn retain(&self, filter: &mut EveryOther) -> Result<()>;

    /// How many rows the table has.
    fn count(&self) -> Result<u64>;

    fn delete_range(&self, keys: Range<&Key>) -> Result<()>;

    /// Takes a snapshot, runs `work`, and then shows the snapshot's rows to [`Digest::row`].
    fn hold_snapshot(
        &self,
        work: &mut dyn FnMut() -> Result<()>,
        digest: &mut Digest,
    ) -> Result<()>;
}

/// What a workload measured, and what a scan of the table must give after it.
struct Outcome {
    sample: Sample,
    left: Digest,
}
