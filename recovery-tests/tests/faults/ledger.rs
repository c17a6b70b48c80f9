//! A workload whose content follows from how many commits each writer has made.
//!
//! Every commit changes an ordered and a spatial table, and records its own number. So a database
//! says which commits it claims to hold, and any that is there in part shows as a difference.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use buddydb::{Database, Error, Result, Space, Transaction};

pub const ROWS: &str = "rows";
pub const PLACES: &str = "places";

/// How many keys each writer has in each table.
const KEYS: u32 = 200;

type Bytes = Vec<u8>;

/// One of several writers, each with keys of its own.
#[derive(Clone, Copy, Debug)]
pub struct Writer(pub u8);

/// The writer of the tests that need only one.
pub const SOLE: Writer = Writer(0);

enum Change {
    Put(Bytes, Bytes),
    Delete(Bytes),
    Place(Bytes, [f64; 2], Bytes),
    Unplace(Bytes),
}

impl Writer {
    fn counter_key(self) -> Bytes {
        format!("count {}", self.0).into()
    }

    fn changes(self, number: u64) -> Vec<Change> {
        let mut rng = fastrand::Rng::with_seed(number << 8 | u64::from(self.0));
        let mut changes = vec![Change::Put(self.counter_key(), number.to_le_bytes().into())];
        for _ in 0..rng.u32(4..16) {
            // The writer comes last, so that all writers share the leaves.
            let key = format!("{:04}/{}", rng.u32(..KEYS), self.0).into();
            let mut value = vec![0; if rng.u8(..16) == 0 { 1500 } else { rng.usize(..40) }];
            rng.fill(&mut value);
            changes.push(match rng.u8(..10) {
                0 => Change::Delete(key),
                1 => Change::Unplace(key),
                2..6 => Change::Put(key, value),
                _ => Change::Place(key, [rng.f64(), rng.f64()], value),
            });
        }
        changes
    }

    /// Makes the writes of this writer's commit `number`, counted from 1.
    pub fn write(self, tx: &mut Transaction, number: u64) -> Result<()> {
        let rows = tx.create_table(ROWS)?;
        let places = tx.create_spatial_table(PLACES, Space::planar(2))?;
        self.changes(number).into_iter().try_for_each(|change| match change {
            Change::Put(key, value) => tx.put(&rows, key, value),
            Change::Delete(key) => tx.delete(&rows, key),
            Change::Place(key, point, value) => tx.put_at(&places, key, point, value),
            Change::Unplace(key) => tx.delete(&places, key),
        })
    }

    /// Makes the commits `numbers`, one after another.
    pub fn commit(self, db: &Database, numbers: RangeInclusive<u64>) -> Result<()> {
        numbers.into_iter().try_for_each(|number| db.transact(|tx| self.write(tx, number)))
    }

    /// Commits until one fails, and returns the number of the last that did not, with the error.
    pub fn commit_until_failure(self, db: &Database, first: u64) -> (u64, Error) {
        let failure = |number| Some((number - 1, self.commit(db, number..=number).err()?));
        (first..first + 10_000).find_map(failure).expect("a commit fails")
    }
}

/// Everything that the two tables hold.
#[derive(Default, PartialEq)]
pub struct Content {
    rows: BTreeMap<Bytes, Bytes>,
    places: BTreeMap<Bytes, (Vec<f64>, Bytes)>,
}

impl Content {
    /// Reads all three trees, and panics unless they hold the first so many commits of each of
    /// `writers` writers, whole.
    pub fn read(db: &Database, writers: u8) -> Result<Self> {
        let (now, mut content) = (db.snapshot(), Self::default());
        let rows = match now.open_table(ROWS) {
            Err(Error::NoSuchTable { .. }) => {
                assert!(now.open_spatial_table(PLACES).is_err(), "one table without the other");
                return Ok(content);
            }
            rows => rows?,
        };
        for row in now.range(&rows, ..) {
            let row = row?;
            content.rows.insert(row.key, row.value);
        }
        let places = now.open_spatial_table(PLACES)?;
        for row in now.range(&places, ..) {
            let row = row?;
            let point = row.geometry.expect("a spatial row has a place").min().to_vec();
            content.places.insert(row.key, (point, row.value));
        }
        let mut hits = Vec::new();
        for hit in now.window(&places, [0.0, 0.0], [1.0, 1.0]) {
            let hit = hit?;
            hits.push((hit.key().to_vec(), (hit.geometry().min().to_vec(), hit.value()?)));
        }
        hits.sort_by(|a, b| a.0.cmp(&b.0));
        assert!(hits.into_iter().eq(content.places.clone()), "a window and a scan disagree");

        let mut expected = Self::default();
        for writer in (0..writers).map(Writer) {
            let changes = (1..=content.commits(writer)).flat_map(|number| writer.changes(number));
            changes.for_each(|change| expected.apply(change));
        }
        assert!(content == expected, "the rows are not those of whole commits");
        Ok(content)
    }

    /// How many commits `writer` has made.
    pub fn commits(&self, writer: Writer) -> u64 {
        let decode = |bytes: &Bytes| u64::from_le_bytes(bytes[..].try_into().unwrap());
        self.rows.get(&writer.counter_key()).map_or(0, decode)
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Put(key, value) => drop(self.rows.insert(key, value)),
            Change::Delete(key) => drop(self.rows.remove(&key)),
            Change::Place(key, at, value) => drop(self.places.insert(key, (at.into(), value))),
            Change::Unplace(key) => drop(self.places.remove(&key)),
        }
    }
}

/// How many whole commits of [`SOLE`] the database holds.
pub fn read_commits(db: &Database) -> Result<u64> {
    Ok(Content::read(db, 1)?.commits(SOLE))
}

/// As [`read_commits`], for a database that must be readable and pass its check.
#[track_caller]
pub fn sound_commits(db: &Database) -> u64 {
    crate::support::assert_sound(db);
    read_commits(db).unwrap()
}
