//! Finding where each JSON value in a stream ends, by its brackets and quotes, within limits on
//! size and depth. Parsing comes later.

use std::io::{self, BufRead};

use crate::input::error::{BadRow, ReadError, too_long};
use crate::input::lookahead::{Lines, Lookahead, is_line_end};

/// Stands before each text of an RFC 8142 sequence.
pub const RECORD_SEPARATOR: u8 = 0x1e;
const MAX_DEPTH: u32 = 100;

pub struct Scanner {
    pub text: Lookahead,
    pub lines: Lines,
    max_row_bytes: usize,
}

impl Scanner {
    pub fn new(text: Lookahead, max_row_bytes: usize) -> Self {
        Self { text, lines: Lines::START, max_row_bytes }
    }

    pub fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.text.fill_buf()?.first().copied())
    }

    /// Passes the byte that was peeked at.
    pub fn pass(&mut self, byte: u8) {
        self.lines.pass(byte);
        self.text.consume(1);
    }

    /// Gives the first byte that is not skipped, without passing it.
    pub fn skip(&mut self, mut is_skipped: impl FnMut(u8) -> bool) -> io::Result<Option<u8>> {
        loop {
            match self.peek()? {
                Some(byte) if is_skipped(byte) => self.pass(byte),
                next => return Ok(next),
            }
        }
    }

    pub fn skip_space(&mut self) -> io::Result<Option<u8>> {
        self.skip(|byte| byte.is_ascii_whitespace())
    }

    /// Appends the value that starts here. A record separator cuts it short, and so does the end of
    /// the line if it must be `on_one_line`.
    pub fn take_value(&mut self, out: &mut Vec<u8>, on_one_line: bool) -> Result<(), ReadError> {
        let mut nesting = Nesting::default();
        loop {
            let chunk = self.text.fill_buf()?;
            if chunk.is_empty() {
                return if nesting.is_outside() { Ok(()) } else { Err(cut_short("file").into()) };
            }
            let mut step = Step::GoOn;
            let stop = chunk.iter().position(|&byte| {
                let is_border = byte == RECORD_SEPARATOR || (on_one_line && is_line_end(byte));
                step = if is_border { Step::Border } else { nesting.step(byte) };
                step != Step::GoOn
            });
            let used = stop.map_or(chunk.len(), |at| at + usize::from(step == Step::Last));
            chunk[..used].iter().for_each(|byte| _ = self.lines.pass(*byte));
            out.extend_from_slice(&chunk[..used]);
            self.text.consume(used);
            self.check_size(out)?;
            match step {
                Step::GoOn => {}
                Step::Last | Step::Past => return Ok(()),
                Step::Border => return Err(cut_short("record").into()),
                Step::TooDeep => {
                    return Err(fatal_error(format!(
                        "the JSON nests past the limit of {MAX_DEPTH} levels"
                    )));
                }
            }
        }
    }

    pub fn check_size(&self, row: &[u8]) -> Result<(), ReadError> {
        if row.len() > self.max_row_bytes {
            Err(fatal_error(too_long(self.max_row_bytes)))
        } else {
            Ok(())
        }
    }
}

pub fn fatal_error(cause: impl std::fmt::Display) -> ReadError {
    ReadError::Fatal(BadRow::new(cause))
}

pub fn cut_short(what: &str) -> BadRow {
    BadRow::new(format_args!("the {what} ends with a bracket or a quote of the JSON still open"))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    GoOn,
    /// The byte is the value's last.
    Last,
    /// The byte is the first after the value.
    Past,
    Border,
    TooDeep,
}

#[derive(Default)]
struct Nesting {
    depth: u32,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    fn is_outside(&self) -> bool {
        self.depth == 0 && !self.is_in_string
    }

    #[inline]
    fn step(&mut self, byte: u8) -> Step {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'\\' if self.is_in_string => self.is_escaped = true,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => {}
            b'{' | b'[' if self.depth == MAX_DEPTH => return Step::TooDeep,
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' if self.depth > 0 => self.depth -= 1,
            _ if self.depth > 0 => {}
            b'}' | b']' | b',' | b':' | b' ' | b'\t' | b'\r' | b'\n' => return Step::Past,
            _ => return Step::GoOn,
        }
        if self.is_outside() { Step::Last } else { Step::GoOn }
    }
}
