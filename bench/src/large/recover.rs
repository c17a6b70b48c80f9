//! The time to get back to work after a kill at buddydb's worst moment: just before a checkpoint
//! completes, when the most log is left to replay.
//!
//! The updates are made by another process, which is this program run as `cold-victim`.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::cold::{THREADS, Table, UPDATE};
use super::engines::{self, Engine, REDB};
use super::{COLD_RECOVER, COLD_RESIDENT, Suite, process};
use crate::args::Args;
use crate::kv::measure::{Player, Progress, replay};
use crate::kv::script::Op;
use crate::kv::turn::with_store;
use crate::kv::workload::Workload;
use crate::kv::{Digest, Durability, Record, Usage, ensure_same};
use crate::results::{SUBJECT, Sample};
use crate::timed::{self, Worker};
use crate::victim;

/// The name seeds the values, so a lost update cannot hide behind an earlier one with the same value.
const UNTIL_CHECKPOINT: Workload = Workload { name: "until-checkpoint", ..UPDATE };
const UNTIL_KILL: Workload = Workload { name: "until-kill", ..UPDATE };

/// How far into a checkpoint cycle to kill. Cycles differ in length, so the first try may be too late.
const KILL_AT_PERCENT: [u64; 5] = [95, 90, 80, 65, 45];

/// How often a thread asks whether a checkpoint has completed, and when it gives up.
const POLL_STEPS: u64 = 256;
const MAX_CYCLE_STEPS: u64 = 50_000_000;

/// A kill loses all of redb's unsynced commits, so it would have nothing to recover.
pub fn takes_part(engine: &Engine) -> bool {
    engine.name != REDB
}

/// buddydb's table must be among them.
pub fn run(suite: &mut Suite, mut tables: Vec<Table>) -> Result<()> {
    tables.retain(|table| takes_part(table.engine));
    let subject = tables.iter().position(|table| table.engine.name == SUBJECT);
    let mut subject = tables.remove(subject.context("buddydb has no table")?);
    let steps = kill_before_checkpoint(suite, &mut subject).context(SUBJECT)?;
    for table in &mut tables {
        let recovery = kill_and_reopen(suite.args, table, steps).context(table.engine.name)?;
        recovery.record(suite, table.engine.name);
    }
    Ok(())
}

/// Measures buddydb, and returns how many updates each thread made before the kill.
fn kill_before_checkpoint(suite: &mut Suite, table: &mut Table) -> Result<u64> {
    let cycle_steps = measure_cycle(suite.args, table)?;
    for percent in KILL_AT_PERCENT {
        let steps = cycle_steps * percent / 100;
        let recovery = kill_and_reopen(suite.args, table, steps)?;
        if !recovery.report.checkpointed {
            recovery.record(suite, SUBJECT);
            let updates = steps * u64::from(THREADS);
            suite.results.details += &format!(
                "Updates before each kill: {updates}, or {percent}% of a checkpoint cycle of {SUBJECT}\n\n"
            );
            return Ok(steps);
        }
    }
    bail!("a checkpoint completed before every kill")
}

/// How many updates each thread makes from an open until a checkpoint has completed.
fn measure_cycle(args: &Args, table: &mut Table) -> Result<u64> {
    let open = table.engine.opener(args.cache_bytes, Usage::Update);
    let threads = with_store(&table.dir, open, |store| {
        store.prepare_writes(Durability::Written, THREADS)?;
        let (store, before) = (&*store, store.checkpoints());
        let mut players = Player::all(store, UNTIL_CHECKPOINT, args.records, MAX_CYCLE_STEPS);
        let workers = players.iter_mut().map(|player| {
            move || {
                let polls = player.progress.steps.is_multiple_of(POLL_STEPS);
                if polls && store.checkpoints() > before { Ok(None) } else { player.step() }
            }
        });
        timed::to_the_end(workers.collect())?;
        ensure!(store.checkpoints() > before, "no checkpoint completed");
        Ok(Player::progress(&players))
    })?;
    replay(UNTIL_CHECKPOINT, &threads, &mut table.model)?;
    Ok(threads.iter().map(|thread| thread.steps).sum::<u64>() / u64::from(THREADS))
}

fn kill_and_reopen(args: &Args, table: &mut Table, steps: u64) -> Result<Recovery> {
    let Table { engine, dir, model } = table;
    // First, so that the kernel has no pause in which to write back what the victim left.
    let threads = [Progress { steps, ..Progress::default() }; THREADS as usize];
    replay(UNTIL_KILL, &threads, model)?;
    let record = Record::random(0, &mut Rng::with_seed(steps));
    let (get, commit) = (Op::Get(record.key), Op::Update(&[record]));

    let numbers = [args.cache_bytes as u64, args.records.into(), steps].map(|n| n.to_string());
    let arguments = [&[engine.name.to_owned()], &numbers[..]].concat();
    let report = victim::start_and_kill("cold-victim", dir, &arguments)?;

    let start = Instant::now();
    with_store(dir, engine.opener(args.cache_bytes, Usage::Update), |store| {
        model.check(store, &get)?;
        commit.run(store, &mut Digest::default())?;
        let seconds = start.elapsed().as_secs_f64();

        model.change(&commit, &mut Vec::new())?;
        let mut got = Digest::default();
        store.scan(&mut got)?;
        ensure_same(got, Digest::of(model.rows())).context("scanning after the kill")?;
        Ok(Recovery { seconds, report })
    })
}

struct Recovery {
    seconds: f64,
    report: Report,
}

impl Recovery {
    fn record(&self, suite: &mut Suite, engine: &'static str) {
        suite.record(COLD_RECOVER, engine, Sample::plain(self.seconds));
        if let Some(bytes) = self.report.peak_resident_bytes {
            suite.record(COLD_RESIDENT, engine, Sample::plain(bytes as f64));
        }
    }
}

/// What the victim says just before it is killed.
#[derive(Deserialize, Serialize)]
struct Report {
    /// Whether a checkpoint is known to have completed during the updates.
    checkpointed: bool,
    peak_resident_bytes: Option<u64>,
}

/// Updates random records of a table, and waits to be killed.
#[derive(clap::Args)]
pub struct ColdVictim {
    dir: PathBuf,
    engine: String,
    cache_bytes: usize,
    records: u32,
    /// The updates of each thread.
    steps: u64,
}

impl ColdVictim {
    /// What the other process does. It ends by itself only if the benchmark has gone.
    pub fn act(&self) -> Result<()> {
        let engine = engines::COLD.iter().find(|engine| engine.name == self.engine);
        let open =
            engine.context("there is no such engine")?.opener(self.cache_bytes, Usage::Update);
        let mut store = open(&self.dir)?;
        store.prepare_writes(Durability::Written, THREADS)?;
        let before = store.checkpoints();
        timed::to_the_end(Player::all(&*store, UNTIL_KILL, self.records, self.steps))?;
        let peak_resident_bytes = process::peak_resident_bytes()?;
        victim::await_kill(&Report {
            checkpointed: store.checkpoints() > before,
            peak_resident_bytes,
        })
    }
}
