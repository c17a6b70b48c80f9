//! `import`: from a file's rows to a table's.

mod columns;
mod cut;
mod degrees;
mod entry;
mod loader;
mod motion;
#[cfg(test)]
mod mutants;
mod numbering;
mod occurrences;
mod plan;
mod shapes;

use buddydb::{Database, Error, GeometryError, TableKind};

use self::entry::Converter;
use self::loader::{Loader, Outcome};
use self::plan::Plan;
use crate::args::Import;
use crate::database::{Opener, rehearse};
use crate::failure::{Result, despite_closed_pipe};
use crate::input::{self, BadRow, Input, Numbers, Row, Times};
use crate::output::{self, Progress};
use crate::plural::counted;

pub fn run(opener: &Opener, args: &Import) -> Result<()> {
    // The header and the options are judged before there is a database.
    let input = open(args)?;
    let plan = Plan::new(&input, args).map_err(|cause| input.refusal(cause))?;
    rehearse(&args.at.db, |db| Loader::begin(db, args, &plan).map(drop))?;

    let mut job = Job::new(args, &plan, input);
    opener.create(&args.at.db, |db| job.load(db)).inspect_err(|_| {
        if job.tally.committed > 0 {
            let rows = counted(job.tally.committed, "row");
            output::note(format_args!("{rows} had been committed"));
        }
    })?;
    job.summarize();
    Ok(())
}

fn open(args: &Import) -> Result<Input> {
    let options = input::Options {
        encoding: args.spelling.encoding,
        delimiter: args.spelling.delimiter,
        header_line: args.spelling.header_line,
        max_row_bytes: args.spelling.max_row,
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
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    accepted: u64,
    committed: u64,
    replaced: u64,
    outdated: u64,
    skipped: u64,
}

impl<'a> Job<'a> {
    fn new(args: &'a Import, plan: &'a Plan, input: Input) -> Self {
        let numbers = Numbers::new(args.spelling.decimal, input.suggests_decimal_commas());
        let times = Times::new(args.spelling.date_order);
        let converter = Converter::new(plan, numbers, times, args.keep_unplaced);
        Self { args, plan, input, converter, tally: Tally::default() }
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
            } else if self.args.batch.is_some_and(|rows| self.tally.accepted % rows == 0) {
                loader = loader.commit_batch()?;
                self.announce(&progress)?;
            }
        }
        progress.set_activity("committing");
        self.tally.replaced += loader.finish()?;
        // With no rows at all, there was still the table to create.
        if self.tally.accepted > self.tally.committed || self.tally.accepted == 0 {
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
            Ok(Outcome::Replaced) => self.tally.replaced += 1,
            Ok(Outcome::Outdated) => self.tally.outdated += 1,
            Err(error) => return self.blame_row(error).map(Err),
        }
        self.tally.accepted += 1;
        Ok(Ok(()))
    }

    fn blame_row(&self, error: Error) -> Result<BadRow> {
        Ok(match (&error, &self.plan.key) {
            (Error::KeyTooLong { .. }, Some(column)) => column.flaw(error),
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
        let flaw = self.input.locate(bad);
        if !self.args.skip_bad {
            return Err(flaw.into());
        }
        self.tally.skipped += 1;
        progress.aside(|| output::tell(format_args!("skipped {flaw}")));
        Ok(())
    }

    fn announce(&mut self, progress: &Progress) -> Result<()> {
        self.tally.committed = self.tally.accepted;
        if self.args.batch.is_none() {
            return Ok(());
        }
        let rows = self.tally.committed;
        // To stop for a reader who has left would pass half an import off as a whole one.
        despite_closed_pipe(progress.aside(|| output::print_line(format_args!("committed {rows}"))))
    }

    fn summarize(&self) {
        let Tally { accepted, replaced, outdated, skipped, .. } = self.tally;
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
        output::tell(summary);
    }
}
