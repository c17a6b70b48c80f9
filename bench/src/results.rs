//! The samples of every run, and their medians.

/// What one engine did on one workload.
#[derive(Clone, Copy)]
pub struct Sample {
    pub value: f64,
    pub latency: Option<Latency>,
}

/// Percentiles of the time that a commit took.
#[derive(Clone, Copy)]
pub struct Latency {
    pub p50_us: f64,
    pub p999_us: f64,
}

impl Sample {
    pub fn plain(value: f64) -> Self {
        Self { value, latency: None }
    }
}

pub struct Row {
    pub workload: &'static str,
    pub engine: &'static str,
    pub sample: Sample,
}

pub struct Results {
    workloads: Vec<&'static str>,
    engines: Vec<&'static str>,
    rows: Vec<Row>,
}

impl Results {
    /// Takes the suite's names, in the order in which to report them.
    pub fn new(workloads: Vec<&'static str>, engines: Vec<&'static str>) -> Self {
        Self { workloads, engines, rows: Vec::new() }
    }

    /// Keeps a sample, and shows it on standard error as progress.
    pub fn record(&mut self, workload: &'static str, engine: &'static str, sample: Sample) {
        eprintln!("  {workload:16} {engine:9} {:>12.0}", sample.value);
        self.rows.push(Row { workload, engine, sample });
    }

    /// One row for each workload and engine that ran.
    pub fn medians(&self) -> Vec<Row> {
        self.workloads
            .iter()
            .flat_map(|workload| self.engines.iter().map(move |engine| (workload, engine)))
            .filter_map(|(workload, engine)| self.median_row(workload, engine))
            .collect()
    }

    fn median_row(&self, workload: &'static str, engine: &'static str) -> Option<Row> {
        let runs = self.rows.iter().filter(|row| row.workload == workload && row.engine == engine);
        let value = median(runs.clone().map(|row| row.sample.value))?;
        let latencies = runs.filter_map(|row| row.sample.latency);
        let latency = median(latencies.clone().map(|latency| latency.p50_us))
            .zip(median(latencies.map(|latency| latency.p999_us)))
            .map(|(p50_us, p999_us)| Latency { p50_us, p999_us });
        Some(Row { workload, engine, sample: Sample { value, latency } })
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
}
