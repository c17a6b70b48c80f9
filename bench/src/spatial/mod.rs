//! The `spatial` suite: points and boxes in the plane. An engine joins it with a [`Store`] and a
//! line in [`ENGINES`].

mod buddydb;
mod data;
mod model;
mod rstar;
mod run;
mod sqlite;
mod writes;

use std::path::Path;

use ::rstar::DefaultParams;
use anyhow::Result;

use crate::geometry::{Digest, Rect};
use crate::rstar::Nodes;
use data::{Parcel, Point};
pub use run::run;

const ENGINES: &[Engine] = &[
    Engine { name: "buddydb", open: buddydb::open, pack: Some(buddydb::pack), in_memory: false },
    Engine { name: "sqlite", open: sqlite::open, pack: None, in_memory: false },
    rstar::engine::<DefaultParams>("rstar/6"),
    rstar::engine::<Nodes<32>>("rstar/32"),
];

struct Engine {
    name: &'static str,
    /// Opens the database in a directory, or creates it if that is empty.
    open: Opener<dyn Store>,
    /// Creates a database for bulk loads, if the engine has them.
    pack: Option<Opener<dyn Packer>>,
    /// Such an engine is not reopened between its inserts and its queries.
    in_memory: bool,
}

type Opener<T> = fn(&Path, &Options) -> Result<Box<T>>;

struct Options {
    cache_bytes: usize,
}

/// An open database with a table of points and one of boxes. Each call is one snapshot or one commit.
trait Tables: Send + Sync {
    /// Shows every point in each window to `digest`, in any order.
    fn windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()>;

    /// Closes cleanly: every commit is in the files, and no background work goes on.
    fn close(self: Box<Self>) -> Result<()>;
}

/// Tables that are built by inserts.
trait Store: Tables {
    /// Inserts new points one by one, with empty values, in one synced commit.
    fn insert(&mut self, points: &[Point]) -> Result<()>;

    /// The same for boxes.
    fn insert_parcels(&mut self, parcels: &[Parcel]) -> Result<()>;

    /// Shows every box that meets each window to `digest`, in any order.
    fn parcel_windows(&self, windows: &[Rect], digest: &mut Digest) -> Result<()>;

    /// The engine's search for neighbours, if it has one.
    fn neighbours(&self) -> Option<&dyn Neighbours>;

    /// Gets ready for [`Store::relocate`].
    fn prepare_moves(&mut self) -> Result<()>;

    /// Gives a stored key a new point, in a commit that survives the process.
    fn relocate(&self, point: Point) -> Result<()>;
}

trait Neighbours: Sync {
    /// In one snapshot, shows the `count` points nearest to each centre to `digest`.
    fn nearest(&self, centres: &[[f64; 2]], count: usize, digest: &mut Digest) -> Result<()>;
}

/// Tables that are built by bulk loads.
trait Packer: Tables {
    /// Builds the table of points, and syncs it.
    fn load(&mut self, points: &[Point]) -> Result<()>;

    /// The same for boxes.
    fn load_parcels(&mut self, parcels: &[Parcel]) -> Result<()>;

    /// Shows every point in every box to [`data::show_pair`], in any order.
    fn join(&self, digest: &mut Digest) -> Result<()>;
}
