//! Gets from a typed table, and from the same table as bytes. Only buddydb takes part.

use std::time::Duration;

use anyhow::{Result, ensure};
use buddydb::{Options, Snapshot, TypedTable};
use fastrand::Rng;

use crate::args::Args;
use crate::results::{Results, SUBJECT};
use crate::timed::{self, Step};

pub const GET_BYTES: &str = "get-bytes";
pub const GET_TYPED: &str = "get-typed";

const DURATION: Duration = Duration::from_millis(500);

/// So few that they stay in the processor's caches, where any cost of the types shows most.
const ROWS: u64 = 10_000;
const GETS_A_STEP: usize = 1000;

type Table = TypedTable<u64, [u8; 64]>;
type Get = fn(&Snapshot, &Table, u64, &mut Vec<u8>) -> buddydb::Result<Option<u8>>;

const GETS: &[(&str, Get)] = &[
    (GET_BYTES, |now, table, key, value| {
        Ok(now.get_into(table.raw(), key.to_be_bytes(), value)?.then(|| value[63]))
    }),
    (GET_TYPED, |now, table, key, _| Ok(now.with(table).get(key)?.map(|value| value[63]))),
];

pub fn run(args: &Args, results: &mut Results) -> Result<()> {
    let db = Options::new().in_memory()?;
    let table: Table = db.create_typed_table("records")?;
    db.write(|tx| (0..ROWS).try_for_each(|key| tx.with_mut(&table).put(key, [key as u8; 64])))?;
    let now = db.snapshot();
    for (workload, get) in args.turns(GETS).filter(|(workload, _)| args.wants_workload(workload)) {
        let (mut rng, mut value) = (Rng::with_seed(1), Vec::new());
        let step = || {
            for key in (0..GETS_A_STEP).map(|_| rng.u64(..ROWS)) {
                ensure!(get(&now, &table, key, &mut value)? == Some(key as u8), "a wrong answer");
            }
            Ok(Some(Step { operations: GETS_A_STEP, commit: false }))
        };
        results.record(workload, SUBJECT, timed::repeat(vec![step], args.duration_or(DURATION))?.0);
    }
    Ok(())
}
