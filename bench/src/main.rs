//! Measures buddydb beside other embedded storage engines. `README.md` gives the method.

mod args;
mod files;
mod kv;
mod print;
mod results;
mod spatial;
mod sqlite;
mod timed;

use std::io::{Write, stdout};

use anyhow::Result;
use clap::Parser;

use args::{Args, Suite};

fn main() -> Result<()> {
    let args = Args::parse();
    let results = match args.suite {
        Suite::Kv => kv::run(&args)?,
        Suite::Spatial => spatial::run(&args)?,
    };
    let rows = results.medians();
    let text = if args.json { print::json_lines(&rows) } else { print::tables(&rows) };
    Ok(stdout().write_all(text.as_bytes())?)
}
