//! A deterministic crash simulator for buddydb. `docs/crash-testing.md` is its manual.
//!
//! | Module | Job |
//! |---|---|
//! | `profile` | What a seed picks: sizes, faults and the mix of operations |
//! | `schedule` | When the crashes come: at random, at every I/O call, at every prefix of the log, among threads |
//! | `simulation` | One database through its lives: open, verify, work, crash |
//! | `session` | One life: the transactions in flight and the open snapshots |
//! | `workload` | The operations, and the edits that make up a transaction |
//! | `model` | What the database should hold, and what a crash may leave of that |
//! | `handle` | A table of any kind |
//! | `verify` | Comparing the database with the model |
//! | `machine` | The simulated disk, and the account of what it has suffered |
//! | `format_1` | The sample databases of the first release, to be upgraded |
//! | `lost_write` | Putting an older copy of a page back, on a fork of the disk |
//! | `outside` | Read-only opens beside the writer |
//! | `late_damage` | Damaging the log that pages still need after an open, on a fork of the disk |
//! | `crashed_files` | What a crash left in the files |

#![forbid(unsafe_code)]

mod copy;
mod crashed_files;
mod error;
mod format_1;
mod handle;
mod late_damage;
mod lost_write;
mod machine;
mod model;
mod outside;
mod profile;
mod schedule;
mod session;
mod simulation;
mod tally;
mod verify;
mod workload;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use tally::{QueryTally, Tally};

/// When the crashes come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// At random, in a long workload.
    #[default]
    Random,
    /// Everywhere, in a short one.
    Exhaustive,
    /// At random, among real threads. Such a run does not replay exactly.
    Racing,
}

/// How the seeds are run.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// When the crashes come.
    pub mode: Mode,
    /// Make the disk ignore syncs.
    pub lying_sync: bool,
    /// Tell each step on standard error.
    pub verbose: bool,
}

/// A broken promise, or a panic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// The seed that replays it.
    pub seed: u64,
    /// What went wrong, and where in the run.
    pub problem: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seed {} failed: {}", self.seed, self.problem)
    }
}

/// Runs one seed, and counts its crashes in `tally`. The same seed and settings give the same run,
/// unless it is [`Mode::Racing`].
pub fn run_seed(seed: u64, settings: Settings, tally: &mut Tally) -> Result<(), Failure> {
    let run = AssertUnwindSafe(|| match settings.mode {
        Mode::Random => schedule::at_random(seed, settings, tally),
        Mode::Exhaustive => schedule::every_call(seed, settings, tally)
            .and_then(|()| schedule::every_prefix(seed, settings, tally)),
        Mode::Racing => schedule::racing(seed, settings, tally),
    });
    let problem = match catch_unwind(run) {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(error)) => error.to_string(),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            format!("panic: {}", text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("?"))
        }
    };
    Err(Failure { seed, problem })
}
