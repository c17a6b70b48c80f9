//! The workloads on large values, which fit the cache.

use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::engines::{self, Engine};
use super::{BYTES_4K, GET_4K, LOAD_4K, SEED, Suite};
use crate::files::{self, Scratch};
use crate::kv::record::{KEY_BYTES, Key, VALUE_BYTES, key};
use crate::kv::script::GETS_A_SNAPSHOT;
use crate::kv::turn::{check_files, warm_up, with_store};
use crate::kv::{Digest, Record, Store, Usage, ensure_same};
use crate::results::Sample;
use crate::timed::{self, Step};

const CACHE_BYTES: usize = 1 << 30;
const COMMIT_BYTES: usize = 1_000_000;
const GET_DURATION: Duration = Duration::from_secs(1);

/// Runs the workload `load` with values of `V` bytes, and those that use its table.
pub fn run<const V: usize>(suite: &mut Suite, load: &'static str) -> Result<()> {
    let args = suite.args;
    let mut engines = engines::for_values::<V>();
    engines.retain(|engine| args.wants_engine(engine.name));
    let wanted =
        args.wants_workload(load) || load == LOAD_4K && args.wants_any(&[GET_4K, BYTES_4K]);
    if !wanted || engines.is_empty() {
        return Ok(());
    }
    // As many bytes of values as the cold table has.
    let values = Values::<V>::new((args.records as usize * VALUE_BYTES / V).try_into()?);
    for engine in args.turns(&engines) {
        values.turn(suite, load, engine).context(load).context(engine.name)?;
    }
    Ok(())
}

struct Values<const V: usize> {
    /// By number, which is the order in which they are loaded.
    records: Vec<Record<KEY_BYTES, V>>,
    /// In key order.
    rows: Vec<Record<KEY_BYTES, V>>,
}

impl<const V: usize> Values<V> {
    fn new(count: u32) -> Self {
        let mut rng = Rng::with_seed(SEED);
        let records: Vec<_> = (0..count).map(|number| Record::random(number, &mut rng)).collect();
        let mut rows = records.clone();
        rows.sort_by_cached_key(|row| row.key);
        Self { records, rows }
    }

    fn turn(&self, suite: &mut Suite, load: &'static str, engine: &Engine<V>) -> Result<()> {
        let scratch = Scratch::new(&suite.args.dir)?;
        let dir = scratch.path();
        let sample = with_store(dir, engine.opener(CACHE_BYTES, Usage::Load), |store| {
            timed::once(self.records.len(), || {
                self.records.chunks(COMMIT_BYTES / V).try_for_each(|commit| store.update(commit))
            })
        })?;
        suite.record(load, engine.name, sample);

        let reopen = engine.opener(CACHE_BYTES, Usage::Read { threads: 1 });
        if load == LOAD_4K {
            suite.record(BYTES_4K, engine.name, Sample::plain(files::allocated_bytes(dir)? as f64));
        }
        if load == LOAD_4K && suite.args.wants_workload(GET_4K) {
            let duration = suite.args.duration_or(GET_DURATION);
            let sample = with_store(dir, reopen, |store| {
                self.warm_up(store)?;
                self.get(store, duration)
            });
            suite.record(GET_4K, engine.name, sample.context(GET_4K)?);
            Ok(())
        } else {
            check_files(dir, reopen, Digest::of(&self.rows))
        }
    }

    /// Checks the load too. A value may have pages of its own, so every key is looked up.
    fn warm_up(&self, store: &dyn Store<KEY_BYTES, V>) -> Result<()> {
        warm_up(store, &self.rows)?;
        let keys: Vec<Key> = self.rows.iter().map(|row| row.key).collect();
        store.get_many(&keys, &mut Digest::default())
    }

    /// The digest reads every byte, so an engine that lends its pages pays for each cache line too.
    fn get(&self, store: &dyn Store<KEY_BYTES, V>, duration: Duration) -> Result<Sample> {
        let (mut numbers, mut keys) = (self.random_numbers(), Vec::new());
        let (mut got, mut gets) = (Digest::default(), 0);
        let step = || {
            keys.clear();
            keys.extend(numbers.by_ref().take(GETS_A_SNAPSHOT).map(key));
            store.get_many(&keys, &mut got)?;
            gets += keys.len();
            Ok(Some(Step { operations: keys.len(), commit: false }))
        };
        let sample = timed::repeat(vec![step], duration)?.0;

        let mut expected = Digest::default();
        for number in self.random_numbers().take(gets) {
            expected.value(Some(&self.records[number as usize].value));
        }
        ensure_same(got, expected)?;
        Ok(sample)
    }

    /// An endless sequence of the records' numbers, the same every time.
    fn random_numbers(&self) -> impl Iterator<Item = u32> + Send {
        let (mut rng, count) = (Rng::with_seed(SEED), self.records.len() as u32);
        std::iter::repeat_with(move || rng.u32(..count))
    }
}
