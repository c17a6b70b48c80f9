//! Times the workloads on an open store, and checks its answers.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::clock::Clock;
use super::fleet::Fleet;
use super::{Report, Sighting, Store, Window};
use crate::geometry::Digest;
use crate::queries::{self, Batch};
use crate::results::Sample;
use crate::timed::{self, Step, Worker};

/// A store, and how far the reports have got in it.
pub struct Session<'a> {
    pub store: &'a dyn Store,
    pub fleet: &'a Fleet,
    pub clock: Clock,
}

/// Positions may differ in their last bits, so they are left to [`Fleet::check`].
pub fn show(found: impl IntoIterator<Item = Sighting>, digest: &mut Digest) {
    found.into_iter().for_each(|sighting| digest.hit(std::hint::black_box(sighting).key, []));
}

impl Session<'_> {
    /// Makes the reports up to `end`.
    pub fn update(&self, threads: usize, end: u64) -> Result<Sample> {
        let reporter = |_| {
            let mut reports = Vec::new();
            move || {
                let numbers = self.commit(end, &mut reports)?;
                Ok(numbers.map(|_| Step { operations: reports.len(), commit: true }))
            }
        };
        timed::to_the_end((0..threads).map(reporter).collect())
    }

    pub fn predict(&self, batches: &[Batch<Window>], duration: Duration) -> Result<Sample> {
        let mut found = Vec::new();
        queries::measure(batches, duration, |windows, digest| {
            for window in windows {
                self.store.predict(window, &mut found)?;
                show(found.drain(..), digest);
            }
            Ok(())
        })
    }

    /// Has no lead-in, whose last steps would eat into the time of a crowd of threads.
    pub fn mixed(&self, threads: usize, duration: Duration) -> Result<Sample> {
        let first = self.clock.begun();
        let mixer =
            |_| Mixer { session: self, first, reports: vec![], found: vec![], kept: vec![] };
        let (sample, mixers) = timed::repeat_at_once((0..threads).map(mixer).collect(), duration)?;
        for (window, found, racing) in mixers.into_iter().flat_map(|mixer| mixer.kept) {
            self.fleet.check(&window, &found, racing)?;
        }
        Ok(sample)
    }

    pub fn check_every_object(&self) -> Result<()> {
        let (made, mut found) = (self.clock.settled(), Vec::new());
        let everything = self.fleet.everything(made);
        self.store.predict(&everything, &mut found)?;
        self.fleet.check(&everything, &found, made..made)
    }

    fn commit(&self, end: u64, reports: &mut Vec<Report>) -> Result<Option<Range<u64>>> {
        let Some(numbers) = self.clock.begin(end) else { return Ok(None) };
        reports.clear();
        reports.extend(self.fleet.reports(numbers.clone()));
        self.store.report(reports)?;
        self.clock.finish(numbers.clone());
        Ok(Some(numbers))
    }
}

/// Makes a commit, and then asks a window.
struct Mixer<'a> {
    session: &'a Session<'a>,
    /// The number of the workload's first report.
    first: u64,
    reports: Vec<Report>,
    found: Vec<Sighting>,
    /// Answers, each with the reports that raced with it. A check takes far longer than a window,
    /// so only the 1st, 2nd, 4th, 8th… are kept.
    kept: Vec<(Window, Vec<Sighting>, Range<u64>)>,
}

impl Worker for Mixer<'_> {
    fn step(&mut self) -> Result<Option<Step>> {
        let Session { store, fleet, clock } = self.session;
        let Some(numbers) = self.session.commit(u64::MAX, &mut self.reports)? else {
            return Ok(None);
        };
        let settled = clock.settled();
        let window = Window {
            oldest_report_time: fleet.everything(settled).oldest_report_time,
            ..fleet.window(numbers.end, &mut Rng::with_seed(numbers.end))
        };
        self.found.clear();
        store.predict(&window, &mut self.found)?;
        if ((numbers.end - self.first) / self.reports.len() as u64).is_power_of_two() {
            self.kept.push((window, self.found.clone(), settled..clock.begun()));
        }
        Ok(Some(Step { operations: self.reports.len() + 1, commit: false }))
    }
}
