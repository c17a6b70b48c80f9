//! `buddydb-crashtest`: runs a range of seeds on several threads.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use buddydb_recovery_tests::{Failure, Mode, Settings, Tally, run_seed};
use clap::Parser;

/// If no seed ends for this long, those that are running have hung.
const PATIENCE: Duration = Duration::from_secs(600);

/// Crashes databases on a simulated disk, and checks that each keeps its promises.
///
/// Exits with 0 if all did and with 1 if not. The last line of standard output counts the crashes.
#[derive(Parser)]
#[command(name = "buddydb-crashtest", version)]
struct Arguments {
    /// The seeds to run: A..B, without B, or a single one
    #[arg(long, value_name = "A..B", default_value = "0..200", value_parser = parse_seeds)]
    seeds: Range<u64>,
    /// Crash short workloads at every I/O call and at every prefix of the log
    #[arg(long)]
    exhaustive: bool,
    /// Crash a database that real threads are writing; a seed may then not replay
    #[arg(long, conflicts_with = "exhaustive")]
    racing: bool,
    /// Make the disk ignore syncs, which the harness must notice
    #[arg(long)]
    lying_sync: bool,
    /// Run the remaining seeds after a failure
    #[arg(long)]
    keep_going: bool,
    /// How many seeds to run at once [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Tell each step on standard error
    #[arg(long, short)]
    verbose: bool,
}

impl Arguments {
    /// The mode, and the option that asks for it.
    fn mode(&self) -> (Mode, &'static str) {
        match (self.exhaustive, self.racing) {
            (true, _) => (Mode::Exhaustive, " --exhaustive"),
            (_, true) => (Mode::Racing, " --racing"),
            _ => (Mode::Random, ""),
        }
    }
}

fn parse_seeds(text: &str) -> Result<Range<u64>, String> {
    let number = |text: &str| text.parse::<u64>().map_err(|error| format!("{text:?}: {error}"));
    let seeds = match text.split_once("..") {
        Some((start, end)) => number(start)?..number(end)?,
        None => number(text)?..number(text)?.saturating_add(1),
    };
    if seeds.is_empty() { Err("the range holds no seed".to_owned()) } else { Ok(seeds) }
}

enum Event {
    Began(u64),
    Ended(u64, Box<Tally>, Result<(), Failure>),
}

/// The threads are not joined, so that one that hangs can be reported.
fn start_workers(arguments: &Arguments) -> mpsc::Receiver<Event> {
    let Arguments { lying_sync, verbose, keep_going, .. } = *arguments;
    let settings = Settings { mode: arguments.mode().0, lying_sync, verbose };
    let threads = arguments.threads.or(thread::available_parallelism().ok()).map_or(1, usize::from);
    let waiting = Arc::new(Mutex::new(arguments.seeds.clone()));
    let (sender, events) = mpsc::channel();
    for _ in 0..if verbose { 1 } else { threads } {
        let (waiting, sender) = (Arc::clone(&waiting), sender.clone());
        thread::spawn(move || {
            let waiting = || waiting.lock().expect("nothing panics under this lock");
            for seed in std::iter::from_fn(|| waiting().next()) {
                sender.send(Event::Began(seed)).ok()?;
                let mut tally = Tally::default();
                let outcome = run_seed(seed, settings, &mut tally);
                if outcome.is_err() && !keep_going {
                    *waiting() = 0..0;
                }
                sender.send(Event::Ended(seed, Box::new(tally), outcome)).ok()?;
            }
            Some(())
        });
    }
    events
}

fn report(failure: &Failure, arguments: &Arguments) {
    let (_, mode) = arguments.mode();
    let lying_sync = if arguments.lying_sync { " --lying-sync" } else { "" };
    println!("{failure}");
    println!("  replay: buddydb-crashtest --seeds {}{mode}{lying_sync} -v", failure.seed);
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let events = start_workers(&arguments);
    let (mut total, mut running) = (Tally::default(), BTreeSet::new());
    let (mut seeds, mut failures) = (0, 0);
    loop {
        match events.recv_timeout(PATIENCE) {
            Ok(Event::Began(seed)) => drop(running.insert(seed)),
            Ok(Event::Ended(seed, tally, outcome)) => {
                running.remove(&seed);
                total += *tally;
                seeds += 1;
                if let Err(failure) = outcome {
                    report(&failure, &arguments);
                    failures += 1;
                }
            }
            Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => break,
        }
    }
    for seed in running {
        report(&Failure { seed, problem: "it never ended".to_owned() }, &arguments);
        (seeds, failures) = (seeds + 1, failures + 1);
    }
    println!("{}", total.queries);
    println!("seeds={seeds} failures={failures} {}", total.work());
    println!("{total}");
    if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
