//! The command line.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::{Parser, Subcommand, ValueEnum, value_parser};
use serde::{Deserialize, Serialize};

use crate::kv::Victim;
use crate::large::ColdVictim;
use crate::report::Report;
use crate::results::{Results, engine_of};

/// Measures buddydb beside other embedded storage engines.
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true, arg_required_else_help = true)]
pub struct Cli {
    #[command(flatten)]
    pub run: Option<Args>,

    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub enum Command {
    Report(Report),
    #[command(hide = true)]
    Victim(Victim),
    #[command(hide = true)]
    ColdVictim(ColdVictim),
}

#[derive(clap::Args)]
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

    /// Records, points or objects to store [default: 1000000; large: 3000000; patterns: 2500000;
    /// papers: 100000]
    #[arg(long, value_name = "N", default_value_t = 1_000_000, hide_default_value = true)]
    #[arg(default_value_if("suite", "large", "3000000"))]
    #[arg(default_value_if("suite", "patterns", "2500000"))]
    #[arg(default_value_if("suite", "papers", "100000"))]
    #[arg(value_parser = value_parser!(u32).range(1000..))]
    pub records: u32,

    /// Each engine's cache [default: 1GiB; the cold workloads of large: 32MiB; patterns: 4GiB]
    #[arg(long = "cache", value_name = "SIZE", default_value = "1GiB", value_parser = parse_bytes)]
    #[arg(default_value_if("suite", "large", "32MiB"))]
    #[arg(default_value_if("suite", "patterns", "4GiB"), hide_default_value = true)]
    pub cache_bytes: usize,

    /// Report the median of this many runs
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    runs: u32,

    /// Run every workload that is bounded by time for this long, instead of its own time
    #[arg(long = "seconds", value_name = "S", value_parser = parse_seconds)]
    duration: Option<Duration>,

    /// Where the databases go; it should be on a real disk [default: target/data in this crate]
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target/data"))]
    #[arg(hide_default_value = true)]
    pub dir: PathBuf,
}

#[derive(Clone, Copy, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Suite {
    /// Ordered keys and values
    Kv,
    /// More data than the cache holds, and larger values
    Large,
    /// What programs do with an ordered table: pop, retain, count and queue
    Patterns,
    /// Points and boxes
    Spatial,
    /// Moving objects
    Moving,
    /// Pages read, in the experiments of the papers that the index comes from
    Papers,
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

impl Args {
    /// The order of the engines in each run, with a different one first. Shows progress.
    pub fn runs<'e, E>(
        &self,
        engines: &'e [E],
    ) -> impl Iterator<Item = impl Iterator<Item = &'e E> + Clone> {
        (0..self.runs as usize).map(|run| {
            eprintln!("run {} of {}", run + 1, self.runs);
            engines.iter().cycle().skip(run).take(engines.len())
        })
    }

    /// All the runs, one after another.
    pub fn turns<'e, E>(&self, engines: &'e [E]) -> impl Iterator<Item = &'e E> {
        self.runs(engines).flatten()
    }

    pub fn wants_workload(&self, name: &str) -> bool {
        selects(&self.only, name)
    }

    pub fn wants_any(&self, workloads: &[&str]) -> bool {
        workloads.iter().any(|name| self.wants_workload(name))
    }

    pub fn wants_engine(&self, name: &str) -> bool {
        selects(&self.engines, engine_of(name))
    }

    /// The length of a workload that is bounded by time.
    pub fn duration_or(&self, usual: Duration) -> Duration {
        self.duration.unwrap_or(usual)
    }

    /// Takes the suite's names, and refuses any other on the command line.
    pub fn begin(
        &self,
        workloads: Vec<&'static str>,
        engines: Vec<&'static str>,
    ) -> Result<Results> {
        let mut names: Vec<_> = engines.iter().copied().map(engine_of).collect();
        names.dedup();
        for (kind, asked, known) in
            [("workload", &self.only, &workloads), ("engine", &self.engines, &names)]
        {
            if let Some(name) = asked.iter().find(|name| !known.contains(&name.as_str())) {
                bail!("this suite has no {kind} `{name}`; it has {}", known.join(", "));
            }
        }
        Ok(Results::new(self.suite, workloads, engines))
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
