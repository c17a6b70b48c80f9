//! A file of rows under a header.

use std::collections::HashSet;
use std::io::BufRead;
use std::path::Path;

use super::csv::{ReadError, Reader};
use super::source::Source;
use super::{BadRow, Delimiter, Flaw, Record, quoted};
use crate::failure::{Failure, Result};
use crate::output::{self, counted};

const HEADER_FIRST: &str = "the first row must name the columns";

pub struct Sheet {
    name: String,
    total_bytes: Option<u64>,
    reader: Reader<Box<dyn BufRead>>,
    columns: Vec<String>,
    /// The header has no delimiter, so it may be a title. The first row will tell.
    may_be_titled: bool,
}

impl Sheet {
    /// Opens a file and reads its header.
    pub fn open(path: &Path, delimiter: Option<Delimiter>) -> Result<Self> {
        let Source { name, total_bytes, first_line, text } = Source::open(path)?;
        let candidates =
            delimiter.map_or_else(|| Delimiter::likeliest(&first_line), |one| vec![one]);
        let reader = Reader::new(text, candidates.first().copied().unwrap_or(Delimiter::COMMA));
        let mut sheet =
            Self { name, total_bytes, reader, columns: Vec::new(), may_be_titled: false };
        if let [one, other, ..] = candidates[..] {
            let cause = format!("the delimiter may be {one} or {other}; choose with --delimiter");
            return Err(sheet.refusal(cause));
        }

        let mut header = Record::default();
        let Some(outcome) = sheet.next_record(&mut header)? else {
            return Err(sheet.refusal(format!("the file is empty; {HEADER_FIRST}")));
        };
        sheet.columns = outcome
            .and_then(|()| column_names(&header))
            .map_err(|bad| sheet.locate(&header, bad))?;
        sheet.may_be_titled = candidates.is_empty() && sheet.columns.len() == 1;
        Ok(sheet)
    }

    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn total_bytes(&self) -> Option<u64> {
        self.total_bytes
    }

    pub fn done_bytes(&self) -> u64 {
        self.reader.done_bytes
    }

    /// Reads the next row, which has a cell for each column unless it is bad. The outer error is
    /// one that no row can be read after.
    pub fn next_row(&mut self, row: &mut Record) -> Result<Option<Result<(), BadRow>>> {
        let Some(outcome) = self.next_record(row)? else { return Ok(None) };
        if std::mem::take(&mut self.may_be_titled) && outcome.is_ok() {
            self.refuse_title(row)?;
        }
        let (cells, columns) = (row.cell_count(), self.columns.len());
        Ok(Some(outcome.and_then(|()| {
            if cells == columns {
                return Ok(());
            }
            let has = counted(cells as u64, "cell");
            let cause = format!("the row has {has}, but the header has {columns}");
            Err(BadRow::at(cells.min(columns), cause))
        })))
    }

    /// Says where in the file a bad row is.
    pub fn locate(&self, row: &Record, bad: BadRow) -> Flaw {
        let column = bad.column.map(|index| (index, self.columns.get(index).cloned()));
        Flaw { file: self.name.clone(), line: Some(row.line), column, cause: bad.cause }
    }

    /// Refuses the file as a whole.
    pub fn refusal(&self, cause: String) -> Failure {
        Flaw { file: self.name.clone(), line: None, column: None, cause }.into()
    }

    /// Passes over records with nothing in them.
    fn next_record(&mut self, record: &mut Record) -> Result<Option<Result<(), BadRow>>> {
        loop {
            return match self.reader.read(record) {
                Ok(false) => Ok(None),
                Ok(true) if record.cells().all(|cell| cell.trim().is_empty()) => continue,
                Ok(true) => Ok(Some(Ok(()))),
                Err(ReadError::Row(bad)) => Ok(Some(Err(bad))),
                Err(ReadError::Lost(bad)) => Err(self.locate(record, bad).into()),
                Err(ReadError::Io(source)) => {
                    Err(Failure::Unreadable { file: self.name.clone(), source })
                }
            };
        }
    }

    fn refuse_title(&self, first_row: &Record) -> Result<()> {
        let text = first_row.cell(0).as_bytes();
        let other = Delimiter::likeliest(text).into_iter().find(|found| *found != Delimiter::COMMA);
        let Some(delimiter) = (first_row.cell_count() > 1).then_some(Delimiter::COMMA).or(other)
        else {
            return Ok(());
        };
        let cause = format!(
            "the header has one column, but this row has {delimiter} in it; remove any title above \
             the header, or choose with --delimiter"
        );
        Err(self.locate(first_row, BadRow { column: None, cause }).into())
    }
}

/// A row of data or a title in the header's place would give every row the wrong names.
fn column_names(header: &Record) -> Result<Vec<String>, BadRow> {
    let names: Vec<&str> = header.cells().map(str::trim).collect();
    let is_number = |name: &&str| name.parse::<f64>().is_ok_and(f64::is_finite);
    let not_a_header =
        |this| Err(BadRow { column: None, cause: format!("{this}; {HEADER_FIRST}") });
    if names[0].starts_with("sep=") {
        return not_a_header("remove this sep= line");
    } else if names.iter().all(is_number) {
        return not_a_header("this row has only numbers");
    } else if names.len() > 1 && names[1..].iter().all(|name| name.is_empty()) {
        return not_a_header("this row looks like a title");
    }
    if let Some(number) = names.iter().copied().find(|name| is_number(name)) {
        output::note(format_args!("a column is named {}; {HEADER_FIRST}", quoted(number)));
    }
    let mut seen = HashSet::new();
    if let Some(index) = names.iter().position(|name| !seen.insert(name)) {
        let name = quoted(names[index]);
        return Err(BadRow::at(
            index,
            format!("an earlier column is named {name} too; rename one"),
        ));
    }
    Ok(names.into_iter().map(str::to_owned).collect())
}
