//! The seeded operations of one thread.

use anyhow::Result;
use fastrand::Rng;

use super::record::key;
use super::workload::{Kind, Workload};
use super::{Digest, Key, Record, Store, Transfer};
use crate::timed::Step;

pub const GETS_A_SNAPSHOT: usize = 1000;
const RANGES_A_SNAPSHOT: usize = 100;
pub const RANGE_ROWS: usize = 50;

/// One call of a [`Store`].
pub enum Op<'a> {
    Get(Key),
    GetMany(&'a [Key]),
    Ranges(&'a [Key]),
    Scan { rows: usize },
    Update(&'a [Record]),
    Transfer(Transfer),
}

impl Op<'_> {
    pub fn run(&self, store: &dyn Store, digest: &mut Digest) -> Result<Step> {
        let (outcome, operations) = match self {
            Op::Get(key) => (store.get(key, digest), 1),
            Op::GetMany(keys) => (store.get_many(keys, digest), keys.len()),
            Op::Ranges(starts) => (store.ranges(starts, RANGE_ROWS, digest), starts.len()),
            Op::Scan { rows } => (store.scan(digest), *rows),
            Op::Update(records) => (store.update(records), records.len()),
            Op::Transfer(transfer) => (store.transfer(transfer), 1),
        };
        outcome
            .map(|()| Step { operations, commit: matches!(self, Op::Update(_) | Op::Transfer(_)) })
    }
}

/// An endless sequence of operations, the same for every engine.
pub struct Script {
    workload: Workload,
    thread: u32,
    records: u32,
    rng: Rng,
    keys: Vec<Key>,
    updates: Vec<Record>,
}

impl Script {
    pub fn new(workload: Workload, thread: u32, records: u32) -> Self {
        // Each workload has its own seed, or it would write the values that the last one left.
        let mix = |seed: u64, byte: u8| Rng::with_seed(seed ^ u64::from(byte)).u64(..);
        let rng = Rng::with_seed(workload.name.bytes().fold(u64::from(thread) << 32, mix));
        Self { workload, thread, records, rng, keys: Vec::new(), updates: Vec::new() }
    }

    pub fn next_op(&mut self) -> Op<'_> {
        match self.workload.kind {
            Kind::Gets => Op::GetMany(self.any_keys(GETS_A_SNAPSHOT)),
            Kind::Ranges => Op::Ranges(self.any_keys(RANGES_A_SNAPSHOT)),
            Kind::Scan => Op::Scan { rows: self.records as usize },
            Kind::Updates(count) => Op::Update(self.own_updates(count)),
            Kind::Mixed if self.rng.bool() => Op::Get(key(self.own_number())),
            Kind::Mixed => Op::Update(self.own_updates(1)),
            Kind::Transfers => Op::Transfer(self.any_transfer()),
        }
    }

    fn any_keys(&mut self, count: usize) -> &[Key] {
        self.keys.clear();
        self.keys.extend((0..count).map(|_| key(self.rng.u32(..self.records))));
        &self.keys
    }

    /// A record that no other thread writes, so that its value never depends on a race. Keys are
    /// random, so the threads still meet on every page.
    fn own_number(&mut self) -> u32 {
        let threads = self.workload.threads;
        self.rng.u32(..self.records / threads) * threads + self.thread
    }

    fn own_updates(&mut self, count: usize) -> &[Record] {
        self.updates.clear();
        for _ in 0..count {
            let number = self.own_number();
            self.updates.push(Record::random(number, &mut self.rng));
        }
        &self.updates
    }

    fn any_transfer(&mut self) -> Transfer {
        let from = self.rng.u32(..self.records);
        let other = self.rng.u32(..self.records - 1);
        let to = other + u32::from(other >= from);
        Transfer { from: key(from), to: key(to), amount: self.rng.u64(1..) }
    }
}
