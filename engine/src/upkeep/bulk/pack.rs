//! Building a spatial index with full leaves, by cutting space into parts with equal numbers of
//! records (Lee's partition method).
//!
//! A partition is cut across its longest axis into a few slabs, each with the records of a whole
//! number of leaves, until the leaves fit under one index node; then it is halved down to single
//! leaves. Slabs are independent, so threads share them out.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::sync::Arc;

use buddydb_access::{EmptyLeaf, Record, Tree, Write};
use buddydb_sync::{self as sync, Condvar, JoinHandle, Mutex};

use super::builder::{BUILD_STAMP, TableBuilder, journal};
use super::partition::Partition;
use crate::config::Config;
use crate::error::StorageResult;
use crate::lifecycle::Engine;
use crate::{Error, Result};

/// More slabs at once make a shallower nest of holes; fewer follow clusters better.
const MAX_SLABS: usize = 8;

/// Below this many records, other threads cost more than they give.
const PARALLEL_RECORDS: usize = 20_000;

type Job = (EmptyLeaf, Partition);

/// The most that one thread's partition takes in memory. It needs as much again to divide it.
pub(super) fn memory_bytes(config: &Config) -> usize {
    config.spill_bytes() / threads(config)
}

fn threads(config: &Config) -> usize {
    if config.background_threads { sync::cores() } else { 1 }
}

/// This thread joins in once it has done `meanwhile`.
pub(super) fn pack(
    engine: &Arc<Engine>,
    tree: Tree,
    places: Partition,
    meanwhile: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let workers = if places.count < PARALLEL_RECORDS { 0 } else { threads(&engine.config) - 1 };
    let jobs = vec![(EmptyLeaf::root(tree, places.axes), places)];
    let packer = Arc::new(Packer {
        engine: Arc::clone(engine),
        tree,
        queue: Mutex::new(JobQueue { jobs, busy: 1, failure: None }),
        changed: Condvar::new(),
    });
    let spawn_worker = |_| {
        let packer = Arc::clone(&packer);
        // With fewer threads it only takes longer.
        sync::spawn("buddydb pack", move || packer.work()).ok()
    };
    let workers = Helpers((0..workers).filter_map(spawn_worker).collect());
    packer.run_job(|| meanwhile().map(|()| Vec::new()));
    packer.work();
    drop(workers);
    packer.queue.lock().failure.take().map_or(Ok(()), Err)
}

/// Joins its threads even in a panic, after which the tree that they work in is freed.
struct Helpers(Vec<JoinHandle<()>>);

impl Drop for Helpers {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|worker| drop(worker.join()));
    }
}

struct Packer {
    engine: Arc<Engine>,
    tree: Tree,
    queue: Mutex<JobQueue>,
    changed: Condvar,
}

struct JobQueue {
    /// Taken from the end, so that a partition in memory is finished before another is loaded.
    jobs: Vec<Job>,
    busy: usize,
    failure: Option<Error>,
}

/// Hands in what came of a job, even if that was a panic.
struct RunningJob<'p> {
    packer: &'p Packer,
    outcome: Result<Vec<Job>>,
}

impl Drop for RunningJob<'_> {
    fn drop(&mut self) {
        let mut queue = self.packer.queue.lock();
        queue.busy -= 1;
        match std::mem::replace(&mut self.outcome, Ok(Vec::new())) {
            Ok(jobs) => queue.jobs.extend(jobs.into_iter().rev()),
            Err(error) => queue.failure = queue.failure.take().or(Some(error)),
        }
        self.packer.changed.notify_all();
    }
}

impl Packer {
    fn work(&self) {
        while let Some((leaf, partition)) = self.take_job() {
            self.run_job(|| self.engine.build_step(|| self.divide(leaf, partition)));
        }
    }

    /// Does a job that is counted as busy.
    fn run_job(&self, job: impl FnOnce() -> Result<Vec<Job>>) {
        let mut running = RunningJob {
            packer: self,
            outcome: Err(Error::Limit("a bug interrupted a bulk load")),
        };
        running.outcome = job();
    }

    fn take_job(&self) -> Option<Job> {
        let mut queue = self.queue.lock();
        while queue.jobs.is_empty() && queue.busy > 0 {
            self.changed.wait(&mut queue);
        }
        let job = queue.jobs.pop().filter(|_| queue.failure.is_none())?;
        queue.busy += 1;
        Some(job)
    }

