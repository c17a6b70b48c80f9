//! Splitting text into records, as RFC 4180 has it but with any delimiter and any line end.
//!
//! The `csv` crate accepts every input, so that one lost quote joins rows without a word, and it
//! sets no limit on a row. An import has to notice both.

use std::io::{self, BufRead};
use std::mem;

use super::{BadRow, Delimiter};

const MAX_ROW_MIB: usize = 16;
const MAX_CELLS: usize = 1 << 16;

/// The cells of one row.
#[derive(Debug, Default)]
pub struct Record {
    /// The line that it starts on, from 1.
    pub line: u64,
    /// Each cell and then a comma, so that no character can be made of two cells' bytes.
    text: String,
    ends: Vec<usize>,
}

impl Record {
    pub fn cell_count(&self) -> usize {
        self.ends.len()
    }

    pub fn cell(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before] + 1);
        &self.text[start..self.ends[index]]
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.cell_count()).map(|index| self.cell(index))
    }
}

#[derive(Debug)]
pub enum ReadError {
    Io(io::Error),
    /// The next record can still be read.
    Row(BadRow),
    /// There is no telling where the next record starts.
    Lost(BadRow),
}

pub struct Reader<R> {
    text: R,
    delimiter: Delimiter,
    lines: Lines,
    pub done_bytes: u64,
}

impl<R: BufRead> Reader<R> {
    pub fn new(text: R, delimiter: Delimiter) -> Self {
        Self { text, delimiter, lines: Lines { current: 1, is_after_cr: false }, done_bytes: 0 }
    }

    /// Reads the next record, and says whether there was one. After an error only its line is set.
    pub fn read(&mut self, record: &mut Record) -> Result<bool, ReadError> {
        record.line = self.lines.current;
        let mut row = PartialRow::reusing(record);
        let mut is_whole = false;
        while !is_whole {
            let chunk = match self.text.fill_buf() {
                Ok([]) if row.is_untouched() => return Ok(false),
                Ok([]) if row.state == State::Quoted => {
                    return Err(row.lost("the quote that opens this cell is never closed".into()));
                }
                Ok([]) => {
                    row.end_cell();
                    break;
                }
                Ok(chunk) => chunk,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(ReadError::Io(error)),
            };
            let end = chunk.iter().position(|&byte| {
                let line = self.lines.current;
                // The CR ended the record before, which could not wait to see what follows.
                let is_left_over = self.lines.pass(byte) && row.is_untouched();
                !is_left_over && row.take(byte, self.delimiter, line)
            });
            let used = end.map_or(chunk.len(), |last| last + 1);
            self.text.consume(used);
            self.done_bytes += used as u64;
            row.check_size()?;
            is_whole = end.is_some();
        }
        row.finish(record).map(|()| true).map_err(ReadError::Row)
    }
}

struct Lines {
    current: u64,
    is_after_cr: bool,
}

impl Lines {
    /// Counts a byte, and says whether it is the second half of a CRLF.
    fn pass(&mut self, byte: u8) -> bool {
        let ends_crlf = mem::replace(&mut self.is_after_cr, byte == b'\r') && byte == b'\n';
        self.current += u64::from(matches!(byte, b'\r' | b'\n') && !ends_crlf);
        ends_crlf
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    CellStart,
    Bare,
    Quoted,
    /// The quote closes the cell, unless another follows.
    AfterQuote,
    Closed,
}

struct PartialRow {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    state: State,
    fault: Option<BadRow>,
}

impl PartialRow {
    fn reusing(record: &mut Record) -> Self {
        record.text.clear();
        record.ends.clear();
        let (bytes, ends) = (mem::take(&mut record.text).into_bytes(), mem::take(&mut record.ends));
        Self { bytes, ends, state: State::CellStart, fault: None }
    }

    fn is_untouched(&self) -> bool {
        self.state == State::CellStart && self.ends.is_empty()
    }

    /// Says whether `byte`, which is on `line`, ends the row.
    fn take(&mut self, byte: u8, delimiter: Delimiter, line: u64) -> bool {
        match (self.state, byte) {
            (State::Quoted, b'"') => self.state = State::AfterQuote,
            (State::Quoted, _) | (State::AfterQuote, b'"') => self.push(byte, State::Quoted),
            (State::CellStart, b'"') => self.state = State::Quoted,
            (_, b'\r' | b'\n') => {
                self.end_cell();
                return true;
            }
            _ if byte == delimiter.0 => self.end_cell(),
            (State::CellStart | State::Bare, _) => self.push(byte, State::Bare),
            (State::AfterQuote | State::Closed, b' ') => self.state = State::Closed,
            (State::AfterQuote | State::Closed, _) => {
                let cause = format!(
                    "text follows the closing quote on line {line}; a quote inside quotes is \
                     written twice"
                );
                self.fault.get_or_insert(BadRow::at(self.ends.len(), cause));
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
        self.ends.push(self.bytes.len());
        self.push(b',', State::CellStart);
    }

    fn check_size(&self) -> Result<(), ReadError> {
        if self.bytes.len() > MAX_ROW_MIB << 20 {
            let hint = if self.state == State::Quoted { "; is a quote left open?" } else { "" };
            Err(self.lost(format!("the row is longer than the limit of {MAX_ROW_MIB} MiB{hint}")))
        } else if self.ends.len() > MAX_CELLS {
            let cause = format!("the row has more than the limit of {MAX_CELLS} cells");
            Err(ReadError::Lost(BadRow { column: None, cause }))
        } else {
            Ok(())
        }
    }

    fn lost(&self, cause: String) -> ReadError {
        ReadError::Lost(BadRow::at(self.ends.len(), cause))
    }

    fn finish(self, record: &mut Record) -> Result<(), BadRow> {
        if let Some(fault) = self.fault {
            return Err(fault);
        }
        record.text = String::from_utf8(self.bytes).map_err(|error| {
            let at = error.utf8_error().valid_up_to();
            let byte = error.as_bytes()[at];
            let cause = format!("byte {byte:#04x} is not UTF-8; save the file as UTF-8");
            BadRow::at(self.ends.partition_point(|end| *end < at), cause)
        })?;
        record.ends = self.ends;
        Ok(())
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
            let (mut reader, mut record) =
                (Reader::new(chunks, Delimiter::COMMA), Record::default());
            let mut found = Vec::new();
            while reader.read(&mut record).unwrap() {
                found.push((record.line, record.cells().map(str::to_owned).collect::<Vec<_>>()));
            }
            assert_eq!(found, expected, "seed {seed}");
        }
    }
}
