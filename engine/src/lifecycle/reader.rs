//! A read-only open, which a writer in another process does not disturb.
//!
//! It shows the database as a crash at some moment would have left it. Each such moment has an engine
//! of its own, which lives for as long as it is the latest or a snapshot reads it.

use std::path::Path;
use std::sync::{Arc, Weak};

use buddydb_access::Forest;
use buddydb_buffer_pool::Meanwhile;
use buddydb_sync::{Mutex, RwLock};
use buddydb_wal::{LogEnd, Lsn};

use super::open::check_config;
use super::{Engine, Parts, Recovery, Trail};
use crate::catalog::{Catalog, CatalogId};
use crate::config::Config;
use crate::error::{Error, Result, StorageResult};
use crate::files::LockedDirectory;
use crate::store::Access;

/// The engines that only old snapshots still read share this part of the cache's size.
const EARLIER_CACHE_DIVISOR: usize = 16;

pub(crate) struct Reader {
    config: Config,
    directory: LockedDirectory,
    /// `None` only while it is being replaced.
    latest: RwLock<Option<Arc<Engine>>>,
    /// Held for a whole refresh. `None` once the reader is closed.
    state: Mutex<Option<State>>,
}

struct State {
    trail: Trail,
    /// How many of the trail's commits the latest engine shows, if it is of this trail.
    shown: Option<u64>,
    catalog: CatalogId,
    /// Those that were still being read when they were replaced.
    earlier: Vec<Weak<Engine>>,
}

impl Reader {
    pub fn open(config: &Config, path: &Path) -> Result<Arc<Self>> {
        check_config(config)?;
        let (directory, _) = LockedDirectory::look_at(config, path)?;
        let trail = Trail::begin(config, &directory)?;
        let state =
            Some(State { trail, shown: None, catalog: CatalogId::new(), earlier: Vec::new() });
        let (config, latest, state) = (config.clone(), RwLock::new(None), Mutex::new(state));
        let reader = Arc::new(Self { config, directory, latest, state });
        reader.move_on(reader.state.lock().as_mut().expect("it is open"))?;
        Ok(reader)
    }

    /// Lends the latest engine, and holds up a refresh meanwhile.
    #[inline]
    pub fn with_latest<R>(&self, use_it: impl FnOnce(&Arc<Engine>) -> R) -> R {
        use_it(self.latest.read().as_ref().expect("a reader has an engine"))
    }

    /// Moves on to the end of the log. After a failure the reader shows what it did.
    pub fn refresh(self: &Arc<Self>) -> Result<()> {
        self.with_latest(|engine| engine.store().ensure_open())?;
        let mut state = self.state.lock();
        let state = state.as_mut().ok_or(Error::Closed)?;
        let checkpoint = self.directory.clone().read_control().map_err(Error::storage)?;
        let is_replaced = checkpoint.id != state.trail.leased.directory.id;
        let has_moved = checkpoint.control.recover_from != state.trail.stretch().start;
        if is_replaced || has_moved || state.trail.is_broken() {
            let mut trail = Trail::begin(&self.config, &self.directory)?;
            // Without a lease in between, a compaction may have given the tables other ids.
            if is_replaced || state.trail.is_broken() {
                state.catalog = state.catalog.renumbered();
            } else {
                trail.take_over_from(&mut state.trail, self.config.cache_bytes as u64);
            }
            (state.trail, state.shown) = (trail, None);
        }
        self.move_on(state)
    }

    fn move_on(self: &Arc<Self>, state: &mut State) -> Result<()> {
        let trail = &mut state.trail;
        let log_end = trail.advance().map_err(Error::storage)?;
        if state.shown == Some(trail.analysis.commits) {
            return Ok(());
        }
        // Never tried again: a sync that fails may drop what was found, and succeed the next time.
        trail.leased.sync_what_was_found(log_end).map_err(Error::storage)?;
        state.catalog = state.catalog.next();
        let catalog = Catalog::with_id(state.catalog, trail.analysis.committed.counts.clone());
        let recovered = trail.followed.log.retrying(|| self.recover(trail, &catalog, log_end));
        let (forest, recovery) = trail.followed.or_expired(recovered).map_err(Error::storage)?;

        let (mut latest, mut pool) = (self.latest.write(), forest.into_pool());
        let meanwhile = trail.meanwhile.replace(Meanwhile::default());
        match latest.take().map(Arc::try_unwrap) {
            Some(Ok(unused)) => {
                let store = Arc::clone(&unused.parts.store);
                drop(unused);
                if let Some((store, meanwhile)) = Arc::into_inner(store).zip(meanwhile) {
                    pool.inherit_cache(store.forest.into_pool(), &meanwhile);
                }
            }
            Some(Err(in_use)) => {
                state.earlier.retain(|engine| engine.strong_count() > 0);
                state.earlier.push(Arc::downgrade(&in_use));
                let parts = EARLIER_CACHE_DIVISOR * state.earlier.len().next_power_of_two();
                for engine in state.earlier.iter().filter_map(Weak::upgrade) {
                    engine.store().pool().shrink_cache(self.config.cache_bytes / parts);
                }
            }
            None => {}
        }
        let store = trail.analysis.committed.store(
            Forest::new(pool),
            catalog,
            &self.config,
            Access::ReadOnly,
        );
        let parts = Parts::new(store, &self.config, Lsn(0), false);
        *latest = Some(Engine::of_reader(self, parts, trail.leased.clone(), recovery));
        state.shown = Some(trail.analysis.commits);
        Ok(())
    }

    /// The trees at `log_end`, less the commits that are unfinished there.
    fn recover(
        &self,
        trail: &Trail,
        catalog: &Catalog,
        log_end: LogEnd,
    ) -> StorageResult<(Forest, Option<Recovery>)> {
        let forest = Forest::new(trail.pool(&self.config)?);
        let recovery = trail.analysis.undo_unfinished(&forest, log_end)?;
        forest.pool().flush(Lsn(0))?;
        catalog.load_counter(&forest).map(|()| (forest, recovery))
    }

    pub(super) fn config(&self) -> &Config {
        &self.config
    }

    /// Gives up every lease, those of open snapshots too.
    pub fn close(&self) -> StorageResult<()> {
        if self.with_latest(|engine| engine.store().is_inherited()) {
            return self.with_latest(|engine| engine.close());
        }
        let earlier = self.state.lock().take().map(|state| state.earlier).unwrap_or_default();
        earlier.iter().filter_map(Weak::upgrade).try_for_each(|engine| engine.close())?;
        self.with_latest(|engine| engine.close())
    }
}
