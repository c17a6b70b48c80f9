//! Measures buddydb beside other embedded storage engines. `README.md` gives the method.

mod args;
mod chart;
mod files;
mod geometry;
mod kv;
mod large;
mod moving;
mod papers;
mod patterns;
mod print;
mod queries;
mod ratio;
mod report;
mod results;
mod rstar;
mod spatial;
mod sqlite;
mod timed;
mod victim;

use std::io::{Write, stdout};

use anyhow::{Context, Result};
use clap::Parser;

use args::{Args, Cli, Command, Suite};

fn main() -> Result<()> {
    let cli = Cli::parse();
    let text = match cli.command {
        None => run(&cli.run.context("name a suite")?)?,
        Some(Command::Report(report)) => report.make()?,
        Some(Command::Victim(victim)) => return victim.act(),
        Some(Command::ColdVictim(victim)) => return victim.act(),
    };
    Ok(stdout().write_all(text.as_bytes())?)
}

fn run(args: &Args) -> Result<String> {
    let results = match args.suite {
        Suite::Kv => kv::run(args)?,
        Suite::Large => large::run(args)?,
        Suite::Patterns => patterns::run(args)?,
        Suite::Spatial => spatial::run(args)?,
        Suite::Moving => moving::run(args)?,
        Suite::Papers => papers::run(args)?,
    };
    let rows = results.medians();
    if args.json {
        eprint!("{}", results.details);
        print::json_lines(&rows)
    } else {
        Ok(results.details + &print::tables(args.suite, &rows))
    }
}
