//! The order of a run: the engines take turns to build a tree, query it and close it.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::data::{self, Clusters, Parcel, Point};
use super::model::{Model, everything};
use super::writes::{self, RECORDS_A_COMMIT};
use super::{ENGINES, Engine, Options, Store, Tables};
use crate::args::Args;
use crate::files::{self, Scratch};
use crate::geometry::Digest;
use crate::queries::{self, Batch};
use crate::results::Results;
use crate::timed::{self, Step};

const SEED: u64 = 0x706f_696e_7473;

const INSERT: &str = "insert";
const BULK: &str = "bulk";
const SMALL: &str = "window-small";
const LARGE: &str = "window-large";
const PACKED: &str = "window-packed";
const BOXES: &str = "window-boxes";
const NEAREST: &str = "nearest";
const JOIN: &str = "join";
const MOVE: &str = "move";

const QUERY_DURATION: Duration = Duration::from_millis(600);
const MOVE_DURATION: Duration = Duration::from_millis(1500);

/// Enough snapshots that a cycle through them covers the data, not just what a CPU cache holds.
const BATCHES: usize = 200;
const SMALL_HITS: usize = 100;
const LARGE_HITS: usize = 10_000;
const NEIGHBOURS: usize = 10;
const QUERIES_A_SNAPSHOT: usize = 100;
const LARGE_WINDOWS_A_SNAPSHOT: usize = 5;
const POINTS_TO_A_JOINED_BOX: usize = 10;

pub fn run(args: &Args) -> Result<Results> {
    let workloads = vec![INSERT, BULK, SMALL, LARGE, PACKED, BOXES, NEAREST, JOIN, MOVE];
    let results = args.begin(workloads, ENGINES.iter().map(|engine| engine.name).collect())?;
    let data = Data::new(args);
    let options = Options { cache_bytes: args.cache_bytes };
    let mut suite = Suite { args, data: &data, options, results };

    let engines: Vec<_> = ENGINES.iter().filter(|e| args.wants_engine(e.name)).collect();
    for engine in args.turns(&engines) {
        if args.wants_any(&[INSERT, SMALL, LARGE, NEAREST, MOVE]) {
            suite.inserted(engine).context(engine.name)?;
        }
        if args.wants_any(&[BULK, PACKED, JOIN]) {
            suite.packed(engine).context(engine.name)?;
        }
    }
    if args.wants_workload(BOXES) {
        suite.parcels(&engines).context(BOXES)?;
    }
    Ok(suite.results)
}

/// What every engine is given, and has to answer.
struct Data {
    clusters: Clusters,
    points: Vec<Point>,
    everything: Batch,
    small: Vec<Batch>,
    large: Vec<Batch>,
    centres: Vec<Batch<[f64; 2]>>,
    joined: Vec<Parcel>,
    pairs: Digest,
}

impl Data {
    fn new(args: &Args) -> Self {
        let mut rng = Rng::with_seed(SEED);
        let clusters = Clusters::random(&mut rng);
        let points = clusters.points(args.records, &mut rng);
        let joined = data::parcels(&points[..points.len() / POINTS_TO_A_JOINED_BOX], &mut rng);
        let model = Model::new(&points);
        Self {
            everything: everything(&points),
            small: batches(args, &[SMALL, PACKED], |rng| {
                model.windows(QUERIES_A_SNAPSHOT, SMALL_HITS, rng)
            }),
            large: batches(args, &[LARGE], |rng| {
                model.windows(LARGE_WINDOWS_A_SNAPSHOT, LARGE_HITS, rng)
            }),
            centres: batches(args, &[NEAREST], |rng| {
                model.centres(QUERIES_A_SNAPSHOT, NEIGHBOURS, rng)
            }),
            pairs: model.join(&joined),
            clusters,
            points,
            joined,
        }
    }
}

/// None unless a workload that uses them is to run.
fn batches<Q>(
    args: &Args,
    used_by: &[&str],
    batch: impl Fn(&mut Rng) -> Batch<Q>,
) -> Vec<Batch<Q>> {
    let mut rng = Rng::with_seed(!SEED);
    (0..if args.wants_any(used_by) { BATCHES } else { 0 }).map(|_| batch(&mut rng)).collect()
}

struct Suite<'a> {
    args: &'a Args,
    data: &'a Data,
    options: Options,
    results: Results,
}

