//! Runs work on pinned threads, against the clock.
//!
//! Only threads started here are pinned. A new thread inherits its parent's affinity, so an engine
//! opened on a pinned thread would have all its background work confined to that core.

use std::panic::resume_unwind;
use std::sync::{Barrier, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use hdrhistogram::Histogram;

use crate::results::{Latency, Sample};

/// The untimed lead-in is the timed part's length divided by this.
const LEAD_IN_DIVISOR: u32 = 10;

/// What one call of a worker did.
pub struct Step {
    pub operations: usize,
    /// Whether the step was one commit, and so counts towards the latency percentiles.
    pub commit: bool,
}

/// One thread's part of a workload.
pub trait Worker: Send {
    fn step(&mut self) -> Result<Step>;
}

/// Steps each worker on a thread of its own for `duration`, after a lead-in, and gives them back.
pub fn repeat<W: Worker>(workers: Vec<W>, duration: Duration) -> Result<(Sample, Vec<W>)> {
    let (barrier, start) = (Barrier::new(workers.len()), OnceLock::new());
    let alone = workers.len() == 1;
    // Workers move to their threads' stacks: side by side in a vector they would share cache lines.
    let (tallies, workers): (Vec<_>, _) = on_pinned_threads(workers, |mut worker| {
        barrier.wait();
        let start = *start.get_or_init(|| Instant::now() + duration / LEAD_IN_DIVISOR);
        step_until(&mut worker, start)?;
        // Threads stop together. A lone one gets its full time, however long a scan overran.
        let end = if alone { Instant::now() } else { start } + duration;
        Ok((step_until(&mut worker, end)?, worker))
    })?
    .into_iter()
    .unzip();
    Ok((summarise(&tallies)?, workers))
}

/// Times work of a fixed size on one pinned thread.
pub fn once(operations: usize, work: impl FnOnce() -> Result<()> + Send) -> Result<Sample> {
    let elapsed = on_pinned_threads(vec![work], |work| {
        let start = Instant::now();
        work()?;
        Ok(start.elapsed())
    })?;
    Ok(Sample::plain(operations as f64 / elapsed[0].as_secs_f64()))
}

/// Takes exactly `steps` steps on one pinned thread, with no lead-in.
pub fn count(worker: impl Worker, steps: usize) -> Result<Sample> {
    summarise(&on_pinned_threads(vec![worker], |mut worker| {
        let mut tally = Tally::start()?;
        (0..steps).try_for_each(|_| tally.step(&mut worker))?;
        Ok(tally)
    })?)
}

struct Tally {
    start: Instant,
    end: Instant,
    operations: usize,
    commit_ns: Histogram<u64>,
}

impl Tally {
    fn start() -> Result<Self> {
        let commit_ns = Histogram::new_with_max(Duration::from_secs(3600).as_nanos() as u64, 3)?;
        let start = Instant::now();
        Ok(Self { start, end: start, operations: 0, commit_ns })
    }

    fn step(&mut self, worker: &mut impl Worker) -> Result<()> {
        let step = worker.step()?;
        let now = Instant::now();
        if step.commit {
            self.commit_ns.saturating_record((now - self.end).as_nanos() as u64);
        }
        self.operations += step.operations;
        self.end = now;
        Ok(())
    }
}

fn step_until(worker: &mut impl Worker, deadline: Instant) -> Result<Tally> {
    let mut tally = Tally::start()?;
    while tally.end < deadline {
        tally.step(worker)?;
    }
    Ok(tally)
}

/// The rate from the first thread's start to the last one's end.
fn summarise(tallies: &[Tally]) -> Result<Sample> {
    let Tally { mut start, mut end, .. } = tallies[0];
    let mut commit_ns = Histogram::<u64>::new_from(&tallies[0].commit_ns);
    let mut operations = 0;
    for tally in tallies {
        (start, end) = (start.min(tally.start), end.max(tally.end));
        operations += tally.operations;
        commit_ns.add(&tally.commit_ns)?;
    }
    let at_us = |quantile| commit_ns.value_at_quantile(quantile) as f64 / 1e3;
    Ok(Sample {
        value: operations as f64 / (end - start).as_secs_f64(),
        latency: (!commit_ns.is_empty())
            .then(|| Latency { p50_us: at_us(0.5), p999_us: at_us(0.999) }),
    })
}

/// Runs `work` on each input at once, on threads pinned round robin where the system allows it.
fn on_pinned_threads<I: Send, O: Send>(
    inputs: Vec<I>,
    work: impl Fn(I) -> Result<O> + Sync,
) -> Result<Vec<O>> {
    let mut cores = core_affinity::get_core_ids().unwrap_or_default().into_iter().cycle();
    thread::scope(|scope| {
        let spawn = |input| {
            let (core, work) = (cores.next(), &work);
            scope.spawn(move || {
                if let Some(core) = core {
                    core_affinity::set_for_current(core);
                }
                work(input)
            })
        };
        let threads: Vec<_> = inputs.into_iter().map(spawn).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|p| resume_unwind(p)))
            .collect()
    })
}
