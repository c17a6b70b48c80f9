//! The `spatial` suite: points and window queries. An engine joins it with a [`Store`] and a line
//! in [`ENGINES`].

mod buddydb;
mod digest;
mod points;
mod queries;
mod rstar;
mod run;
mod sqlite;

use std::path::Path;

use anyhow::Result;

use digest::Digest;
use points::Point;
use queries::Window;
pub use run::run;

const ENGINES: &[Engine] = &[
    Engine { name: "buddydb", open: buddydb::open, in_memory: false },
    Engine { name: "sqlite", open: sqlite::open, in_memory: false },
    Engine { name: "rstar", open: rstar::open, in_memory: true },
];

struct Engine {
    name: &'static str,
    /// Opens the database in a directory, or creates it if that is empty.
    open: fn(&Path, &Options) -> Result<Box<dyn Store>>,
    /// Such an engine is not reopened between its inserts and its queries.
    in_memory: bool,
}

struct Options {
    cache_bytes: usize,
}

/// An open database with one table of points in the plane.
trait Store: Send {
    /// Inserts new points one by one, with empty values, in one synced commit.
    fn insert(&mut self, points: &[Point]) -> Result<()>;

    /// In one snapshot, shows every point in each window to [`Digest::hit`], in any order.
    fn windows(&self, windows: &[Window], digest: &mut Digest) -> Result<()>;

    /// Closes cleanly: every commit is in the files, and no background work goes on.
    fn close(self: Box<Self>) -> Result<()>;
}
