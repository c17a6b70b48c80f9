//! The order of a run: each engine in turn follows the fleet through every workload.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::clock::Clock;
use super::fleet::Fleet;
use super::measure::{Session, show};
use super::{ENGINES, Engine, Options, Store, Window};
use crate::args::Args;
use crate::files::{self, Scratch};
use crate::geometry::Digest;
use crate::queries::Batch;
use crate::results::{Results, SUBJECT, Sample};

const SEED: u64 = 0x66_6c65_6574;

const UPDATE: &str = "update";
pub const PREDICT: &str = "predict";
const MIXED: &str = "mixed";
const CROWD: &str = "threads-256";
/// buddydb with few threads, as the measure for a crowd of them.
const FEW: &str = "buddydb-8";

const THREADS: usize = 2;
const FEW_THREADS: usize = 8;
const CROWD_THREADS: usize = 256;

/// When `update` ends, in intervals. How far a window is widened depends on the time within the
/// interval, and at a quarter it is near its mean.
const UPDATE_END: f64 = 4.25;
const WINDOWS: usize = 200;
const DURATION: Duration = Duration::from_millis(1200);

pub fn run(args: &Args) -> Result<Results> {
    let names = ENGINES.iter().map(|engine| engine.name).chain([FEW]).collect();
    let results = args.begin(vec![UPDATE, PREDICT, MIXED, CROWD], names)?;
    let mut rng = Rng::with_seed(SEED);
    let fleet = Fleet::random(args.records, &mut rng);
    let windows = windows(&fleet, &mut rng);
    let mut suite = Suite { args, fleet: &fleet, windows, results };

    let takes_part = |engine: &&Engine| {
        args.wants_engine(engine.name)
            && (engine.name == SUBJECT || args.wants_any(&[UPDATE, PREDICT, MIXED]))
    };
    let engines: Vec<_> = ENGINES.iter().filter(takes_part).collect();
    let loaded = Scratch::new(&args.dir)?;
    for engine in engines.iter().filter(|engine| !engine.in_memory) {
        let dir = loaded.dir(engine.name)?;
        suite.load(engine, &dir).and_then(|store| store.close()).context(engine.name)?;
        files::settle(&dir)?;
    }
    for engine in args.turns(&engines) {
        suite.turn(engine, &loaded).context(engine.name)?;
    }
    Ok(suite.results)
}

/// The reports that have been made some intervals before the end of `update`.
fn made(fleet: &Fleet, intervals_before: f64) -> u64 {
    ((UPDATE_END - intervals_before) * fleet.size() as f64) as u64
}

fn windows(fleet: &Fleet, rng: &mut Rng) -> Vec<Batch<Window>> {
    let reports = fleet.last_reports(made(fleet, 0.0));
    let batch = |_| {
        let (window, mut expected) = (fleet.window(made(fleet, 0.0), rng), Digest::default());
        show(reports.iter().filter_map(|report| report.sighting(&window)), &mut expected);
        Batch { queries: vec![window], expected }
    };
    (0..WINDOWS).map(batch).collect()
}

struct Suite<'a> {
    args: &'a Args,
    fleet: &'a Fleet,
    windows: Vec<Batch<Window>>,
    results: Results,
}

impl Suite<'_> {
    fn turn(&mut self, engine: &Engine, loaded: &Scratch) -> Result<()> {
        let (args, fleet, scratch) = (self.args, self.fleet, Scratch::new(&self.args.dir)?);
        let store = if engine.in_memory {
            self.load(engine, scratch.path())?
        } else {
            files::copy(&loaded.dir(engine.name)?, scratch.path())?;
            self.open(engine, scratch.path())?
        };
        let session =
            Session { store: &*store, fleet, clock: Clock::new(made(fleet, engine.intervals)) };
        let duration = args.duration_or(DURATION);

        let update = session.update(THREADS, made(fleet, 0.0)).context(UPDATE)?;
        self.results.measure(args, UPDATE, engine.name, || Ok(update))?;
        self.results
            .measure(args, PREDICT, engine.name, || session.predict(&self.windows, duration))?;
        self.results.measure(args, MIXED, engine.name, || session.mixed(THREADS, duration))?;
        if engine.name == SUBJECT && args.wants_workload(CROWD) {
            self.crowd(&session, duration).context(CROWD)?;
        }
        session.check_every_object().context("reading back every object")?;
        store.close().context("closing")
    }

    /// The cost of a window drifts with the fleet's time, so the few go both before and after.
    fn crowd(&mut self, session: &Session, duration: Duration) -> Result<()> {
        let rate = |threads| session.mixed(threads, duration).map(|sample| sample.value);
        let (before, crowd) =
            (rate(FEW_THREADS)?, rate(CROWD_THREADS)?.midpoint(rate(CROWD_THREADS)?));
        let few = before.midpoint(rate(FEW_THREADS)?);
        for (engine, value) in [(SUBJECT, crowd), (FEW, few)] {
            self.results.measure(self.args, CROWD, engine, || Ok(Sample::plain(value)))?;
        }
        Ok(())
    }

    fn load(&self, engine: &Engine, dir: &Path) -> Result<Box<dyn Store>> {
        let mut store = self.open(engine, dir)?;
        store
            .load(&self.fleet.last_reports(made(self.fleet, engine.intervals)))
            .context("loading")?;
        Ok(store)
    }

    fn open(&self, engine: &Engine, dir: &Path) -> Result<Box<dyn Store>> {
        (engine.open)(dir, &Options { cache_bytes: self.args.cache_bytes }).context("opening")
    }
}
