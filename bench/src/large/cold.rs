//! The workloads on a table that is much larger than the cache. Each engine loads it once in a run.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::engines::{self, Engine};
use super::{
    COLD_GET, COLD_INSERT, COLD_RECOVER, COLD_RESIDENT, COLD_UPDATE, COLD_WRITTEN, FOLLOWED_UPDATE,
    READER_GET, READERS, SEED, Suite, WRITER_GET, process, readers, recover,
};
use crate::files::Scratch;
use crate::kv::measure::{Player, replay};
use crate::kv::model::Model;
use crate::kv::turn::{check_files, with_store};
use crate::kv::workload::{Kind, Workload};
use crate::kv::{Digest, Durability, Record, Usage};
use crate::results::{SUBJECT, Sample};
use crate::timed;

pub const THREADS: u32 = 2;
const INSERTS_A_COMMIT: usize = 1000;

/// Its duration is the time limit of a peer.
pub const UPDATE: Workload = Workload {
    name: COLD_UPDATE,
    threads: THREADS,
    kind: Kind::Updates(1),
    durability: Some(Durability::Written),
    duration: Duration::from_secs(30),
};

pub const GET: Workload = Workload {
    name: COLD_GET,
    threads: THREADS,
    kind: Kind::Gets,
    durability: None,
    duration: Duration::from_secs(2),
};

/// buddydb makes all its updates, since a shorter time could fall between two checkpoints.
pub const NO_LIMIT: Duration = Duration::from_secs(24 * 3600);

/// One engine's closed database, and what it must hold.
pub struct Table {
    pub engine: &'static Engine,
    pub dir: PathBuf,
    pub model: Model,
}

pub fn run(suite: &mut Suite) -> Result<()> {
    let args = suite.args;
    let mut rng = Rng::with_seed(SEED);
    let records: Vec<_> = (0..args.records).map(|n| Record::random(n, &mut rng)).collect();
    let model = Model::new(&records);

    let wants =
        |engine: &Engine, workloads| args.wants_engine(engine.name) && args.wants_any(workloads);
    let recovers = |engine: &Engine| {
        recover::takes_part(engine) && wants(engine, &[COLD_RECOVER, COLD_RESIDENT])
    };
    // buddydb's checkpoints decide when the peers are killed, so any recovery needs its table.
    let any_recovers = engines::COLD.iter().any(recovers);
    let needs_table = |engine: &&Engine| {
        wants(engine, &[COLD_INSERT, COLD_WRITTEN, COLD_UPDATE, COLD_GET])
            || recovers(engine)
            || engine.name == SUBJECT && (any_recovers || wants(engine, READERS))
    };
    let engines: Vec<_> = engines::COLD.iter().filter(needs_table).collect();

    for engines in args.runs(&engines) {
        let scratch = Scratch::new(&args.dir)?;
        let mut tables = Vec::new();
        for &engine in engines {
            let mut table = Table { engine, dir: scratch.dir(engine.name)?, model: model.clone() };
            table.insert(suite, &records).context(engine.name)?;
            if wants(engine, &[COLD_UPDATE, COLD_GET]) {
                table.update_and_get(suite).context(engine.name)?;
            }
            if engine.name == SUBJECT && wants(engine, &[FOLLOWED_UPDATE]) {
                readers::update(suite, &mut table).context(FOLLOWED_UPDATE)?;
            }
            if engine.name == SUBJECT && wants(engine, &[WRITER_GET, READER_GET]) {
                readers::get(suite, &mut table)?;
            }
            let open = engine.opener(args.cache_bytes, Usage::Read { threads: 1 });
            check_files(&table.dir, open, Digest::of(table.model.rows())).context(engine.name)?;
            tables.push(table);
        }
        if any_recovers {
            recover::run(suite, tables).context(COLD_RECOVER)?;
        }
    }
    Ok(())
}

impl Table {
    fn insert(&self, suite: &mut Suite, records: &[Record]) -> Result<()> {
        let open = self.engine.opener(suite.args.cache_bytes, Usage::Load);
        let before = process::written_bytes()?;
        let sample = with_store(&self.dir, open, |store| {
            store.prepare_writes(Durability::Written, 1)?;
            timed::once(records.len(), || {
                records.chunks(INSERTS_A_COMMIT).try_for_each(|commit| store.update(commit))
            })
        });
        let after = process::written_bytes()?;

        suite.record(COLD_INSERT, self.engine.name, sample.context(COLD_INSERT)?);
        if let Some((before, after)) = before.zip(after) {
            let bytes = (after - before) as f64 / records.len() as f64;
            suite.record(COLD_WRITTEN, self.engine.name, Sample::plain(bytes));
        }
        Ok(())
    }

    fn update_and_get(&mut self, suite: &mut Suite) -> Result<()> {
        let (args, name) = (suite.args, self.engine.name);
        let limit = args.duration_or(if name == SUBJECT { NO_LIMIT } else { UPDATE.duration });
        let open = self.engine.opener(args.cache_bytes, Usage::Update);
        with_store(&self.dir, open, |store| {
            store.prepare_writes(Durability::Written, THREADS)?;
            let before = store.checkpoints();
            let players = Player::all(store, UPDATE, args.records, (args.records / THREADS).into());
            let (update, writers) = timed::repeat_at_once(players, limit).context(COLD_UPDATE)?;
            let checkpoints = before.zip(store.checkpoints()).map(|(before, after)| after - before);

            // Nothing is checked until the gets are over, or background work could catch up first.
            let players = Player::all(store, GET, args.records, u64::MAX);
            let (get, readers) =
                timed::repeat(players, args.duration_or(GET.duration)).context(COLD_GET)?;
            for (workload, sample, players) in [(UPDATE, update, writers), (GET, get, readers)] {
                replay(workload, &Player::progress(&players), &mut self.model)
                    .context(workload.name)?;
                suite.record(workload.name, name, sample);
            }
            if let Some(checkpoints) = checkpoints {
                suite.results.details += &format!(
                    "Checkpoints that {name} completed in {COLD_UPDATE}: {checkpoints}\n\n"
                );
            }
            Ok(())
        })
    }
}
