//! Reading CSV, TSV and other delimited text: rows of cells under a header.

mod csv;
mod delimiter;
mod header;
mod layout;

use std::num::NonZeroU64;

use self::csv::Reader;
pub use self::csv::Record;
pub use self::delimiter::Delimiter;
use self::layout::Layout;
use super::error::{BadRow, Position, ReadError};
use super::lookahead::Lookahead;
use super::{Column, Content, Format, OnNote, Options, Row};
use crate::json;
use crate::plural::counted;

pub struct DelimitedRows {
    reader: Reader<Lookahead>,
    /// What the user has said of the layout.
    named: (Option<Delimiter>, Option<NonZeroU64>),
    /// How many rows may be waited for while the layout is sought.
    max_wait_rows: Option<NonZeroU64>,
    on_note: OnNote,
    columns: Vec<Column>,
    rows_read: u64,
}

impl DelimitedRows {
    pub fn new(text: Lookahead, options: &Options, max_wait_rows: Option<NonZeroU64>) -> Self {
        let reader = Reader::new(text, Delimiter::COMMA, options.max_row_bytes);
        let named = (options.delimiter, options.header_line);
        Self {
            reader,
            named,
            max_wait_rows,
            on_note: options.on_note,
            columns: Vec::new(),
            rows_read: 0,
        }
    }

    fn check_width(&self, record: &Record) -> Result<(), BadRow> {
        let (cells, columns) = (record.cell_count(), self.columns.len());
        // Some programs end every row with a delimiter, but not the header, or the other way round.
        let mut unfilled = self.columns.iter().skip(cells);
        if record.filled_cell_count() <= columns && unfilled.all(|column| column.heading.is_empty())
        {
            return Ok(());
        }
        let has = counted(cells as u64, "cell");
        let mut cause = format!("the row has {has}, but the header has {columns}");
        if self.rows_read == 1 {
            cause += "; --header-line and --delimiter say how the file is laid out";
        }
        Err(BadRow::in_cell(cells.min(columns), cause))
    }
}

impl Format for DelimitedRows {
    fn begin(&mut self) -> Result<(), ReadError> {
        Layout::detect(&mut self.reader, self.named, self.max_wait_rows, self.on_note)?;
        let header = self.reader.next_filled()?.ok_or_else(|| {
            ReadError::File("the file is empty; its first row must name the columns".into())
        })?;
        self.columns = header::columns(&header, self.named.1.is_some(), self.on_note)?;
        Ok(())
    }

    fn next_row(&mut self) -> Result<Option<Row>, ReadError> {
        self.rows_read += 1;
        let Some(record) = self.reader.next_filled()? else { return Ok(None) };
        self.check_width(&record)?;
        let cells = self.columns.iter().zip(record.cells());
        let kept = cells.filter(|(column, cell)| !(column.heading.is_empty() && cell.is_empty()));
        let properties = json::object_of_texts(kept.map(|(column, cell)| (&*column.name, cell)));
        Ok(Some(Row { cells: Some(record), ..Row::new(Content::Properties(properties)) }))
    }

    fn position(&self) -> Position {
        Position { line: self.reader.record_line, item: None }
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn suggests_decimal_commas(&self) -> bool {
        self.reader.delimiter == Delimiter::SEMICOLON
    }
}
