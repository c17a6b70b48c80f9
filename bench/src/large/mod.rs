//! The `large` suite: more data than the cache holds, and larger values. It runs on the stores of
//! the `kv` suite.

mod cold;
mod engines;
mod process;
mod readers;
mod recover;
#[cfg(feature = "rocksdb")]
mod rocksdb;
mod values;

use anyhow::Result;

use crate::args::Args;
use crate::results::{Results, Sample};
pub use recover::ColdVictim;

const COLD_INSERT: &str = "cold-insert";
const COLD_WRITTEN: &str = "cold-insert-written";
const COLD_UPDATE: &str = "cold-update";
const COLD_GET: &str = "cold-get";
const COLD_RECOVER: &str = "cold-recover-seconds";
const COLD_RESIDENT: &str = "cold-resident-bytes";
const FOLLOWED_UPDATE: &str = "cold-update-beside-reader";
const WRITER_GET: &str = "cached-get";
const READER_GET: &str = "cached-get-in-reader";
const LOAD_1K: &str = "load-1k";
const LOAD_4K: &str = "load-4k";
const LOAD_100K: &str = "load-100k";
const GET_4K: &str = "get-4k";
const BYTES_4K: &str = "bytes-4k";

const COLD: &[&str] =
    &[COLD_INSERT, COLD_WRITTEN, COLD_UPDATE, COLD_GET, COLD_RECOVER, COLD_RESIDENT];
const READERS: &[&str] = &[FOLLOWED_UPDATE, WRITER_GET, READER_GET];
const VALUES: &[&str] = &[LOAD_1K, LOAD_4K, LOAD_100K, GET_4K, BYTES_4K];

/// The workloads in which less is better.
pub const COSTS: &[&str] = &[COLD_WRITTEN, COLD_RECOVER, COLD_RESIDENT, BYTES_4K];

const SEED: u64 = 0x6c_6172_6765;

pub fn run(args: &Args) -> Result<Results> {
    let results = args.begin([COLD, READERS, VALUES].concat(), engines::NAMES.to_vec())?;
    let mut suite = Suite { args, results };
    if args.wants_any(COLD) || args.wants_any(READERS) {
        cold::run(&mut suite)?;
    }
    values::run::<1000>(&mut suite, LOAD_1K)?;
    values::run::<4200>(&mut suite, LOAD_4K)?;
    values::run::<100_000>(&mut suite, LOAD_100K)?;
    Ok(suite.results)
}

struct Suite<'a> {
    args: &'a Args,
    results: Results,
}

impl Suite<'_> {
    /// Drops the sample of a workload that ran only to prepare for another.
    fn record(&mut self, workload: &'static str, engine: &'static str, sample: Sample) {
        if self.args.wants_workload(workload) && self.args.wants_engine(engine) {
            self.results.record(workload, engine, sample);
        }
    }
}
