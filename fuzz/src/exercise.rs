//! Using a database in every way, whatever state it is in.

use buddydb::vfs::SimDisk;
use buddydb::{
    AnyTable, Database, Error, Geometry, Result, Row, Space, TableInfo, TableKind, testing,
};

use crate::fixture::{DB, options};
use crate::rows::{KEYS, Writer, key};

/// Each table's name and rows.
pub type Dump = Vec<(String, Vec<Row>)>;

fn everywhere(space: Space) -> Geometry {
    Geometry::rect(vec![f64::NEG_INFINITY; space.axes()], vec![f64::INFINITY; space.axes()])
}

/// Reads every row by a scan, and every place by a window.
pub fn dump(db: &Database) -> Result<Dump> {
    let (now, mut tables) = (db.snapshot(), Dump::new());
    for TableInfo { name, kind, .. } in now.tables()? {
        let rows: Result<_> = match kind {
            TableKind::Spatial(space) => {
                let table = now.open_spatial_table(&name)?;
                let mut hits = now.intersecting(&table, everywhere(space));
                hits.try_for_each(|hit| hit?.value().map(drop))?;
                now.range(&table, ..).collect()
            }
            TableKind::Moving(motion) => {
                let table = now.open_moving_table(&name)?;
                let mut sightings = now.window_at(&table, everywhere(motion.space()), 0.0);
                sightings.try_for_each(|sighting| sighting?.value().map(drop))?;
                now.range(&table, ..).collect()
            }
            _ => now.range(&now.open_table(&name)?, ..).collect(),
        };
        tables.push((name, rows?));
    }
    Ok(tables)
}

/// Opens, checks, reads, writes and closes a database that may hold anything. Any step may fail,
/// and the next is tried all the same: only a panic or a hang is wrong. Returns the failures.
pub fn exercise(disk: &SimDisk) -> Vec<Error> {
    let db = match options(disk).open(DB) {
        Ok(db) => db,
        Err(error) => return vec![error],
    };
    let is_sound = db.check().is_ok_and(|report| report.is_ok());
    if let Err(error) = dump(&db) {
        assert!(!is_sound, "the check missed this: {error}");
    }

    let writer = Writer::new(1, db.stats().page_bytes);
    let mut steps = Steps { db: &db, writer, failures: Vec::new() };
    for table in steps.attempt(db.tables()).unwrap_or_default() {
        let used = match table.kind {
            TableKind::Spatial(_) => steps.use_spatial(&table),
            TableKind::Moving(_) => steps.use_moving(&table),
            _ => db.open_table(&table.name).map(|handle| steps.use_any(&table, &handle)),
        };
        steps.attempt(used);
        steps.attempt(testing::tidy(&db));
        steps.attempt(db.repack(&table.name));
        steps.attempt(db.drop_table(&table.name));
    }
    steps.attempt(db.create_table("new"));
    steps.attempt(db.clone().close());
    steps.failures
}

struct Steps<'d> {
    db: &'d Database,
    writer: Writer,
    failures: Vec<Error>,
}

impl Steps<'_> {
    fn attempt<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.failures.push(error)).ok()
    }

    /// Runs a query up to its first error.
    fn query<T>(&mut self, mut results: impl Iterator<Item = Result<T>>) {
        self.attempt(results.try_for_each(|result| result.map(drop)));
    }

    /// Searches by key, writes enough to split leaves, and deletes enough to consolidate them.
    fn use_any(&mut self, info: &TableInfo, table: &impl AnyTable) {
        let (db, now) = (self.db, self.db.snapshot());
        (0..KEYS).step_by(12).for_each(|number| drop(self.attempt(now.row(table, key(number)))));
        self.query(now.range(table, ..).rev());
        drop(now);

        for _ in 0..10 {
            let written = db.transact(|tx| self.writer.write(tx, (&info.name, info.kind), 3));
            self.attempt(written);
        }
        self.attempt(db.transact(|tx| tx.delete_range(table, key(KEYS / 4)..)));
    }

    fn use_spatial(&mut self, info: &TableInfo) -> Result<()> {
        let (table, now) = (self.db.open_spatial_table(&info.name)?, self.db.snapshot());
        let area = self.writer.place(table.space().boxes());
        self.query(now.at(&table, [0.5, 0.5]));
        self.query(now.within(&table, &area));
        self.query(now.containing(&table, &area));
        self.query(now.nearest(&table, area.min()));
        self.query(now.join(&table, &table));
        drop(now);
        self.use_any(info, &table);
        Ok(())
    }

    fn use_moving(&mut self, info: &TableInfo) -> Result<()> {
        let (table, now) = (self.db.open_moving_table(&info.name)?, self.db.snapshot());
        let area = self.writer.place(table.motion().space().boxes());
        self.query(now.window_during(&table, &area, 0.0..=500.0));
        self.query(now.nearest_at(&table, area.min(), 300.0));
        drop(now);
        self.use_any(info, &table);
        self.attempt(testing::carry_over(&table).and_then(|tx| tx.commit()));
        table.expire(100.0).map(drop)
    }
}
