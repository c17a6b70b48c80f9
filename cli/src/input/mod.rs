//! Reading the user's files: from bytes to text, and from text to rows. Nothing here prints: errors
//! are returned, and notes go to a function that the caller gives.

mod angle;
mod axis;
mod delimited;
mod encoding;
mod error;
mod json;
mod lookahead;
mod number;
mod options;
mod row;
mod source;
mod time;

use std::path::Path;

use buddydb::TableKind;

pub use self::angle::read_angle;
pub use self::axis::Axis;
use self::delimited::DelimitedRows;
pub use self::delimited::Delimiter;
pub use self::encoding::parse_encoding;
pub use self::error::{BadRow, Error, InvalidInput, Position, quoted};
use self::error::{ColumnRef, ReadError};
use self::json::JsonRows;
pub use self::number::{DecimalMark, NumberParser};
use self::options::OnNote;
pub use self::options::Options;
pub use self::row::{Column, Content, Fields, Place, Row};
use self::source::Source;
pub use self::time::{DateOrder, TimeParser};

/// The most cells in a row. A row is stored as a JSON object, with a member for each.
pub const MAX_COLUMNS: usize = crate::json::MAX_MEMBERS;

/// A file of rows, in whatever format.
pub struct Input {
    source: Source,
    format: Box<dyn Format>,
}

trait Format {
    /// Reads as far as it takes to know the columns.
    fn begin(&mut self) -> Result<(), ReadError>;

    fn next_row(&mut self) -> Result<Option<Row>, ReadError>;

    /// Where the last row or error was.
    fn position(&self) -> Position;

    fn columns(&self) -> &[Column];

    /// The table that the rows belong in, if they bring their own keys and places.
    fn table(&self) -> Option<TableKind> {
        None
    }

    /// Whether there is neither a row nor a header.
    fn is_blank(&self) -> bool {
        false
    }

    /// Whether such files are written where the decimal mark is a comma.
    fn suggests_decimal_commas(&self) -> bool {
        false
    }
}

impl Input {
    /// Opens the file, or standard input for `-`, and reads as far as its columns.
    pub fn open(path: &Path, options: &Options) -> Result<Self, Error> {
        let (source, mut text) = Source::open(path, options)?;
        let is_json = options.delimiter.is_none()
            && options.header_line.is_none()
            && json::is_json(&mut text, path).map_err(|error| source.unreadable(error))?;
        let format: Box<dyn Format> = if is_json {
            Box::new(JsonRows::new(text, options.max_row_bytes))
        } else {
            // What a batch will not wait for, the search for the header must not wait for either.
            let max_wait_rows = options.batch_rows.filter(|_| source.total_bytes.is_none());
            Box::new(DelimitedRows::new(text, options, max_wait_rows))
        };
        let mut input = Self { source, format };
        input.format.begin().map_err(|error| input.error(error))?;
        Ok(input)
    }

    /// The outer error is one that no row can be read after.
    pub fn next_row(&mut self) -> Result<Option<Result<Row, BadRow>>, Error> {
        match self.format.next_row() {
            Ok(row) => Ok(row.map(Ok)),
            Err(ReadError::Row(bad)) => Ok(Some(Err(bad))),
            Err(error) => Err(self.error(error)),
        }
    }

    /// Those of the header, or the members of the first object.
    pub fn columns(&self) -> &[Column] {
        self.format.columns()
    }

    /// The table that the rows belong in, if they bring their own keys and places.
    pub fn table(&self) -> Option<TableKind> {
        self.format.table()
    }

    /// Whether there is neither a row nor a header.
    pub fn is_blank(&self) -> bool {
        self.format.is_blank()
    }

    pub fn suggests_decimal_commas(&self) -> bool {
        self.format.suggests_decimal_commas()
    }

    /// Where the last row was.
    pub fn position(&self) -> Position {
        self.format.position()
    }

    pub fn total_bytes(&self) -> Option<u64> {
        self.source.total_bytes
    }

    pub fn done_bytes(&self) -> u64 {
        self.source.done_bytes()
    }

    /// Says where in the file the last row was.
    pub fn locate(&self, bad: BadRow) -> InvalidInput {
        let location = match bad.location {
            None => String::new(),
            Some(ColumnRef::Member(name)) => format!(", member {}", quoted(&name)),
            Some(ColumnRef::Cell(index)) => match self.columns().get(index) {
                Some(column) => format!(", column {} ({})", index + 1, quoted(&column.name)),
                None => format!(", column {}", index + 1),
            },
        };
        InvalidInput {
            place: format!("{}, {}{location}", self.source.name, self.position()),
            cause: bad.cause,
        }
    }

    /// Refuses the file as a whole.
    pub fn refusal(&self, cause: String) -> Error {
        self.source.refusal(cause)
    }

    fn error(&self, error: ReadError) -> Error {
        match error {
            ReadError::Io(error) => self.source.unreadable(error),
            ReadError::File(cause) => self.refusal(cause),
            ReadError::Row(bad) | ReadError::Fatal(bad) => Error::Invalid(self.locate(bad)),
        }
    }
}