impl Suite<'_> {
    fn inserted(&mut self, engine: &Engine) -> Result<()> {
        let (data, scratch) = (self.data, Scratch::new(&self.args.dir)?);
        let mut store = (engine.open)(scratch.path(), &self.options).context("opening")?;
        let inserts = writes::insert(&mut *store, &data.points).context(INSERT)?;
        self.results.measure(self.args, INSERT, engine.name, || Ok(inserts))?;
        let mut store = self.reopen(engine, store, scratch.path())?;

        let windows = |windows: &_, digest: &mut _| store.windows(windows, digest);
        data.everything.check(windows).context("reading back every point")?;
        self.query(SMALL, engine, &data.small, windows)?;
        self.query(LARGE, engine, &data.large, windows)?;
        if let Some(index) = store.neighbours() {
            self.query(NEAREST, engine, &data.centres, |at, digest| {
                index.nearest(at, NEIGHBOURS, digest)
            })?;
        }
        let duration = self.args.duration_or(MOVE_DURATION);
        self.results.measure(self.args, MOVE, engine.name, || {
            writes::relocate(&mut *store, &data.points, &data.clusters, duration)
        })?;
        close(store, scratch.path())
    }

    fn packed(&mut self, engine: &Engine) -> Result<()> {
        let Some(pack) = engine.pack else { return Ok(()) };
        let (data, scratch) = (self.data, Scratch::new(&self.args.dir)?);
        let mut packer = pack(scratch.path(), &self.options).context("opening")?;
        let load = timed::once(data.points.len(), || packer.load(&data.points)).context(BULK)?;
        self.results.measure(self.args, BULK, engine.name, || Ok(load))?;
        packer.load_parcels(&data.joined)?;

        let windows = |windows: &_, digest: &mut _| packer.windows(windows, digest);
        data.everything.check(windows).context("reading back every point")?;
        self.query(PACKED, engine, &data.small, windows)?;
        let join = || {
            let mut pairs = Digest::default();
            packer.join(&mut pairs)?;
            pairs.ensure_is(data.pairs)?;
            Ok(Some(Step { operations: pairs.hits as usize, commit: false }))
        };
        let duration = self.args.duration_or(QUERY_DURATION);
        self.results
            .measure(self.args, JOIN, engine.name, || Ok(timed::repeat(vec![join], duration)?.0))?;
        close(packer, scratch.path())
    }

    /// These trees are only read, so each is built once for all the runs.
    fn parcels(&mut self, engines: &[&Engine]) -> Result<()> {
        let parcels = data::parcels(&self.data.points, &mut Rng::with_seed(SEED + 1));
        let model = Model::new(&parcels);
        let small =
            batches(self.args, &[BOXES], |rng| model.windows(QUERIES_A_SNAPSHOT, SMALL_HITS, rng));
        let build = |engine: &Engine| -> Result<_> {
            let scratch = Scratch::new(&self.args.dir)?;
            let mut store = (engine.open)(scratch.path(), &self.options)?;
            parcels.chunks(RECORDS_A_COMMIT).try_for_each(|commit| store.insert_parcels(commit))?;
            let store = self.reopen(engine, store, scratch.path())?;
            everything(&parcels).check(|all, digest| store.parcel_windows(all, digest))?;
            Ok((store, scratch))
        };
        let mut built = Vec::new();
        for engine in engines {
            built.push((engine, build(engine).context(engine.name)?));
        }
        for (engine, (store, _)) in self.args.turns(&built) {
            let windows = |windows: &_, digest: &mut _| store.parcel_windows(windows, digest);
            self.query(BOXES, engine, &small, windows).context(engine.name)?;
        }
        built.into_iter().try_for_each(|(_, (store, scratch))| close(store, scratch.path()))
    }

    fn query<Q: Sync>(
        &mut self,
        workload: &'static str,
        engine: &Engine,
        batches: &[Batch<Q>],
        ask: impl Fn(&[Q], &mut Digest) -> Result<()> + Send,
    ) -> Result<()> {
        let duration = self.args.duration_or(QUERY_DURATION);
        self.results
            .measure(self.args, workload, engine.name, || queries::measure(batches, duration, ask))
    }

    fn reopen(&self, engine: &Engine, store: Box<dyn Store>, dir: &Path) -> Result<Box<dyn Store>> {
        if engine.in_memory {
            return Ok(store);
        }
        close(store, dir)?;
        (engine.open)(dir, &self.options).context("reopening")
    }
}

fn close(tables: Box<dyn Tables>, dir: &Path) -> Result<()> {
    tables.close().context("closing")?;
    files::settle(dir)
}
