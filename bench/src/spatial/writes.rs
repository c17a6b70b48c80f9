//! The workloads that change a store.

use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;

use super::data::{Clusters, Point};
use super::{Store, model};
use crate::results::Sample;
use crate::timed::{self, Step, Worker};

pub const RECORDS_A_COMMIT: usize = 10_000;
const MOVERS: usize = 2;

pub fn insert(store: &mut dyn Store, points: &[Point]) -> Result<Sample> {
    let mut commits = points.chunks(RECORDS_A_COMMIT);
    timed::to_the_end(vec![move || {
        let Some(points) = commits.next() else { return Ok(None) };
        store.insert(points)?;
        Ok(Some(Step { operations: points.len(), commit: true }))
    }])
}

/// Moves the stored `points` about, and then reads all of them back.
pub fn relocate(
    store: &mut dyn Store,
    points: &[Point],
    clusters: &Clusters,
    duration: Duration,
) -> Result<Sample> {
    store.prepare_moves()?;
    let store = &*store;
    let moves = |thread| Moves {
        clusters,
        points: points.len(),
        thread,
        rng: Rng::with_seed(thread as u64),
    };
    let movers = (0..MOVERS).map(|thread| Mover { store, moves: moves(thread), steps: 0 });
    let (sample, movers) = timed::repeat(movers.collect(), duration)?;

    let mut points = points.to_vec();
    for (thread, mover) in movers.iter().enumerate() {
        let mut moves = moves(thread);
        for point in (0..mover.steps).map(|_| moves.next_move()) {
            points[point.key as usize - 1] = point;
        }
    }
    let everything = model::everything(&points);
    everything
        .check(|all, digest| store.windows(all, digest))
        .context("reading back every point")?;
    Ok(sample)
}

/// One thread's moves, each of a key that no other thread has, to anywhere.
struct Moves<'a> {
    clusters: &'a Clusters,
    points: usize,
    thread: usize,
    rng: Rng,
}

impl Moves<'_> {
    fn next_move(&mut self) -> Point {
        let number = self.rng.usize(..self.points / MOVERS) * MOVERS + self.thread;
        Point { key: number as u64 + 1, at: self.clusters.sample(&mut self.rng) }
    }
}

struct Mover<'a> {
    store: &'a dyn Store,
    moves: Moves<'a>,
    steps: u64,
}

impl Worker for Mover<'_> {
    fn step(&mut self) -> Result<Option<Step>> {
        self.steps += 1;
        self.store.relocate(self.moves.next_move())?;
        Ok(Some(Step { operations: 1, commit: true }))
    }
}
