//! The suite's workloads.

use std::time::Duration;

use super::Durability::{self, Synced, Written};
use super::RECOVER;

pub const LOAD: &str = "load";
pub const BYTES: &str = "bytes";

pub const READS: &[Workload] = &[
    read("get-1", 1, Kind::Gets),
    read("get-2", 2, Kind::Gets),
    read("range", 1, Kind::Ranges),
    read("scan", 1, Kind::Scan),
];

pub const SMALL_CACHE_READ: Workload = read("get-small-cache", 2, Kind::Gets);
pub const SMALL_CACHE_BYTES: usize = 16 << 20;

pub const SYNCED_1: Workload = write("synced-1", 1, Synced, Kind::Updates(1));

pub const WRITES: &[Workload] = &[
    SYNCED_1,
    write("synced-16", 16, Synced, Kind::Updates(1)),
    write("batch", 2, Synced, Kind::Updates(100)),
    write("unsynced-1", 1, Written, Kind::Updates(1)),
    write("unsynced-2", 2, Written, Kind::Updates(1)),
    write("mixed", 2, Written, Kind::Mixed),
    write("transfer", 2, Written, Kind::Transfers),
];

/// A workload that is bounded by time.
#[derive(Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub threads: u32,
    pub kind: Kind,
    /// None if it only reads.
    pub durability: Option<Durability>,
    pub duration: Duration,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Gets,
    Ranges,
    Scan,
    /// This many a commit.
    Updates(usize),
    Mixed,
    Transfers,
}

pub fn names() -> Vec<&'static str> {
    let timed = READS.iter().chain([&SMALL_CACHE_READ]).chain(WRITES);
    [LOAD, BYTES].into_iter().chain(timed.map(|workload| workload.name)).chain([RECOVER]).collect()
}

const fn read(name: &'static str, threads: u32, kind: Kind) -> Workload {
    Workload { name, threads, kind, durability: None, duration: Duration::from_millis(500) }
}

const fn write(name: &'static str, threads: u32, durability: Durability, kind: Kind) -> Workload {
    let duration = Duration::from_millis(1500);
    Workload { name, threads, kind, durability: Some(durability), duration }
}
