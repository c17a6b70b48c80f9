//! `import`: from a file's rows to a table's.

mod columns;
mod loader;
mod place;

use buddydb::{Database, Error};

use self::columns::Roles;
use self::loader::Loader;
use crate::args::Import;
use crate::database::{Opener, rehearse};
use crate::failure::{Failure, Result};
use crate::input::{BadRow, Record, Sheet};
use crate::output::{self, Progress, counted};
use crate::value;

pub fn run(opener: &Opener, args: &Import) -> Result<()> {
    // The header and the options are judged before there is a database.
    let sheet = Sheet::open(&args.file, args.delimiter)?;
    let roles = Roles::assign(sheet.columns(), args).map_err(|cause| sheet.refusal(cause))?;
    let (table, space) = (&args.at.table, roles.space());
    rehearse(&args.at.db, |db| Loader::begin(db, table, space).map(drop))?;

    let mut job = Job { args, sheet, roles, tally: Tally::default() };
    opener.create(&args.at.db, |db| job.load(db)).inspect_err(|_| {
        if job.tally.committed > 0 {
            output::note(format_args!(
                "{} had been committed",
                counted(job.tally.committed, "row")
            ));
        }
    })?;
    job.summarize();
    Ok(())
}

struct Job<'a> {
    args: &'a Import,
    sheet: Sheet,
    roles: Roles,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    written: u64,
    committed: u64,
    replaced: u64,
    skipped: u64,
    empty_keys: u64,
}

impl Job<'_> {
    fn load(&mut self, db: &Database) -> Result<()> {
        let progress = Progress::over_bytes("importing", self.sheet.total_bytes());
        let mut loader = Loader::begin(db, &self.args.at.table, self.roles.space())?;
        let (mut row, mut stored) = (Record::default(), Vec::new());
        while let Some(read) = self.sheet.next_row(&mut row)? {
            progress.set_done_bytes(self.sheet.done_bytes());
            let written = match read {
                Ok(()) => self.write(&mut loader, &row, &mut stored)?,
                bad => bad,
            };
            if let Err(bad) = written {
                self.skip_or_stop(&row, bad, &progress)?;
            } else if self.args.batch.is_some_and(|rows| self.tally.written % rows == 0) {
                self.commit(&mut loader, &progress)?;
            }
        }
        // With no rows at all, there is still the table to create.
        if self.tally.written > self.tally.committed || self.tally.written == 0 {
            progress.set_activity("committing");
            self.commit(&mut loader, &progress)?;
        }
        Ok(())
    }

    /// The inner error is the row's fault, and the outer one is not.
    fn write(
        &mut self,
        loader: &mut Loader<'_>,
        row: &Record,
        stored: &mut Vec<u8>,
    ) -> Result<Result<(), BadRow>> {
        let point = match self.roles.place.as_mut().map(|place| place.read(row)).transpose() {
            Ok(point) => point.unwrap_or_default(),
            Err(bad) => return Ok(Err(bad)),
        };
        let names = self.sheet.columns().iter().map(String::as_str);
        value::encode_properties(names.zip(row.cells()), stored);

        let key = self.roles.key.map(|column| row.cell(column));
        match loader.put(key, point, stored) {
            Ok(has_replaced) => self.tally.replaced += u64::from(has_replaced),
            Err(error @ Error::KeyTooLong { .. }) => {
                return Ok(Err(BadRow { column: self.roles.key, cause: error.to_string() }));
            }
            Err(error) => return Err(error.into()),
        }
        self.tally.written += 1;
        self.tally.empty_keys += u64::from(key == Some(""));
        Ok(Ok(()))
    }

    fn skip_or_stop(&mut self, row: &Record, bad: BadRow, progress: &Progress) -> Result<()> {
        let flaw = self.sheet.locate(row, bad);
        if !self.args.skip_bad {
            return Err(flaw.into());
        }
        self.tally.skipped += 1;
        progress.aside(|| output::tell(format_args!("skipped {flaw}")));
        Ok(())
    }

    fn commit(&mut self, loader: &mut Loader<'_>, progress: &Progress) -> Result<()> {
        loader.commit()?;
        self.tally.committed = self.tally.written;
        if self.args.batch.is_none() {
            return Ok(());
        }
        let rows = self.tally.committed;
        // To stop for a reader who has left would pass half an import off as a whole one.
        progress.aside(|| output::print_line(format_args!("committed {rows}"))).or_else(
            |failure: Failure| if failure.is_closed_pipe() { Ok(()) } else { Err(failure) },
        )
    }

    fn summarize(&self) {
        let Tally { written, replaced, skipped, empty_keys, .. } = self.tally;
        self.roles.place.iter().flat_map(|place| place.notes()).for_each(output::note);
        if empty_keys > 0 {
            output::note(format_args!("{} had an empty key", counted(empty_keys, "row")));
        }
        let mut summary = format!(
            "imported {} into {:?} ({})",
            counted(written, "row"),
            self.args.at.table,
            self.roles.describe(self.sheet.columns()),
        );
        if replaced > 0 {
            summary += &format!("; {replaced} replaced an earlier row with the same key");
        }
        if skipped > 0 {
            summary += &format!("; skipped {}", counted(skipped, "bad row"));
        }
        output::tell(summary);
    }
}