    /// Stores the partition in its leaf, or else cuts both into slabs.
    fn divide(&self, mut leaf: EmptyLeaf, partition: Partition) -> StorageResult<Vec<Job>> {
        let store = self.engine.store();
        let partition = partition.loaded(memory_bytes(&self.engine.config))?;
        let leaves = leaf.leaves_for(&store.forest, partition.count, partition.key_bytes);
        if let Some(keys) = partition.in_memory().filter(|_| leaves <= 1) {
            partition.prefetch_row_keys();
            if leaf.fill(&store.forest, keys, BUILD_STAMP)? {
                return Ok(Vec::new());
            }
        }

        let (axis, mut cuts) = choose_cuts(&partition, leaves.max(2), leaf.fan_out(&store.forest));
        let mut slab_leaves = vec![leaf];
        while let Some(&at) = cuts.get(slab_leaves.len() - 1)
            && let Some(rest) = slab_leaves
                .last_mut()
                .map_or(Ok(None), |last| last.split_off(&store.forest, axis, at))?
        {
            slab_leaves.push(rest);
        }
        cuts.truncate(slab_leaves.len() - 1);
        if cuts.is_empty() {
            return self.insert_one_by_one(partition).map(|()| Vec::new());
        }

        let slabs = partition.divide(axis, &cuts, store.log().directory())?;
        Ok(slab_leaves.into_iter().zip(slabs).collect())
    }

    /// For records that no cut parts, as when they share one point: ordinary splits can.
    fn insert_one_by_one(&self, partition: Partition) -> StorageResult<()> {
        let mut batch: Vec<Vec<u8>> = Vec::new();
        let insert = |batch: &mut Vec<Vec<u8>>| {
            let record = Some(Record::bare(BUILD_STAMP, false));
            let writes: Vec<_> =
                batch.iter().map(|key| Write { key, record, only_over: None }).collect();
            self.engine.store().forest.write(self.tree, &writes, &mut journal())?;
            batch.clear();
            Ok(())
        };
        partition.drain(|key| {
            batch.push(key.to_vec());
            if batch.len() == TableBuilder::BATCH_ROWS { insert(&mut batch) } else { Ok(()) }
        })?;
        insert(&mut batch)
    }
}

/// An axis, and ascending cuts across it that each have records on both sides.
fn choose_cuts(partition: &Partition, leaves: usize, fan_out: usize) -> (usize, Vec<f64>) {
    let extent = partition.extent();
    // Halved, so that it is finite even from `f64::MIN` to `f64::MAX`; and never 0 where there is room for a cut.
    let width = |axis: usize| match extent[axis] {
        (least, greatest) if least < greatest => {
            (greatest / 2.0 - least / 2.0).max(f64::from_bits(1))
        }
        _ => 0.0,
    };
    let axis = (0..extent.len()).max_by(|a, b| width(*a).total_cmp(&width(*b))).unwrap_or(0);
    if width(axis) == 0.0 {
        return (axis, Vec::new());
    }

    // The leaves of one parent are made by halving, which follows the data best.
    let slabs = if 2 * leaves > 3 * fan_out {
        let widths = (0..extent.len()).map(width);
        slabs_for_cubes(width(axis), widths, leaves.div_ceil(fan_out)).min(leaves)
    } else {
        2
    };

    let mut centres: Vec<f64> = partition.centres(axis).collect();
    let ranks: Vec<usize> = (1..slabs)
        .map(|slab| {
            (centres.len() as u128 * (leaves * slab / slabs) as u128 / leaves as u128) as usize
        })
        .collect();
    let (mut cuts, (least, _)) = (Vec::new(), extent[axis]);
    cut_at_ranks(&mut centres, 0, &ranks, &mut cuts);
    cuts.retain(|at| least < *at);
    cuts.dedup();
    if cuts.is_empty() {
        // Most records share the least value: part them from the rest.
        cuts.push(least.next_up());
    }
    (axis, cuts)
}

/// How many slabs across `width` would lead to `parts` cubes, if the records were spread evenly.
fn slabs_for_cubes(width: f64, widths: impl Iterator<Item = f64>, parts: usize) -> usize {
    let log_widths: Vec<f64> = widths.filter(|width| *width > 0.0).map(f64::ln).collect();
    let log_side = (log_widths.iter().sum::<f64>() - (parts as f64).ln()) / log_widths.len() as f64;
    let across = (width.ln() - log_side).exp();
    let slabs = if across > MAX_SLABS as f64 { across.sqrt() } else { across };
    (slabs.round() as usize).clamp(2, MAX_SLABS)
}

/// Adds, in order, a cut just below the centre of each rank. `centres` begins at rank `first`.
fn cut_at_ranks(centres: &mut [f64], first: usize, ranks: &[usize], cuts: &mut Vec<f64>) {
    let (lower, upper) = ranks.split_at(ranks.len() / 2);
    let Some((&rank, upper)) = upper.split_first() else { return };
    // Centres are finite, and this is quicker than `f64::total_cmp` and `f64::max`.
    let order = |a: &f64, b: &f64| {
        if a < b {
            Less
        } else if a > b {
            Greater
        } else {
            Equal
        }
    };
    let at = *centres.select_nth_unstable_by(rank - first, order).1;
    let (below, above) = centres.split_at_mut(rank - first);
    let before = below.iter().copied().reduce(|a, b| if a < b { b } else { a });
    let before = before.filter(|before| *before < at);
    cut_at_ranks(below, first, &lower[..lower.partition_point(|other| *other < rank)], cuts);
    cuts.push(before.map_or(at, |before| EmptyLeaf::cut_between(before, at)));
    cut_at_ranks(above, rank, upper, cuts);
}
