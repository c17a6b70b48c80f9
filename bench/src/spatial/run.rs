//! The order of a run: each engine in turn builds its tree, answers the queries and is closed.

use std::iter::Cycle;
use std::path::Path;
use std::slice::{Chunks, Iter};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use super::queries::{Batch, Model};
use super::{Digest, ENGINES, Engine, Options, Point, Store, points};
use crate::args::Args;
use crate::files::{self, Scratch};
use crate::results::Results;
use crate::timed::{self, Step, Worker};

const SEED: u64 = 0x706f_696e_7473;

const INSERT: &str = "insert";
const POINTS_A_COMMIT: usize = 10_000;

const QUERY_DURATION: Duration = Duration::from_secs(2);
/// Enough snapshots that a cycle through them covers the data, not just what a CPU cache holds.
const BATCHES: usize = 200;
const QUERIES: [Query; 2] = [
    Query { name: "window-small", hits: 100, windows_a_snapshot: 100 },
    Query { name: "window-large", hits: 10_000, windows_a_snapshot: 5 },
];

struct Query {
    name: &'static str,
    hits: usize,
    windows_a_snapshot: usize,
}

pub fn run(args: &Args) -> Result<Results> {
    let workloads: Vec<_> = [INSERT].into_iter().chain(QUERIES.map(|query| query.name)).collect();
    let names: Vec<_> = ENGINES.iter().map(|engine| engine.name).collect();
    let mut results = args.begin(workloads, names)?;
    let suite = Suite::new(args);

    let mut engines: Vec<_> = ENGINES.iter().filter(|e| args.wants_engine(e.name)).collect();
    for run in 1..=args.runs {
        eprintln!("run {run} of {}", args.runs);
        let scratch = Scratch::new(&args.dir)?;
        for engine in &engines {
            suite.turn(engine, &scratch.dir(engine.name)?, &mut results).context(engine.name)?;
        }
        engines.rotate_left(1);
    }
    Ok(results)
}

struct Suite<'a> {
    args: &'a Args,
    points: Vec<Point>,
    everything: Batch,
    queries: Vec<(&'static str, Vec<Batch>)>,
}

impl<'a> Suite<'a> {
    fn new(args: &'a Args) -> Self {
        let points = points::clustered(args.records, &mut Rng::with_seed(SEED));
        let model = Model::new(&points);
        let batches = |query: &Query| {
            let mut rng = Rng::with_seed(SEED ^ query.hits as u64);
            let batch = |_| model.batch(query.windows_a_snapshot, query.hits, &mut rng);
            (query.name, (0..BATCHES).map(batch).collect())
        };
        let queries = QUERIES.iter().filter(|q| args.wants_workload(q.name)).map(batches).collect();
        Self { args, points, everything: model.everything(), queries }
    }

    fn turn(&self, engine: &Engine, dir: &Path, results: &mut Results) -> Result<()> {
        let options = Options { cache_bytes: self.args.cache_bytes };
        let mut store = (engine.open)(dir, &options).context("opening")?;
        let commits = self.points.chunks(POINTS_A_COMMIT);
        let steps = commits.len();
        let sample =
            timed::count(Inserter { store: &mut *store, commits }, steps).context(INSERT)?;
        if self.args.wants_workload(INSERT) {
            results.record(INSERT, engine.name, sample);
        }
        if !engine.in_memory {
            close(store, dir)?;
            store = (engine.open)(dir, &options).context("reopening")?;
        }

        check(&*store, &self.everything).context("reading back every point")?;
        for (name, batches) in &self.queries {
            batches.iter().try_for_each(|batch| check(&*store, batch)).context(*name)?;
            let reader = Reader { store: &mut *store, batches: batches.iter().cycle() };
            let duration = self.args.duration_or(QUERY_DURATION);
            let (sample, _) = timed::repeat(vec![reader], duration).context(*name)?;
            results.record(name, engine.name, sample);
        }
        close(store, dir)
    }
}

fn close(store: Box<dyn Store>, dir: &Path) -> Result<()> {
    store.close().context("closing")?;
    files::settle(dir)
}

fn check(store: &dyn Store, Batch { windows, expected }: &Batch) -> Result<()> {
    let mut got = Digest::default();
    store.windows(windows, &mut got)?;
    ensure!(got == *expected, "wrong answers: got {got:?}, expected {expected:?}");
    Ok(())
}

struct Inserter<'a> {
    store: &'a mut dyn Store,
    commits: Chunks<'a, Point>,
}

impl Worker for Inserter<'_> {
    fn step(&mut self) -> Result<Step> {
        let points = self.commits.next().context("no points are left")?;
        self.store.insert(points)?;
        Ok(Step { operations: points.len(), commit: true })
    }
}

struct Reader<'a> {
    /// Exclusive only so that a store need not be `Sync`.
    store: &'a mut dyn Store,
    batches: Cycle<Iter<'a, Batch>>,
}

impl Worker for Reader<'_> {
    fn step(&mut self) -> Result<Step> {
        let batch = self.batches.next().context("there are no windows")?;
        check(self.store, batch)?;
        Ok(Step { operations: batch.windows.len(), commit: false })
    }
}
