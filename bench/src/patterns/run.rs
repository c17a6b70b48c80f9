//! The order of a run: the engines take turns at each workload, each time on files of their own.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::after_load::AfterLoad;
use super::queue::Queue;
use super::typed::{self, GET_BYTES, GET_TYPED};
use super::{ENGINES, Engine, Outcome, Record, Role, Store, record, table};
use crate::args::Args;
use crate::files::{self, Scratch};
use crate::kv::turn::{check_files, warm_up, with_store};
use crate::results::{Results, SUBJECT, engine_of};

const POP: &str = "pop";
const RETAIN: &str = "retain";
const LEN: &str = "len";
const AFTER_LOAD: &str = "after-load";
const DELETE_RANGE: &str = "delete-range";
pub const QUEUE_HELD: &str = "queue-held";

const LEN_DURATION: Duration = Duration::from_millis(500);

/// Ends `pop` and `queue-held` on an engine that slows down with every row that it removes.
const TIME_LIMIT: Duration = Duration::from_secs(5);

/// The queue has one push for this many of the table's rows. Beside a snapshot, a copy-on-write
/// peer's file grows by several pages a commit.
const ROWS_A_PUSH: usize = 50;

pub fn run(args: &Args) -> Result<Results> {
    let workloads =
        vec![POP, RETAIN, LEN, AFTER_LOAD, DELETE_RANGE, QUEUE_HELD, GET_BYTES, GET_TYPED];
    let results = args.begin(workloads, ENGINES.iter().map(|engine| engine.name).collect())?;
    let mut suite = Suite { args, results };
    let (rows, limit) = (args.records as usize, args.duration_or(TIME_LIMIT));

    if args.wants_any(&[POP, RETAIN, LEN, DELETE_RANGE]) {
        let loaded = suite.load(rows)?;
        let duration = args.duration_or(LEN_DURATION);
        suite.on_copies(POP, &loaded, |store, rows| table::pop(store, rows, limit))?;
        suite.on_copies(RETAIN, &loaded, table::retain)?;
        suite.on_copies(LEN, &loaded, |store, rows| table::len(store, rows, duration))?;
        suite.on_copies(DELETE_RANGE, &loaded, table::delete_range)?;
    }
    if args.wants_workload(AFTER_LOAD) {
        let after_load = AfterLoad::new(2 * rows);
        suite.take_turns(AFTER_LOAD, None, |_, store| after_load.measure(store))?;
    }
    let queue = Queue::new(rows / ROWS_A_PUSH, limit);
    suite.take_turns(QUEUE_HELD, None, |engine, store| {
        queue.measure(store, engine.role != Role::FreeQueue)
    })?;
    if args.wants_engine(SUBJECT) && args.wants_any(&[GET_BYTES, GET_TYPED]) {
        typed::run(args, &mut suite.results)?;
    }
    Ok(suite.results)
}

struct Suite<'a> {
    args: &'a Args,
    results: Results,
}

/// The table, closed, in a directory for each engine.
struct Loaded {
    files: Scratch,
    /// In key order.
    rows: Vec<Record>,
}

impl Suite<'_> {
    fn load(&self, rows: usize) -> Result<Loaded> {
        let records: Vec<_> = record::random().take(rows).collect();
        let files = Scratch::new(&self.args.dir)?;
        for engine in self.engines(|role| role == Role::Main) {
            let open = |dir: &Path| (engine.open)(dir, self.args.cache_bytes);
            with_store(&files.dir(engine_of(engine.name))?, open, |store| store.load(&records))
                .with_context(|| format!("loading {}", engine.name))?;
        }
        Ok(Loaded { files, rows: record::sorted(&records) })
    }

    fn on_copies(
        &mut self,
        workload: &'static str,
        loaded: &Loaded,
        work: impl Fn(&dyn Store, &[Record]) -> Result<Outcome>,
    ) -> Result<()> {
        self.take_turns(workload, Some(&loaded.files), |_, store| {
            warm_up(store, &loaded.rows)?;
            work(store, &loaded.rows)
        })
    }

    /// Each turn starts from a copy of the engine's files in `original`, or else from none.
    fn take_turns(
        &mut self,
        workload: &'static str,
        original: Option<&Scratch>,
        work: impl Fn(&Engine, &mut dyn Store) -> Result<Outcome>,
    ) -> Result<()> {
        let args = self.args;
        if !args.wants_workload(workload) {
            return Ok(());
        }
        let engines = self.engines(|role| match role {
            Role::Main => true,
            Role::SyncedWrites => ![LEN, QUEUE_HELD].contains(&workload),
            Role::FreeQueue => workload == QUEUE_HELD,
        });
        for engine in args.turns(&engines) {
            let turn = || {
                let scratch = Scratch::new(&args.dir)?;
                if let Some(original) = original {
                    files::copy(&original.dir(engine_of(engine.name))?, scratch.path())?;
                }
                let open = |dir: &Path| (engine.open)(dir, args.cache_bytes);
                let outcome = with_store(scratch.path(), open, |store| work(engine, store))?;
                check_files(scratch.path(), open, outcome.left)?;
                Ok(outcome.sample)
            };
            self.results.measure(args, workload, engine.name, turn).context(engine.name)?;
        }
        Ok(())
    }

    fn engines(&self, takes_part: impl Fn(Role) -> bool) -> Vec<&'static Engine> {
        ENGINES.iter().filter(|e| takes_part(e.role) && self.args.wants_engine(e.name)).collect()
    }
}
