//! An embedded, crash-safe, concurrent storage engine, with ordered tables, spatial tables and
//! moving objects under one transaction and one log.
//!
//! ```
//! use buddydb::{Database, Space};
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("fleet.db");
//! let db = Database::create(path)?;
//! let drivers = db.create_table("drivers")?;
//! let depots = db.create_spatial_table("depots", Space::lon_lat())?;
//!
//! db.transact(|tx| {
//!     tx.put(&drivers, "d17", "at depot 4")?;
//!     tx.put_at(&depots, "4", [13.40, 52.52], "Mitte")
//! })?;
//!
//! let now = db.snapshot();
//! for hit in now.window(&depots, [13.0, 52.0], [14.0, 53.0]) {
//!     assert_eq!(hit?.value()?, b"Mitte");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Start at [`Database`]. Reads are methods of [`View`], which a [`Snapshot`] and a
//! [`Transaction`] both are.

#![forbid(unsafe_code)]

mod bulk;
mod catalog;
mod check;
mod database;
mod error;
mod geometry;
mod moving;
mod mvcc;
mod options;
mod read;
mod spill;
mod stats;
mod store;
mod table;
#[doc(hidden)]
pub mod testing;
mod txn;
mod upkeep;

pub use buddydb_vfs as vfs;
pub use bulk::BulkLoad;
pub use check::CheckReport;
pub use database::Database;
pub use error::{Error, Result};
pub use geometry::{Geometry, GeometryError, Motion, Report, Space};
pub use moving::{MovingTable, Reported};
pub use options::{Durability, Isolation, Options};
pub use read::{
    Cursor, Hit, HitRef, Hits, KeyRange, Neighbour, Neighbours, Pairs, Row, RowRef, Rows, Sighting,
    Sightings, Snapshot, View,
};
pub use stats::{Recovery, Stats, TableStats, TreeStats};
pub use table::{AnyTable, SpatialTable, Table, TableInfo, TableKind};
pub use txn::Transaction;
pub use upkeep::{Compaction, LogRecord, LogRecords, Loss, NodeOutline, Salvage, SalvagedTable};

/// The manual's examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/guide.md")]
#[doc = include_str!("../../docs/crash-testing.md")]
struct Manual;
