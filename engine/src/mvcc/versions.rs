//! The store of the old versions of records that open snapshots can still see. It spills to
//! temporary files, and is not logged: no snapshot outlives the process.

use std::sync::Arc;

use buddydb_access::{Record, Stamp, TreeId};
use buddydb_sync::{AtomicBool, Mutex, Ordering};
use buddydb_wal::Directory;
use crossbeam_utils::CachePadded;
use xxhash_rust::xxh3::xxh3_64;

use super::LiveSnapshots;
use super::memtable::{Memtable, TreeKey, Version};
use crate::error::StorageResult;
use crate::spill::{Look, Run, RunWriter, Runs};

const SHARDS: usize = 8;

/// A shard is not worth trimming until it holds this much.
const SMALL_BYTES: usize = 16 << 10;

#[derive(Debug)]
pub(crate) struct Versions {
    shards: [CachePadded<Mutex<Shard>>; SHARDS],
    shard_budget_bytes: usize,
    /// Whether some shard has passed its `trim_at_bytes`.
    needs_trim: AtomicBool,
    /// Whether more than a little is kept, which an idle database should look at again.
    holds_much: AtomicBool,
    /// Held to trim or spill, so that neither happens in the middle of the other.
    trimming: Mutex<()>,
}

#[derive(Debug, Default)]
struct Shard {
    memory: Memtable,
    /// What was left after the last trim.
    kept_bytes: usize,
    runs: Runs,
    /// Every spilled version was written and replaced within these stamps.
    spilled_lifetime: Option<(Stamp, Stamp)>,
}

impl Versions {
    pub fn new(budget_bytes: usize) -> Self {
        Self {
            shards: Default::default(),
            shard_budget_bytes: budget_bytes / SHARDS,
            needs_trim: AtomicBool::new(false),
            holds_much: AtomicBool::new(false),
            trimming: Mutex::new(()),
        }
    }

    #[inline]
    fn shard(&self, tree_key: &TreeKey) -> &Mutex<Shard> {
        &self.shards[xxh3_64(&tree_key.0) as usize % SHARDS]
    }

    #[inline]
    fn is_due(&self, shard: &Shard) -> bool {
        shard.memory.memory_bytes()
            > (2 * shard.kept_bytes).max(SMALL_BYTES).min(self.shard_budget_bytes)
    }

    /// Keeps `record`, which `until` is replacing. Call it before the leaf is unlatched.
    #[inline]
    pub fn keep(&self, tree: TreeId, key: &[u8], record: &Record<'_>, until: Stamp) {
        let tree_key = TreeKey::new(tree, key);
        let mut shard = self.shard(&tree_key).lock();
        shard.memory.push(&tree_key, record, until);
        if self.is_due(&shard) {
            self.needs_trim.store(true, Ordering::Relaxed);
        }
    }

