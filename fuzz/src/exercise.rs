//! Using a database in every way, whatever state it is in.

use buddydb::vfs::SimDisk;
use buddydb::{AnyTable, Database, Error, Result, Row, TableKind, View, testing};

use crate::fixture::{DB, KEYS, key, options, random_place};

/// Each table's name and rows.
pub type Dump = Vec<(String, Vec<Row>)>;

/// Reads every row by a scan, and every place by a window.
pub fn dump(db: &Database) -> Result<Dump> {
    let (now, mut tables) = (db.snapshot(), Dump::new());
    for info in now.tables()? {
        let rows = if info.kind == TableKind::Ordered {
            now.range(&now.open_table(&info.name)?, ..).collect::<Result<_>>()?
        } else {
            let table = now.open_spatial_table(&info.name)?;
            let axes = table.space().axes();
            let mut hits =
                now.window(&table, vec![f64::NEG_INFINITY; axes], vec![f64::INFINITY; axes]);
            hits.try_for_each(|hit| hit?.value().map(drop))?;
            now.range(&table, ..).collect::<Result<_>>()?
        };
        tables.push((info.name, rows));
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

    let mut steps = Steps::default();
    let tables = steps.attempt(db.tables()).unwrap_or_default();
    for info in &tables {
        let used = match info.kind {
            TableKind::Ordered => steps.use_ordered(&db, &info.name),
            _ => steps.use_spatial(&db, &info.name),
        };
        steps.attempt(used);
    }
    steps.attempt(testing::tidy(&db));
    steps.attempt(db.create_table("new"));
    for info in &tables {
        steps.attempt(db.repack(&info.name));
        steps.attempt(db.drop_table(&info.name));
    }
    steps.attempt(db.close());
    steps.failures
}

/// Keys from all over the fixture's tables.
fn some_keys() -> impl Iterator<Item = String> {
    (0..KEYS).step_by(12).map(key)
}

#[derive(Default)]
struct Steps {
    failures: Vec<Error>,
}

impl Steps {
    fn attempt<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.failures.push(error)).ok()
    }

    /// Runs a query up to its first error.
    fn query<T>(&mut self, mut results: impl Iterator<Item = Result<T>>) {
        self.attempt(results.try_for_each(|result| result.map(drop)));
    }

    fn search_by_key(&mut self, now: &View, table: &impl AnyTable) {
        some_keys().for_each(|key| drop(self.attempt(now.row(table, key))));
        self.query(now.range(table, ..).rev());
    }

    /// Searches, inserts enough to split leaves, and deletes enough to consolidate them.
    fn use_ordered(&mut self, db: &Database, name: &str) -> Result<()> {
        let table = db.open_table(name)?;
        self.search_by_key(&db.snapshot(), &table);
        for (key, value_bytes) in some_keys().zip([100, 120, 140, 1400].into_iter().cycle()) {
            self.attempt(table.put(key, vec![2; value_bytes]));
        }
        db.transact(|tx| tx.delete_range(&table, key(30)..)).map(drop)
    }

    /// As [`Steps::use_ordered`], with every kind of spatial query.
    fn use_spatial(&mut self, db: &Database, name: &str) -> Result<()> {
        let (table, now) = (db.open_spatial_table(name)?, db.snapshot());
        let mut rng = fastrand::Rng::with_seed(1);
        let area = random_place(table.space().boxes(), &mut rng);
        self.search_by_key(&now, &table);
        self.query(now.at(&table, [0.5, 0.5]));
        self.query(now.within(&table, &area));
        self.query(now.containing(&table, &area));
        self.query(now.nearest(&table, area.min()));
        self.query(now.join(&table, &table));
        drop(now);

        for key in some_keys() {
            self.attempt(table.put_at(key, random_place(table.space(), &mut rng), ""));
        }
        db.transact(|tx| tx.delete_range(&table, key(30)..)).map(drop)
    }
}
