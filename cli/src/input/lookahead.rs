//! A buffered reader that can look further ahead than one read.

use std::io::{self, BufRead, Read};

const READ_BYTES: usize = 64 << 10;
const MAX_AHEAD_BYTES: usize = 1 << 20;

pub struct Lookahead {
    source: Box<dyn Read>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    has_ended: bool,
}

impl Lookahead {
    pub fn new(source: impl Read + 'static) -> Self {
        Self { source: Box::new(source), buffer: Vec::new(), start: 0, end: 0, has_ended: false }
    }

    /// The bytes to come, without using them up. It reads until they are enough, or a mebibyte,
    /// or all there are; and no further, since a pipe may be slow to give more.
    pub fn peek(&mut self, is_enough: impl Fn(&[u8]) -> bool) -> io::Result<&[u8]> {
        while !self.has_ended
            && !is_enough(&self.buffer[self.start..self.end])
            && self.end - self.start < MAX_AHEAD_BYTES
        {
            self.read_more()?;
        }
        Ok(&self.buffer[self.start..self.end])
    }

    /// Whether the last peek gave all that is left.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    fn read_more(&mut self) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        self.buffer.resize(self.end + READ_BYTES, 0);
        match self.source.read(&mut self.buffer[self.end..]) {
            Ok(0) => self.has_ended = true,
            Ok(count) => self.end += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

impl Read for Lookahead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Lookahead {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(|ahead| !ahead.is_empty())
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
    }
}

/// Counts lines, which end in LF, CRLF or CR.
#[derive(Clone, Copy)]
pub struct Lines {
    /// From 1.
    pub current: u64,
    is_after_cr: bool,
}

impl Lines {
    pub const START: Self = Self { current: 1, is_after_cr: false };

    /// Counts a byte, and says whether it is the second half of a CRLF.
    #[inline]
    pub fn pass(&mut self, byte: u8) -> bool {
        let ends_crlf = std::mem::replace(&mut self.is_after_cr, byte == b'\r') && byte == b'\n';
        self.current += u64::from(is_line_end(byte) && !ends_crlf);
        ends_crlf
    }

    /// Uses up `text` as far as the start of `line`.
    pub fn skip_to(&mut self, line: u64, text: &mut impl BufRead) -> io::Result<()> {
        while self.current < line
            && let Some(&byte) = text.fill_buf()?.first()
        {
            self.pass(byte);
            text.consume(1);
        }
        Ok(())
    }
}

#[inline]
pub fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

/// The test for a peek that a short look, or a short line, satisfies.
pub fn has_a_line(ahead: &[u8]) -> bool {
    ahead.len() >= 4096 || ahead.iter().copied().any(is_line_end)
}
