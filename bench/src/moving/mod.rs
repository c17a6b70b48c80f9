//! The `moving` suite: objects that report a position and a velocity, and windows on their future.
//! An engine joins it with a [`Store`] and a line in [`ENGINES`].

mod buddydb;
mod clock;
mod fleet;
mod measure;
mod rstar;
mod run;
mod scan;
mod sqlite;
mod strips;

use std::path::Path;

use ::rstar::DefaultParams;
use anyhow::Result;

use crate::rstar::Nodes;
use fleet::{Report, Sighting, Window};
pub use run::{PREDICT, run};
pub use scan::SCAN;

const ENGINES: &[Engine] = &[
    Engine { name: "buddydb", open: buddydb::open, in_memory: false, intervals: 3.0 },
    Engine { name: "sqlite", open: sqlite::open, in_memory: false, intervals: 0.025 },
    Engine {
        name: "rstar/6",
        open: rstar::open::<DefaultParams>,
        in_memory: true,
        intervals: 0.25,
    },
    Engine { name: "rstar/32", open: rstar::open::<Nodes<32>>, in_memory: true, intervals: 0.25 },
    Engine { name: SCAN, open: scan::open, in_memory: true, intervals: 3.0 },
];

struct Engine {
    name: &'static str,
    /// Opens the database in a directory, or creates it if that is empty.
    open: fn(&Path, &Options) -> Result<Box<dyn Store>>,
    /// Such an engine is loaded in every run. The others' files are loaded once, and copied.
    in_memory: bool,
    /// How many intervals of reports `update` gives it. A slow engine joins late, so that all end
    /// at the same time, with the same objects in the same places.
    intervals: f64,
}

struct Options {
    cache_bytes: usize,
}

/// An open database with one table of objects.
trait Store: Send + Sync {
    /// Fills the empty table, untimed, with a report for each key from 0 up, in the order of time.
    fn load(&mut self, reports: &[Report]) -> Result<()>;

    /// Stores each report unless its object has a later one, in a commit that survives the process.
    fn report(&self, reports: &[Report]) -> Result<()>;

    /// Adds the objects that are in the window to `found`, in any order.
    fn predict(&self, window: &Window, found: &mut Vec<Sighting>) -> Result<()>;

    /// Closes cleanly: every commit is in the files, and no background work goes on.
    fn close(self: Box<Self>) -> Result<()>;
}
