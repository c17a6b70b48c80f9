//! Splitting text into records, as RFC 4180 has it but with any delimiter and any line end.
//!
//! The `csv` crate accepts every input, so that one lost quote joins rows without a word, and it
//! sets no limit on a row. An import has to notice both.

use std::io::{self, BufRead};

use super::Delimiter;
use crate::input::MAX_COLUMNS;
use crate::input::error::{BadRow, NOT_TEXT, ReadError, too_long};
use crate::input::lookahead::Lines;

/// The cells of one row.
#[derive(Debug, Default)]
pub struct Record {
    /// Each cell and then a comma, so that no character can be made of two cells' bytes.
    text: String,
    cells: Vec<Cell>,
}

#[derive(Clone, Copy, Debug)]
struct Cell {
    end: usize,
    is_quoted: bool,
}

impl Record {
    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The cells, exactly as typed.
    pub fn cells(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.cell_count()).map(|index| self.cell(index))
    }

    /// A cell without the spaces round it, unless they are in quotes. Past the last it is empty.
    pub fn trimmed(&self, index: usize) -> &str {
        match self.cells.get(index) {
            Some(Cell { is_quoted: true, .. }) => self.cell(index),
            Some(_) => self.cell(index).trim(),
            None => "",
        }
    }

    /// How many cells there are, up to the last with something in it.
    pub fn filled_cell_count(&self) -> usize {
        // Old programs end a file with Ctrl-Z.
        self.cells()
            .rposition(|cell| !matches!(cell.trim(), "" | "\x1a"))
            .map_or(0, |last| last + 1)
    }

    fn cell(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.cells[before].end + 1);
        &self.text[start..self.cells[index].end]
    }
}

pub struct Reader<R> {
    pub text: R,
    pub delimiter: Delimiter,
    pub lines: Lines,
    /// The line that the last record started on.
    pub record_line: u64,
    max_row_bytes: usize,
}

impl<R: BufRead> Reader<R> {
    pub fn new(text: R, delimiter: Delimiter, max_row_bytes: usize) -> Self {
        Self { text, delimiter, lines: Lines::START, record_line: 1, max_row_bytes }
    }

    pub fn skip_to(&mut self, line: u64) -> io::Result<()> {
        self.lines.skip_to(line, &mut self.text)
    }

    /// The next record with something in it.
    pub(in crate::input) fn next_filled(&mut self) -> Result<Option<Record>, ReadError> {
        loop {
            match self.next()? {
                Some(record) if record.filled_cell_count() == 0 => {}
                filled => return Ok(filled),
            }
        }
    }

    fn next(&mut self) -> Result<Option<Record>, ReadError> {
        self.record_line = self.lines.current;
        let mut row = PartialRow::new();
        let mut is_whole = false;
        while !is_whole {
            let chunk = match self.text.fill_buf()? {
                [] if row.is_untouched() => return Ok(None),
                [] if row.state == State::Quoted => {
                    return Err(
                        row.fatal_error("the quote that opens this cell is never closed".into())
                    );
                }
                [] => {
                    row.end_cell();
                    break;
                }
                chunk => chunk,
            };
            let end = chunk.iter().position(|&byte| {
                let line = self.lines.current;
                // The CR ended the record before, which could not wait to see what follows.
                let is_left_over = self.lines.pass(byte) && row.is_untouched();
                !is_left_over && row.take(byte, self.delimiter, line)
            });
            let used = end.map_or(chunk.len(), |last| last + 1);
            self.text.consume(used);
            row.check_size(self.max_row_bytes)?;
            is_whole = end.is_some();
        }
        Ok(Some(row.finish()?))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The cell has nothing but spaces so far, so a quote may still open it.
    CellStart,
    Bare,
    Quoted,
    /// The quote closes the cell, unless another follows.
    AfterQuote,
    Closed,
}

struct PartialRow {
    bytes: Vec<u8>,
    cells: Vec<Cell>,
    state: State,
    fault: Option<BadRow>,
}

impl PartialRow {
    fn new() -> Self {
        let (bytes, cells) = (Vec::with_capacity(256), Vec::with_capacity(16));
        Self { bytes, cells, state: State::CellStart, fault: None }
    }

    fn is_untouched(&self) -> bool {
        self.state == State::CellStart && self.bytes.is_empty()
    }

