//! Times one workload on an open store, then replays it on the model to check the answers.

use anyhow::{Context, Result};

use super::model::Model;
use super::script::{Op, Script};
use super::workload::Workload;
use super::{Digest, Key, Store, ensure_same};
use crate::results::Sample;
use crate::timed::{self, Step, Worker};

/// How many of a workload's writes are read back at once, over all its threads. Reading them all
/// would give background work a long pause to catch up in; the scan after reopening covers the rest.
const READ_BACK_KEYS: usize = 4000;

/// Leaves the workload's writes in the model too.
pub fn measure(store: &mut dyn Store, workload: Workload, model: &mut Model) -> Result<Sample> {
    if let Some(durability) = workload.durability {
        store.prepare_writes(durability, workload.threads)?;
    }
    let store = &*store;
    let players = Player::all(store, workload, model.rows().len().try_into()?, u64::MAX);
    let (sample, players) = timed::repeat(players, workload.duration)?;
    let latest = replay(workload, &Player::progress(&players), model)?;
    model.check(store, &Op::GetMany(&latest)).context("reading back the latest writes")?;
    Ok(sample)
}

/// Takes each thread's steps on the model, and fails unless the answers were the same. Returns the
/// keys that were written last.
pub fn replay(workload: Workload, threads: &[Progress], model: &mut Model) -> Result<Vec<Key>> {
    let records = model.rows().len().try_into()?;
    // Threads write their own records or commute, so they can be replayed one after another.
    let mut latest = Vec::new();
    for (progress, thread) in threads.iter().zip(0..) {
        let mut script = Script::new(workload, thread, records);
        let (mut expected, mut written) = (Digest::default(), vec![]);
        for _ in 0..progress.steps {
            let op = script.next_op();
            model.answer(&op, &mut expected);
            model.change(&op, &mut written)?;
        }
        ensure_same(progress.digest, expected)?;
        latest.extend(written.iter().rev().take(READ_BACK_KEYS / threads.len()));
    }
    Ok(latest)
}

/// How far a thread got along its script, and what it read on the way.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub steps: u64,
    pub digest: Digest,
}

/// One thread's script, played on a store.
pub struct Player<'a> {
    store: &'a dyn Store,
    script: Script,
    max_steps: u64,
    pub progress: Progress,
}

impl<'a> Player<'a> {
    /// One for each of the workload's threads, on a table of so many records.
    pub fn all(
        store: &'a dyn Store,
        workload: Workload,
        records: u32,
        max_steps: u64,
    ) -> Vec<Self> {
        let player = |thread| Self {
            store,
            script: Script::new(workload, thread, records),
            max_steps,
            progress: Progress::default(),
        };
        (0..workload.threads).map(player).collect()
    }

    pub fn progress(players: &[Self]) -> Vec<Progress> {
        players.iter().map(|player| player.progress).collect()
    }
}

impl Worker for Player<'_> {
    fn step(&mut self) -> Result<Option<Step>> {
        if self.progress.steps == self.max_steps {
            return Ok(None);
        }
        self.progress.steps += 1;
        self.script.next_op().run(self.store, &mut self.progress.digest).map(Some)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use fastrand::Rng;

    use super::super::workload::WRITES;
    use super::super::{Durability, Record, Transfer};
    use super::*;

    /// Acknowledges every write and keeps none.
    struct Forgetful(Model);

    impl Store for Forgetful {
        fn prepare_writes(&mut self, _: Durability, _: u32) -> Result<()> {
            Ok(())
        }
        fn get_many(&self, keys: &[Key], digest: &mut Digest) -> Result<()> {
            self.0.answer(&Op::GetMany(keys), digest);
            Ok(())
        }
        fn ranges(&self, _: &[Key], _: usize, _: &mut Digest) -> Result<()> {
            unreachable!()
        }
        fn scan(&self, _: &mut Digest) -> Result<()> {
            unreachable!()
        }
        fn update(&self, _: &[Record]) -> Result<()> {
            Ok(())
        }
        fn transfer(&self, _: &Transfer) -> Result<()> {
            Ok(())
        }
        fn close(self: Box<Self>) -> Result<()> {
            Ok(())
        }
    }

    #[test]
    fn engine_that_loses_writes_fails_every_write_workload() {
        let mut rng = Rng::with_seed(1);
        let model = Model::new(&Vec::from_iter((0..1000).map(|n| Record::random(n, &mut rng))));
        for workload in WRITES {
            let workload = Workload { duration: Duration::from_millis(50), ..*workload };
            let outcome = measure(&mut Forgetful(model.clone()), workload, &mut model.clone());
            let error = outcome.err().expect(workload.name);
            assert!(format!("{error:#}").contains("wrong answers"), "{error:#}");
        }
    }
}
