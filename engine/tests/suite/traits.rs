//! The traits that users count on. A change of a private field could take one away unnoticed.

use std::fmt::Debug;
use std::hash::Hash;

use buddydb::*;

const fn can_be_shared<T: Debug + Send + Sync>() {}
const fn can_be_cloned_and_shared<T: Clone + Debug + Send + Sync>() {}
const fn can_be_a_key<T: Copy + Eq + Hash>() {}
const fn can_be_boxed<T: std::error::Error + Send + Sync + 'static>() {}

const _: () = {
    can_be_shared::<(Snapshot, Transaction, View, BulkLoad<Table>, BulkLoad<SpatialTable>)>();
    can_be_shared::<(Rows<'_>, Cursor<'_>, Hits<'_>, Neighbours<'_>, Pairs<'_>, Sightings<'_>)>();
    can_be_shared::<(LogRecords, CheckReport, Salvage)>();
    can_be_cloned_and_shared::<(Database, Options, Table, SpatialTable, MovingTable)>();
    can_be_cloned_and_shared::<(Row, Geometry, Report, Stats, TableStats, LogRecord)>();
    can_be_cloned_and_shared::<(RowRef<'_>, Hit<'_>, HitRef<'_, '_>, Neighbour<'_>, Sighting<'_>)>(
    );
    can_be_shared::<(OwnedRows, OwnedSearch, Subscription, Savepoint<'_>)>();
    can_be_shared::<(TypedRows<u8, String>, TypedSearch<u8, String>)>();
    can_be_cloned_and_shared::<(TypedTable<u8, Json<String>>, Found, Change)>();
    can_be_a_key::<(Space, Motion, TableKind, Durability, Isolation)>();
    can_be_boxed::<Error>();
    can_be_boxed::<GeometryError>();
};