    /// Says whether `byte`, which is on `line`, ends the row.
    fn take(&mut self, byte: u8, delimiter: Delimiter, line: u64) -> bool {
        match (self.state, byte) {
            (State::Quoted, b'"') => self.state = State::AfterQuote,
            (State::Quoted, _) | (State::AfterQuote, b'"') => self.push(byte, State::Quoted),
            (State::CellStart, b'"') => {
                self.bytes.truncate(self.cells.last().map_or(0, |cell| cell.end + 1));
                self.state = State::Quoted;
            }
            (_, b'\r' | b'\n') => {
                self.end_cell();
                return true;
            }
            _ if byte == delimiter.0 => self.end_cell(),
            (State::CellStart, b' ') => self.push(byte, State::CellStart),
            (State::CellStart | State::Bare, _) => self.push(byte, State::Bare),
            (State::AfterQuote | State::Closed, b' ') => self.state = State::Closed,
            (State::AfterQuote | State::Closed, _) => {
                let cause = format_args!(
                    "text follows the closing quote on line {line}; a quote inside quotes is \
                     written twice"
                );
                self.fault.get_or_insert_with(|| BadRow::in_cell(self.cells.len(), cause));
                self.state = State::Bare;
            }
        }
        false
    }

    fn push(&mut self, byte: u8, state: State) {
        self.bytes.push(byte);
        self.state = state;
    }

    fn end_cell(&mut self) {
        let is_quoted = matches!(self.state, State::AfterQuote | State::Closed);
        self.cells.push(Cell { end: self.bytes.len(), is_quoted });
        self.push(b',', State::CellStart);
    }

    fn check_size(&self, max_row_bytes: usize) -> Result<(), ReadError> {
        if self.bytes.len() > max_row_bytes {
            let hint = if self.state == State::Quoted { "; is a quote left open?" } else { "" };
            Err(self.fatal_error(too_long(max_row_bytes) + hint))
        } else if self.cells.len() > MAX_COLUMNS {
            let cause = format!("the row has more than the limit of {MAX_COLUMNS} cells");
            Err(ReadError::Fatal(BadRow::new(cause)))
        } else {
            Ok(())
        }
    }

    fn fatal_error(&self, cause: String) -> ReadError {
        ReadError::Fatal(BadRow::in_cell(self.cells.len(), cause))
    }

    fn finish(self) -> Result<Record, BadRow> {
        if let Some(fault) = self.fault {
            return Err(fault);
        }
        let text = String::from_utf8(self.bytes).map_err(|error| {
            let at = error.utf8_error().valid_up_to();
            BadRow::in_cell(self.cells.partition_point(|cell| cell.end < at), NOT_TEXT)
        })?;
        Ok(Record { text, cells: self.cells })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_rows_come_back_with_their_lines_however_the_input_is_cut() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let line_end = rng.choice(["\n", "\r\n", "\r"]).unwrap();
            let pieces = ["a", "é", " ", ",", "\"", line_end];
            let (mut text, mut expected) = (String::new(), Vec::new());
            for _ in 0..rng.usize(0..6) {
                let mut cell = |_| (0..rng.u8(0..4)).map(|_| rng.choice(pieces).unwrap()).collect();
                let cells: Vec<String> = (0..3).map(&mut cell).collect();
                let quote = |cell: &String| match cell.contains([',', '"', '\r', '\n']) {
                    true => format!("\"{}\"", cell.replace('"', "\"\"")),
                    false => cell.clone(),
                };
                let line = 1 + text.matches(line_end).count() as u64;
                text += &(cells.iter().map(quote).collect::<Vec<_>>().join(",") + line_end);
                expected.push((line, cells));
            }
            let text = text.strip_suffix(line_end).filter(|_| rng.bool()).unwrap_or(&text);

            let chunks = io::BufReader::with_capacity(rng.usize(1..9), text.as_bytes());
            let mut reader = Reader::new(chunks, Delimiter::COMMA, usize::MAX);
            let mut found = Vec::new();
            while let Some(record) = reader.next().unwrap() {
                found.push((
                    reader.record_line,
                    record.cells().map(str::to_owned).collect::<Vec<_>>(),
                ));
            }
            assert_eq!(found, expected, "seed {seed}");
        }
    }
}
