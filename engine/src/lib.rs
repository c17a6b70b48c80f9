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
//! [`Transaction`] both are. A [`Typed`] table has keys and values that are not bytes.

#![forbid(unsafe_code)]

// From the top floor down. Each imports only from those after it; `docs/architecture.md` has the map.

#[doc(hidden)]
pub mod testing;

mod api;

mod upkeep;

mod open_view;

mod lifecycle;

mod commit;

mod reclaim;

mod checkpoint;

mod query;
mod sequencer;

mod store;
mod txn;
mod watch;

mod catalog;
mod mvcc;

mod files;
mod spill;

mod error;

mod encoding;
mod row;
mod table_kind;
mod tombstone;

mod config;
mod geometry;
mod key_range;

pub use api::{
    AnyTable, BulkLoad, Change, Commit, Database, Decoded, Found, MovingTable, Options, OwnedRows,
    OwnedSearch, Reads, Reported, Savepoint, Snapshot, SpatialTable, Subscription, Table,
    Transaction, Typed, TypedMovingTable, TypedRows, TypedSearch, TypedSpatialTable, TypedTable,
    View, With,
};
pub use buddydb_vfs as vfs;
pub use config::{Durability, Isolation};
pub use encoding::{AsKey, AsValue, CodecError, Key, KeyBound, Prefix, TypedRange, Value};
#[cfg(feature = "serde")]
pub use encoding::{Json, Postcard};
pub use error::{Error, Result};
pub use geometry::{Geometry, GeometryError, Motion, Report, Space};
pub use key_range::KeyRange;
pub use lifecycle::Recovery;
pub use query::{
    Cursor, Hit, HitRef, Hits, Neighbour, Neighbours, Pairs, Rows, Sighting, Sightings,
};
pub use row::{Row, RowRef};
pub use table_kind::{TableInfo, TableKind, Types};
pub use upkeep::{
    CheckReport, Compaction, LogRecord, LogRecords, Loss, NodeOutline, Readers, Salvage,
    SalvagedTable, Stats, TableStats, TreeStats,
};
pub use watch::ChangeKind;

/// The manual's examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/guide.md")]
#[doc = include_str!("../../docs/crash-testing.md")]
struct Manual;
