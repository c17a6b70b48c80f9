//! The order of a run: the engines take turns at each phase, and only one is ever open.

use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::measure::measure;
use super::model::Model;
use super::turn::{check_files, warm_up, with_store};
use super::workload::{
    self, BYTES, LOAD, READS, SMALL_CACHE_BYTES, SMALL_CACHE_READ, SYNCED_1, WRITES, Workload,
};
use super::{DISK, Digest, ENGINES, Engine, Options, RECOVER, Record, Usage, disk, recover};
use crate::args::Args;
use crate::files::{self, Scratch};
use crate::results::{Results, Sample};
use crate::timed;

const SEED: u64 = 0x6b76_7365_6564;

pub fn run(args: &Args) -> Result<Results> {
    let names: Vec<_> =
        ENGINES.iter().map(|engine| engine.name).chain([DISK, recover::TENTH]).collect();
    let results = args.begin(workload::names(), names)?;

    let mut rng = Rng::with_seed(SEED);
    let records: Vec<_> = (0..args.records).map(|n| Record::random(n, &mut rng)).collect();
    let mut suite = Suite { args, model: Model::new(&records), records, results };

    let engines: Vec<_> = ENGINES.iter().filter(|e| args.wants_engine(e.name)).collect();
    if workload::names().into_iter().any(|name| name != RECOVER && args.wants_workload(name)) {
        args.runs(&engines).try_for_each(|engines| suite.run(engines.copied()))?;
    }
    if args.wants_workload(RECOVER) {
        recover::run(args, &mut suite.results).context(RECOVER)?;
    }
    Ok(suite.results)
}

struct Suite<'a> {
    args: &'a Args,
    /// In the order in which they are loaded.
    records: Vec<Record>,
    /// The table as loaded.
    model: Model,
    results: Results,
}

impl Suite<'_> {
    fn run(&mut self, engines: impl Iterator<Item = &'static Engine> + Clone) -> Result<()> {
        let scratch = Scratch::new(&self.args.dir)?;
        for phase in [Self::load, Self::read, Self::read_small_cache, Self::write] {
            for engine in engines.clone() {
                phase(self, engine, &scratch.dir(engine.name)?).context(engine.name)?;
            }
        }
        if self.args.wants_engine(DISK) {
            for workload in self.wanted(&[SYNCED_1]) {
                let sample = disk::measure(&scratch.dir(DISK)?, workload.duration).context(DISK)?;
                self.results.record(workload.name, DISK, sample);
            }
        }
        Ok(())
    }

    fn load(&mut self, engine: &Engine, dir: &Path) -> Result<()> {
        let options = self.options(Usage::Load);
        let load = with_store(
            dir,
            |dir| (engine.open)(dir, &options),
            |store| timed::once(self.records.len(), || store.load(&self.records)).context(LOAD),
        )?;
        let bytes = Sample::plain(files::allocated_bytes(dir)? as f64);
        for (workload, sample) in [(LOAD, load), (BYTES, bytes)] {
            if self.args.wants_workload(workload) {
                self.results.record(workload, engine.name, sample);
            }
        }
        // Otherwise the next phase checks the load as it warms up.
        if self.wanted(READS).is_empty() && self.wanted(WRITES).is_empty() {
            self.check_files(engine, dir, &self.model)?;
        }
        Ok(())
    }

    fn read(&mut self, engine: &Engine, dir: &Path) -> Result<()> {
        let options = self.options(Usage::Read { threads: 2 });
        self.turn(engine, dir, &options, READS)
    }

    fn read_small_cache(&mut self, engine: &Engine, dir: &Path) -> Result<()> {
        if engine.needs_mmap {
            return Ok(());
        }
        let usage = Usage::Read { threads: SMALL_CACHE_READ.threads as usize };
        let options = Options { cache_bytes: SMALL_CACHE_BYTES, mmap: false, usage };
        self.turn(engine, dir, &options, &[SMALL_CACHE_READ])
    }

    /// One turn for all of them, so that the checkpoints and compactions they cause fall due.
    fn write(&mut self, engine: &Engine, dir: &Path) -> Result<()> {
        self.turn(engine, dir, &self.options(Usage::Update), WRITES)
    }

    fn turn(
        &mut self,
        engine: &Engine,
        dir: &Path,
        options: &Options,
        of: &[Workload],
    ) -> Result<()> {
        let workloads = self.wanted(of);
        if workloads.is_empty() {
            return Ok(());
        }
        let mut model = self.model.clone();
        with_store(
            dir,
            |dir| (engine.open)(dir, options),
            |store| {
                warm_up(store, model.rows())?;
                for workload in workloads {
                    let sample = measure(store, workload, &mut model).context(workload.name)?;
                    self.results.record(workload.name, engine.name, sample);
                }
                Ok(())
            },
        )?;
        if options.usage == Usage::Update {
            self.check_files(engine, dir, &model)?;
        }
        Ok(())
    }

    fn check_files(&self, engine: &Engine, dir: &Path, model: &Model) -> Result<()> {
        let options = self.options(Usage::Read { threads: 1 });
        check_files(dir, |dir| (engine.open)(dir, &options), Digest::of(model.rows()))
    }

    fn options(&self, usage: Usage) -> Options {
        Options { cache_bytes: self.args.cache_bytes, mmap: true, usage }
    }

    fn wanted(&self, workloads: &[Workload]) -> Vec<Workload> {
        let wanted = workloads.iter().filter(|workload| self.args.wants_workload(workload.name));
        wanted.map(|w| Workload { duration: self.args.duration_or(w.duration), ..*w }).collect()
    }
}
