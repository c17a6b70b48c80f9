//! Running a scenario under shuttle. One seed picks the options, the workload and the schedule.

use std::time::Duration;

use buddydb::vfs::{MemoryVfs, Vfs};
use buddydb::{Database, Durability, Options, testing};
use buddydb_sync::{self as sync, JoinHandle};
use fastrand::Rng;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};

pub const PATH: &str = "db";

/// Runs `scenario` for each seed below `seeds`, or for those in `BUDDYDB_SEEDS`: `7` or `0..500`.
pub fn sample(seeds: u64, scenario: fn(&mut Rng)) {
    let number = |text: &str| text.parse().expect("BUDDYDB_SEEDS is like 7 or 0..500");
    let seeds =
        std::env::var("BUDDYDB_SEEDS").map_or(0..seeds, |text| match text.split_once("..") {
            Some((from, to)) => number(from)..number(to),
            None => number(&text)..number(&text) + 1,
        });
    seeds.for_each(|seed| run(seed, scenario));
}

fn run(seed: u64, scenario: fn(&mut Rng)) {
    let mut config = Config::new();
    config.stack_size = 512 << 10;
    config.silence_warnings = true;
    config.failure_persistence = FailurePersistence::None;
    // A deadlock beside a thread that keeps timing out shows as a run that never ends.
    config.max_steps = MaxSteps::FailAfter(5_000_000);
    let execution = move || {
        sync::begin_execution(seed);
        scenario(&mut Rng::with_seed(seed));
    };

    // From the hook, since a second panic while the engine unwinds aborts the process.
    static HOOK: std::sync::Once = std::sync::Once::new();
    thread_local!(static SEED: std::cell::Cell<Option<u64>> = const { std::cell::Cell::new(None) });
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            SEED.take().inspect(|seed| eprintln!("replay with BUDDYDB_SEEDS={seed}"));
        }));
    });
    SEED.set(Some(seed));

    if seed.is_multiple_of(2) {
        Runner::new(RandomScheduler::new_from_seed(seed, 1), config).run(execution);
    } else {
        // PCT spends its first execution on counting the steps.
        let depth = 2 + (seed / 2 % 8) as usize * 4;
        Runner::new(PctScheduler::new_from_seed(seed, depth, 3), config).run(execution);
    }
}

/// Options under which splits, evictions, spills, large commits and checkpoints all come early.
pub fn options(rng: &mut Rng, vfs: impl Vfs + 'static) -> Options {
    let durability = [Durability::Synced, Durability::Written, Durability::Deferred];
    let options = Options::new()
        .vfs(vfs)
        .page_bytes(512)
        .cache_bytes([0, 96 << 10, 256 << 10][rng.usize(..3)])
        .checkpoint_bytes([4 << 10, 64 << 10][rng.usize(..2)])
        .sync_interval(Duration::from_millis(20))
        .durability(durability[rng.usize(..3)]);
    let options = testing::large_commit(options, [4, 4096][rng.usize(..2)]);
    if rng.u8(..4) == 0 { testing::spill_bytes(options, 1 << 10) } else { options }
}

pub fn create(rng: &mut Rng) -> Database {
    options(rng, MemoryVfs::new()).create(PATH).unwrap()
}

pub fn assert_sound(db: &Database) {
    let report = db.check().unwrap();
    assert!(report.is_ok(), "{:?}", report.problems);
}

/// Asserts that, with no snapshot open, all garbage is freed and the database is sound.
pub fn assert_settles(db: &Database) {
    let is_settled = |_| {
        // The background thread may have some of the garbage in hand.
        sync::yield_now();
        testing::tidy(db).unwrap();
        db.check().unwrap().pages_to_free == 0
    };
    assert!((0..20).any(is_settled), "some pages are never freed");
    assert_sound(db);
}

/// Threads that each have a clone of one value, and random numbers of their own.
pub struct Crew<S> {
    shared: S,
    rng: Rng,
    threads: Vec<JoinHandle<()>>,
}

impl<S: Clone + Send + 'static> Crew<S> {
    pub fn new(shared: &S, rng: &mut Rng) -> Self {
        Self { shared: shared.clone(), rng: rng.fork(), threads: Vec::new() }
    }

    /// Starts a thread that does `work` for each round.
    pub fn start(&mut self, rounds: u8, mut work: impl FnMut(&S, &mut Rng, u8) + Send + 'static) {
        let (shared, mut rng) = (self.shared.clone(), self.rng.fork());
        let body = move || (0..rounds).for_each(|round| work(&shared, &mut rng, round));
        self.threads.push(sync::spawn("crew", body).unwrap());
    }

    pub fn join(self) {
        self.threads.into_iter().for_each(|thread| thread.join().unwrap());
    }
}
