//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{Parser, ValueEnum, value_parser};

/// Measures buddydb beside other embedded storage engines.
#[derive(Parser)]
pub struct Args {
    pub suite: Suite,

    /// Print one JSON object a result instead of tables
    #[arg(long)]
    pub json: bool,

    /// Run only these workloads
    #[arg(long, value_name = "WORKLOAD", value_delimiter = ',')]
    only: Vec<String>,

    /// Run only these engines
    #[arg(long, value_name = "ENGINE", value_delimiter = ',')]
    engines: Vec<String>,

    /// Records or points to store, 1000 at least
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    #[arg(value_parser = value_parser!(u32).range(1000..))]
    pub records: u32,

    /// Each engine's cache
    #[arg(long = "cache", value_name = "SIZE", default_value = "1GiB", value_parser = parse_bytes)]
    pub cache_bytes: usize,

    /// Report the median of this many runs
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    pub runs: u32,

    /// Run every workload that is bounded by time for this long, instead of its own time
    #[arg(long = "seconds", value_name = "S", value_parser = parse_seconds)]
    pub duration: Option<Duration>,

    /// Where the databases go; it should be on a real disk [default: target/data in this crate]
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target/data"))]
    #[arg(hide_default_value = true)]
    pub dir: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Suite {
    /// Ordered keys and values
    Kv,
    /// Points and window queries
    Spatial,
}

impl Args {
    pub fn wants_workload(&self, name: &str) -> bool {
        selects(&self.only, name)
    }

    pub fn wants_engine(&self, name: &str) -> bool {
        selects(&self.engines, name)
    }

    /// Refuses any workload or engine on the command line that the suite does not have.
    pub fn check_names(&self, workloads: &[&str], engines: &[&str]) -> Result<()> {
        for (kind, asked, known) in
            [("workload", &self.only, workloads), ("engine", &self.engines, engines)]
        {
            if let Some(name) = asked.iter().find(|name| !known.contains(&name.as_str())) {
                bail!("this suite has no {kind} `{name}`; it has {}", known.join(", "));
            }
        }
        Ok(())
    }
}

fn selects(filter: &[String], name: &str) -> bool {
    filter.is_empty() || filter.iter().any(|wanted| wanted == name)
}

fn parse_bytes(text: &str) -> Result<usize> {
    Ok(parse_size::parse_size(text)?.try_into()?)
}

fn parse_seconds(text: &str) -> Result<Duration> {
    let duration = Duration::try_from_secs_f64(text.parse()?)?;
    ensure!(!duration.is_zero(), "it must be more than zero");
    Ok(duration)
}
