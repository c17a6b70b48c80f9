//! `import`: reads a file's rows, converts each, writes them to a table, and prints a summary.

mod antimeridian;
mod columns;
mod degrees;
mod entry;
mod loader;
mod motion;
#[cfg(test)]
mod mutation_tests;
mod occurrences;
mod plan;
mod row_numbers;
mod shapes;

use buddydb::{Database, Error, GeometryError, TableKind};

use self::entry::Converter;
use self::loader::{Loader, Outcome};
use self::plan::Plan;
use crate::args::Import;
use crate::database::{Opener, dry_run};
use crate::failure::{Result, ignore_closed_pipe};
use crate::input::{self, BadRow, Input, NumberParser, Row, TimeParser};
use crate::output::{self, Progress};
use crate::plural::counted;

pub fn run(opener: &Opener, args: &Import) -> Result<()> {
    // The header and the options are judged before there is a database.
    let input = open(args)?;
    let plan = Plan::new(&input, args).map_err(|cause| input.refusal(cause))?;
    dry_run(&args.at.db, |db| Loader::begin(db, args, &plan).map(drop))?;

    let mut job = Job::new(args, &plan, input);
    opener.create(&args.at.db, |db| job.load(db)).inspect_err(|_| {
        if job.counts.committed > 0 {
            let rows = counted(job.counts.committed, "row");
            output::note(format_args!("{rows} had been committed"));
        }
    })?;
    job.summarize();
    Ok(())
}

fn open(args: &Import) -> Result<Input> {
    let options = input::Options {
        encoding: args.file_options.encoding,
        delimiter: args.file_options.delimiter,
        header_line: args.file_options.header_line,
        max_row_bytes: args.file_options.max_row,
        batch_rows: args.batch,
        on_note: output::note,
    };
    Ok(Input::open(&args.file, &options)?)
}

struct Job<'a> {
    args: &'a Import,
    plan: &'a Plan,
    input: Input,
    converter: Converter<'a>,
    counts: Counts,
}

#[derive(Default)]
struct Counts {
    accepted: u64,
    committed: u64,
    replaced: u64,
    outdated: u64,
    skipped: u64,
}

impl<'a> Job<'a> {
    fn new(args: &'a Import, plan: &'a Plan, input: Input) -> Self {
        let numbers = NumberParser::new(args.file_options.decimal, input.suggests_decimal_commas());
        let times = TimeParser::new(args.file_options.date_order);
        let converter = Converter::new(plan, numbers, times, args.keep_unplaced);
        Self { args, plan, input, converter, counts: Counts::default() }
    }

    fn load(&mut self, db: &Database) -> Result<()> {
        let progress = Progress::over_bytes("importing", self.input.total_bytes());
        let mut loader = Loader::begin(db, self.args, self.plan)?;
        while let Some(read) = self.input.next_row()? {
            progress.set_done_bytes(self.input.done_bytes());
            let written = match read {
                Ok(row) => self.write(&mut loader, row)?,
                Err(bad) => Err(bad),
            };
            if let Err(bad) = written {
                self.skip_or_stop(bad, &progress)?;
            } else if self.args.batch.is_some_and(|rows| self.counts.accepted % rows == 0) {
                loader = loader.commit_batch()?;
                self.announce(&progress)?;
            }
        }
        progress.set_activity("committing");
        self.counts.replaced += loader.finish()?;
        // With no rows at all, there was still the table to create.
        if self.counts.accepted > self.counts.committed || self.counts.accepted == 0 {
            self.announce(&progress)?;
        }
        Ok(())
    }

    /// The inner error is the row's fault, and the outer one is not.
    fn write(&mut self, loader: &mut Loader<'_>, row: Row) -> Result<Result<(), BadRow>> {
        let entry = match self.converter.entry(row, self.input.position()) {
            Ok(entry) => entry,
            Err(bad) => return Ok(Err(bad)),
        };
        match loader.put(&entry) {
            Ok(Outcome::Written) => {}
            Ok(Outcome::Replaced) => self.counts.replaced += 1,
            Ok(Outcome::Outdated) => self.counts.outdated += 1,
            Err(error) => return self.blame_row(error).map(Err),
        }
        self.counts.accepted += 1;
        Ok(Ok(()))
    }

    fn blame_row(&self, error: Error) -> Result<BadRow> {
        Ok(match (&error, &self.plan.key) {
            (Error::KeyTooLong { .. }, Some(column)) => column.bad_row(error),
            (Error::Geometry(GeometryError::NotAPoint), _) => {
                BadRow::new("this is a shape, but the table holds only points; import into another")
            }
            (Error::Geometry(GeometryError::Longitude(_) | GeometryError::Latitude(_)), _) => {
                BadRow::new(format_args!("{error}; {}", degrees::IF_PLANAR))
            }
            (Error::KeyTooLong { .. } | Error::ValueTooLong { .. } | Error::Geometry(_), _) => {
                BadRow::new(error)
            }
            _ => return Err(error.into()),
        })
    }

    fn skip_or_stop(&mut self, bad: BadRow, progress: &Progress) -> Result<()> {
        let invalid = self.input.locate(bad);
        if !self.args.skip_bad {
            return Err(invalid.into());
        }
        self.counts.skipped += 1;
        progress.suspend(|| output::message(format_args!("skipped {invalid}")));
        Ok(())
    }

    fn announce(&mut self, progress: &Progress) -> Result<()> {
        self.counts.committed = self.counts.accepted;
        if self.args.batch.is_none() {
            return Ok(());
        }
        let rows = self.counts.committed;
        // To stop for a reader who has left would pass half an import off as a whole one.
        ignore_closed_pipe(
            progress.suspend(|| output::print_line(format_args!("committed {rows}"))),
        )
    }

    fn summarize(&self) {
        let Counts { accepted, replaced, outdated, skipped, .. } = self.counts;
        self.converter.notes().for_each(output::note);
        let noun = if matches!(self.plan.kind, TableKind::Moving(_)) { "report" } else { "row" };
        let (rows, table) = (counted(accepted, noun), &self.args.at.table);
        let mut summary = format!("imported {rows} into {table:?} ({})", self.plan.describe());
        if replaced > 0 {
            summary += &format!("; {replaced} replaced an earlier row with the same key");
        }
        if outdated > 0 {
            let reports = counted(outdated, "report");
            summary += &format!("; ignored {reports} older than the object's stored one");
        }
        if skipped > 0 {
            summary += &format!("; skipped {}", counted(skipped, "bad row"));
        }
        output::message(summary);
    }
}
