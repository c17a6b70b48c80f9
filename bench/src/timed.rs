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
    /// `None` once there is nothing left to do.
    fn step(&mut self) -> Result<Option<Step>>;
}

impl<F: FnMut() -> Result<Option<Step>> + Send> Worker for F {
    fn step(&mut self) -> Result<Option<Step>> {
        self()
    }
}

/// Steps each worker on a thread of its own for `duration`, after a lead-in, and gives them back.
pub fn repeat<W: Worker>(workers: Vec<W>, duration: Duration) -> Result<(Sample, Vec<W>)> {
    let alone = workers.len() == 1;
    race(workers, |worker, start| {
        let start = start + duration / LEAD_IN_DIVISOR;
        step_until(worker, Some(start))?;
        // Threads stop together. A lone one gets its full time, however long a scan overran.
        step_until(worker, Some(if alone { Instant::now() } else { start } + duration))
    })
}

/// The same with no lead-in.
pub fn repeat_at_once<W: Worker>(workers: Vec<W>, duration: Duration) -> Result<(Sample, Vec<W>)> {
    race(workers, |worker, start| step_until(worker, Some(start + duration)))
}

/// Steps each worker on a thread of its own until it has nothing left to do.
pub fn to_the_end(workers: Vec<impl Worker>) -> Result<Sample> {
    Ok(race(workers, |worker, _| step_until(worker, None))?.0)
}

/// Times work of a fixed size on this thread, which is not pinned, so the work may start others.
pub fn once(operations: usize, work: impl FnOnce() -> Result<()>) -> Result<Sample> {
    once_counted(|| work().map(|()| operations))
}

/// The same for work that says how many operations it got through.
pub fn once_counted(work: impl FnOnce() -> Result<usize>) -> Result<Sample> {
    let start = Instant::now();
    let operations = work()?;
    Ok(Sample::plain(operations as f64 / start.elapsed().as_secs_f64()))
}

/// Starts the workers together, and tells each when that was.
fn race<W: Worker>(
    workers: Vec<W>,
    run: impl Fn(&mut W, Instant) -> Result<Tally> + Sync,
) -> Result<(Sample, Vec<W>)> {
    let (barrier, start) = (Barrier::new(workers.len()), OnceLock::new());
    // Workers move to their threads' stacks: side by side in a vector they would share cache lines.
    let (tallies, workers): (Vec<_>, _) = on_pinned_threads(workers, |mut worker| {
        barrier.wait();
        Ok((run(&mut worker, *start.get_or_init(Instant::now))?, worker))
    })?
    .into_iter()
    .unzip();
    Ok((summarise(&tallies)?, workers))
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

    fn add(&mut self, step: Step) {
        let now = Instant::now();
        if step.commit {
            self.commit_ns.saturating_record((now - self.end).as_nanos() as u64);
        }
        self.operations += step.operations;
        self.end = now;
    }
}

/// Takes one step at least, so that a stall in the lead-in cannot give a rate of zero.
fn step_until(worker: &mut impl Worker, deadline: Option<Instant>) -> Result<Tally> {
    let mut tally = Tally::start()?;
    while let Some(step) = worker.step()? {
        tally.add(step);
        if deadline.is_some_and(|deadline| deadline <= tally.end) {
            break;
        }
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
