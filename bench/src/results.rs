//! The samples of every run, and their medians.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::args::{Args, Suite};
use crate::print::scaled;
use crate::ratio::less_is_better;

/// The engine that the others are compared with.
pub const SUBJECT: &str = "buddydb";

/// What one engine did on one workload.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Sample {
    pub value: f64,
    #[serde(flatten)]
    pub latency: Option<Latency>,
}

/// Percentiles of the time that a commit took.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Latency {
    pub p50_us: f64,
    pub p999_us: f64,
}

impl Sample {
    pub fn plain(value: f64) -> Self {
        Self { value, latency: None }
    }
}

/// One line of `--json`.
#[derive(Deserialize, Serialize)]
pub struct Row<'a> {
    pub suite: Suite,
    pub workload: &'a str,
    pub engine: &'a str,
    #[serde(flatten)]
    pub sample: Sample,
}

pub struct Results {
    suite: Suite,
    workloads: Vec<&'static str>,
    engines: Vec<&'static str>,
    rows: Vec<Row<'static>>,
    /// Tables of the figures that the values sum up.
    pub details: String,
}

/// A peer may run in several configurations, named `engine/configuration`.
pub fn engine_of(configuration: &str) -> &str {
    configuration.split_once('/').map_or(configuration, |(engine, _)| engine)
}

impl Results {
    /// Takes the suite's names, in the order in which to report them.
    pub fn new(suite: Suite, workloads: Vec<&'static str>, engines: Vec<&'static str>) -> Self {
        Self { suite, workloads, engines, rows: Vec::new(), details: String::new() }
    }

    /// Keeps a sample, and shows it on standard error as progress.
    pub fn record(&mut self, workload: &'static str, engine: &'static str, sample: Sample) {
        eprintln!("  {workload:20} {engine:14} {:>8}", scaled(sample.value));
        self.rows.push(Row { suite: self.suite, workload, engine, sample });
    }

    /// Takes a sample and records it, if the command line asks for it.
    pub fn measure(
        &mut self,
        args: &Args,
        workload: &'static str,
        engine: &'static str,
        sample: impl FnOnce() -> Result<Sample>,
    ) -> Result<()> {
        if args.wants_workload(workload) && args.wants_engine(engine) {
            self.record(workload, engine, sample().context(workload)?);
        }
        Ok(())
    }

    /// One row for each workload and engine that ran, from the engine's best configuration.
    pub fn medians(&self) -> Vec<Row<'static>> {
        let engines = || self.engines.chunk_by(|a, b| engine_of(a) == engine_of(b));
        let best = |workload, configurations: &[&'static str]| {
            let rows = configurations.iter().filter_map(|name| self.median_row(workload, name));
            let by_value = |a: &Row, b: &Row| a.sample.value.total_cmp(&b.sample.value);
            if less_is_better(self.suite, workload) {
                rows.min_by(by_value)
            } else {
                rows.max_by(by_value)
            }
        };
        let rows = |workload| engines().filter_map(move |engine| best(workload, engine));
        self.workloads.iter().copied().flat_map(rows).collect()
    }

    fn median_row(&self, workload: &'static str, engine: &'static str) -> Option<Row<'static>> {
        let runs = self.rows.iter().filter(|row| row.workload == workload && row.engine == engine);
        let value = median(runs.clone().map(|row| row.sample.value))?;
        let latencies = runs.filter_map(|row| row.sample.latency);
        let latency = median(latencies.clone().map(|latency| latency.p50_us))
            .zip(median(latencies.map(|latency| latency.p999_us)))
            .map(|(p50_us, p999_us)| Latency { p50_us, p999_us });
        let sample = Sample { value, latency };
        Some(Row { suite: self.suite, workload, engine: engine_of(engine), sample })
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some(values[last / 2].midpoint(values[last.div_ceil(2)]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn median_is_the_middle_value_or_between_the_middle_two() {
        assert_eq!(median([9.0, 1.0, 2.0].into_iter()), Some(2.0));
        assert_eq!(median([9.0, 1.0, 2.0, 4.0].into_iter()), Some(3.0));
        assert_eq!(median([].into_iter()), None);
    }

    #[test]
    fn peer_is_reported_by_the_configuration_with_the_best_median() {
        let mut results = Results::new(Suite::Spatial, vec!["join"], vec!["peer/a", "peer/b"]);
        for (a, b) in [(1.0, 3.0), (2.0, 4.0), (9.0, 5.0)] {
            results.record("join", "peer/a", Sample::plain(a));
            results.record("join", "peer/b", Sample::plain(b));
        }
        let rows = results.medians();
        assert_eq!((rows.len(), rows[0].engine, rows[0].sample.value), (1, "peer", 4.0));
    }

    #[test]
    fn best_configuration_for_a_size_is_the_smallest() {
        let mut results = Results::new(Suite::Large, vec!["bytes-4k"], vec!["peer/a", "peer/b"]);
        results.record("bytes-4k", "peer/a", Sample::plain(1.0));
        results.record("bytes-4k", "peer/b", Sample::plain(2.0));
        assert_eq!(results.medians()[0].sample.value, 1.0);
    }
}