    /// The encoded record that `snapshot` sees, where the leaf has a newer one.
    pub fn find(
        &self,
        tree: TreeId,
        key: &[u8],
        snapshot: Stamp,
    ) -> StorageResult<Option<Vec<u8>>> {
        let tree_key = TreeKey::new(tree, key);
        let runs = {
            let mut shard = self.shard(&tree_key).lock();
            let seen =
                shard.memory.versions_of(&tree_key).find(|version| version.is_seen_by(snapshot));
            if let Some(version) = seen {
                return Ok(Some(version.record.to_vec()));
            }
            shard.runs.clone()
        };
        for run in &runs.0 {
            let seen = |version: Version<'_>| {
                version.is_seen_by(snapshot).then(|| version.record.to_vec())
            };
            if let Some(record) = first_replaced_after(run, &tree_key, snapshot, seen)?.flatten() {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    /// An open snapshot that sees some old version of `key`, if there is one.
    pub fn keeper(
        &self,
        tree: TreeId,
        key: &[u8],
        live: &LiveSnapshots,
    ) -> StorageResult<Option<Stamp>> {
        let tree_key = TreeKey::new(tree, key);
        let runs = {
            let mut shard = self.shard(&tree_key).lock();
            let lifetimes = shard.memory.versions_of(&tree_key).map(Version::lifetime);
            if let Some(keeper) =
                lifetimes.filter_map(|(from, until)| live.keeper(from, until)).min()
            {
                return Ok(Some(keeper));
            }
            shard.runs.clone()
        };
        for run in &runs.0 {
            let mut after = Stamp(0);
            while let Some(snapshot) = live.first_from(after)
                && let Some((from, until)) =
                    first_replaced_after(run, &tree_key, snapshot, |version| version.lifetime())?
            {
                if let Some(keeper) = live.keeper(from, until) {
                    return Ok(Some(keeper));
                }
                after = until;
            }
        }
        Ok(None)
    }

    /// Whether [`Versions::trim`] should be called before more is kept.
    #[inline]
    pub fn needs_trim(&self) -> bool {
        self.needs_trim.load(Ordering::Relaxed)
    }

    /// Whether a trim could give back much once the open snapshots close.
    pub fn holds_much(&self) -> bool {
        self.holds_much.load(Ordering::Relaxed)
    }

    /// Drops what nobody can see, and spills what is left if that is much. Only the shards that
    /// have grown are looked at, unless `all`. The caller holds no latch.
    pub fn trim(
        &self,
        all: bool,
        directory: &Directory,
        live: impl FnOnce() -> LiveSnapshots,
    ) -> StorageResult<()> {
        let _trimming = self.trimming.lock();
        if !self.needs_trim.swap(false, Ordering::Relaxed) && !all {
            return Ok(());
        }
        let (live, mut holds_much) = (live(), false);
        for lock in &self.shards {
            let mut shard = lock.lock();
            if all || self.is_due(&shard) {
                shard.trim(&live);
            }
            holds_much |= shard.kept_bytes > SMALL_BYTES || shard.spilled_lifetime.is_some();
            if shard.kept_bytes > self.shard_budget_bytes * 3 / 4 {
                drop(shard);
                Self::spill(lock, directory, &live)?;
                holds_much = true;
            }
        }
        self.holds_much.store(holds_much, Ordering::Relaxed);
        Ok(())
    }

    /// Writes a shard's versions to a run. Readers and writers use the shard meanwhile.
    fn spill(
        lock: &Mutex<Shard>,
        directory: &Directory,
        live: &LiveSnapshots,
    ) -> StorageResult<()> {
        let shard = lock.lock();
        let (frozen, mut runs, mut lifetime) =
            (shard.memory.freeze(), shard.runs.clone(), shard.spilled_lifetime);
        drop(shard);

        let mut writer = RunWriter::new(directory, 0)?;
        for version in Memtable::sorted(&frozen) {
            writer.push(version.key, version.record)?;
            let (from, until) = version.lifetime();
            lifetime =
                Some(lifetime.map_or((from, until), |all| (all.0.min(from), all.1.max(until))));
        }
        runs.0.push(Arc::new(writer.finish()?));
        runs.compact(directory, |key, record| Version { key, record }.is_needed(live))?;

        let mut shard = lock.lock();
        shard.memory.drop_frozen(&frozen);
        (shard.runs, shard.spilled_lifetime, shard.kept_bytes) = (runs, lifetime, 0);
        Ok(())
    }
}

/// Shows `visit` the earliest version of a key in `run` that was replaced after `stamp`.
fn first_replaced_after<R>(
    run: &Run,
    tree_key: &TreeKey,
    stamp: Stamp,
    visit: impl FnOnce(Version<'_>) -> R,
) -> StorageResult<Option<R>> {
    let found = run.find(Look::From(&tree_key.key(stamp.next())), |key, value| {
        let mut buffer = Vec::new();
        let version = Version { key, record: value.read(&mut buffer)? };
        Ok(version.is_of(tree_key).then(|| visit(version)))
    })?;
    Ok(found.flatten())
}

impl Shard {
    fn trim(&mut self, live: &LiveSnapshots) {
        self.memory.trim(live);
        self.kept_bytes = self.memory.memory_bytes();
        if self.spilled_lifetime.take_if(|(from, until)| !live.sees(*from, *until)).is_some() {
            self.runs = Runs::default();
        }
    }
}
