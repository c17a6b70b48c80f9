//! Measures buddydb beside other embedded storage engines. `README.md` gives the method.

mod args;
mod files;
mod geometry;
mod kv;
mod papers;
mod print;
mod ratio;
mod results;
mod rstar;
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
        Suite::Papers => papers::run(&args)?,
    };
    let rows = results.medians();
    let text = if args.json {
        eprint!("{}", results.details);
        print::json_lines(&rows)?
    } else {
        results.details + &print::tables(args.suite, &rows)
    };
    Ok(stdout().write_all(text.as_bytes())?)
}
