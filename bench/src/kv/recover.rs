//! The time to reopen after a kill, which should depend on the log and not on the table's size.
//!
//! The updates are made by another process, which is this program run as `victim`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use buddydb::{Database, Durability, Options, Table};
use fastrand::Rng;

use super::record::{Record, VALUE_BYTES, Value};
use crate::args::Args;
use crate::files::{self, Scratch};
use crate::results::{Results, SUBJECT, Sample};
use crate::victim;

pub const RECOVER: &str = "recover-seconds";
/// buddydb with a tenth of the records, and the same updates to replay.
pub const TENTH: &str = "buddydb-tenth";

const TABLE: &str = "records";
const UPDATES_A_KEY: usize = 2;

/// Updates the first keys of a table, and waits to be killed.
#[derive(clap::Args)]
pub struct Victim {
    dir: PathBuf,
    cache_bytes: usize,
    keys: usize,
    seed: u64,
}

pub fn run(args: &Args, results: &mut Results) -> Result<()> {
    let large = args.records.checked_mul(10).context("there are too many records")?;
    let mut databases = Vec::new();
    for (engine, records) in [(SUBJECT, large), (TENTH, args.records)] {
        if args.wants_engine(engine) {
            let scratch = Scratch::new(&args.dir)?;
            load(scratch.path(), args.cache_bytes, records).context(engine)?;
            databases.push((engine, scratch));
        }
    }
    for ((engine, scratch), seed) in args.turns(&databases).zip(0..) {
        let (dir, keys) = (scratch.path().to_owned(), args.records as usize / 10);
        let victim = Victim { dir, cache_bytes: args.cache_bytes, keys, seed };
        victim.start_and_kill().context(*engine)?;
        results.record(RECOVER, engine, victim.recover().context(*engine)?);
    }
    Ok(())
}

fn load(dir: &Path, cache_bytes: usize, records: u32) -> Result<()> {
    let db = Options::new().cache_bytes(cache_bytes).create(dir)?;
    let (mut load, mut rng) = (db.bulk_load(TABLE)?, Rng::with_seed(records.into()));
    for number in 0..records {
        let Record { key, value } = <Record>::random(number, &mut rng);
        load.put(key, value)?;
    }
    load.finish()?;
    db.close()?;
    files::settle(dir)
}

impl Victim {
    /// What the other process does. It ends by itself only if the benchmark has gone.
    pub fn act(&self) -> Result<()> {
        let (db, table) = self.open()?;
        let snapshot = db.snapshot();
        let rows = snapshot.range(&table, ..).take(self.keys);
        let keys = rows.map(|row| Ok(row?.key)).collect::<Result<Vec<_>>>()?;
        drop(snapshot);
        for (place, value) in self.updates() {
            table.put(&keys[place], value)?;
        }
        victim::await_kill(&())
    }

    fn start_and_kill(&self) -> Result<()> {
        let numbers = [self.cache_bytes as u64, self.keys as u64, self.seed];
        victim::start_and_kill("victim", &self.dir, &numbers.map(|n| n.to_string()))
    }

    fn recover(&self) -> Result<Sample> {
        let start = Instant::now();
        let (db, table) = self.open()?;
        let elapsed = start.elapsed();

        let replayed_bytes = db.recovery().map_or(0, |recovery| recovery.replayed_bytes);
        let updated_bytes = (UPDATES_A_KEY * self.keys * VALUE_BYTES) as u64;
        ensure!(replayed_bytes >= updated_bytes, "a checkpoint left fewer updates to replay");
        let mut expected = vec![[0; VALUE_BYTES]; self.keys];
        self.updates().for_each(|(place, value)| expected[place] = value);
        let snapshot = db.snapshot();
        let mut rows = snapshot.range(&table, ..);
        for value in expected {
            let row = rows.next_ref().context("wrong answers: rows were lost")??;
            ensure!(row.value() == value, "wrong answers: an update was lost");
        }
        drop(rows);
        drop(snapshot);
        db.close()?;
        files::settle(&self.dir)?;
        Ok(Sample::plain(elapsed.as_secs_f64()))
    }

    fn open(&self) -> Result<(Database, Table)> {
        let options = Options::new().cache_bytes(self.cache_bytes).durability(Durability::Written);
        let db = options.open(&self.dir)?;
        let table = db.open_table(TABLE)?;
        Ok((db, table))
    }

    /// The place of a key in key order, and its new value.
    fn updates(&self) -> impl Iterator<Item = (usize, Value)> {
        let mut rng = Rng::with_seed(self.seed);
        let mut places = Vec::from_iter(0..self.keys).repeat(UPDATES_A_KEY);
        rng.shuffle(&mut places);
        places.into_iter().map(move |place| (place, Record::random(0, &mut rng).value))
    }
}
