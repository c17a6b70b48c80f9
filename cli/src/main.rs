//! The `buddydb` command. It uses nothing but the library's public interface.
//!
//! `args` parses the command line, and `commands`, `import`, `export` and `plot` carry it out.
//! `input` reads the user's files, and `output` prints. Each module imports only those below it, in
//! the order that `tests/suite/modules.rs` declares.

#![forbid(unsafe_code)]

mod args;
mod column_names;
mod commands;
mod database;
mod escape;
mod export;
mod failure;
mod import;
mod input;
mod json;
mod output;
mod plot;
mod plural;
mod shape;
mod table_kind;
mod table_scan;
mod typed;
mod value;

use std::process::ExitCode;

use clap::Parser;

use crate::args::{Args, Command};
use crate::database::Opener;
use crate::failure::{Failure, Result, Status};

fn main() -> ExitCode {
    let outcome = match Args::try_parse() {
        Ok(args) => run(args),
        Err(usage) if usage.use_stderr() => {
            usage.to_string().lines().for_each(output::message);
            return Status::Usage.into();
        }
        Err(help) => help.print().map_err(Failure::Output),
    };
    match outcome {
        Err(failure) if !failure.is_closed_pipe() => {
            output::message(format_args!("error: {failure}"));
            failure.status().into()
        }
        _ => ExitCode::SUCCESS,
    }
}

fn run(args: Args) -> Result<()> {
    let opener = Opener::new(args.cache, args.wait, args.command.keeps_log());
    match args.command {
        Command::Put { at, value, .. } => commands::put(&opener, &at, value.as_encoded_bytes()),
        Command::Get(at) => commands::get(&opener, &at),
        Command::Delete { at, .. } => commands::delete(&opener, &at),
        Command::Scan(scan) => commands::scan(&opener, &scan),
        Command::Import(import) => import::run(&opener, &import),
        Command::Export(export) => export::run(&opener, &export),
        Command::Query(query) => commands::query(&opener, &query),
        Command::Nearest(nearest) => commands::nearest(&opener, &nearest),
        Command::Join(join) => commands::join(&opener, &join),
        Command::Tables(at) => commands::tables(&opener, &at.db),
        Command::Stats(at) => commands::stats(&opener, &at.db),
        Command::Check(at) => commands::check(&opener, &at.db),
        Command::Drop { at, .. } => commands::drop_table(&opener, &at),
        Command::Backup(copy) => commands::backup(&opener, &copy),
        Command::Compact(at) => commands::compact(&opener, &at.db),
        Command::Salvage(copy) => commands::salvage(&opener, &copy),
        Command::Log(at) => commands::log(&opener, &at.db),
        Command::Plot(plot) => plot::run(&opener, &plot),
        Command::Completions { shell } => commands::completions(shell),
    }
}
