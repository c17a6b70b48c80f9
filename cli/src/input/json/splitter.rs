//! Finding the rows of a JSON file one at a time, however large the array that holds them.
//!
//! The rows are the objects at the top of the file, the items of arrays there, and the features of
//! collections there.

use std::mem;

use super::scanner::{RECORD_SEPARATOR, Scanner, cut_short, fatal_error};
use crate::input::error::{BadRow, Position, ReadError};
use crate::input::lookahead::is_line_end;
use crate::json::{self, Members};

const COLLECTION: &str = "\"FeatureCollection\"";

pub struct RowSplitter {
    scanner: Scanner,
    /// That of the last row.
    pub position: Position,
    pub has_met_collection: bool,
    separation: Separation,
    array: Option<Array>,
}

/// How the values at the top of the file are told apart.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Separation {
    /// Only by their brackets, so that nothing can be read after a fault.
    Brackets,
    Lines,
    RecordSeparators,
}

/// An array whose items are being read.
struct Array {
    items: u64,
    /// The text of the collection round it so far, if it is an array of features.
    collection: Option<Vec<u8>>,
}

impl RowSplitter {
    pub fn new(scanner: Scanner) -> Self {
        let position = Position::default();
        Self {
            scanner,
            position,
            has_met_collection: false,
            separation: Separation::Brackets,
            array: None,
        }
    }

    /// The text of the next row.
    pub fn next(&mut self) -> Result<Option<Vec<u8>>, ReadError> {
        loop {
            let row = match self.array.take() {
                Some(array) => self.next_item(array).map_err(make_fatal)?,
                None => match self.skip_to_top_value()? {
                    None => return Ok(None),
                    Some((first, _)) if self.separation != Separation::Brackets => {
                        Some(self.record(first)?)
                    }
                    Some((first, is_separated)) => {
                        self.top_value(first, is_separated).map_err(make_fatal)?
                    }
                },
            };
            if row.is_some() {
                return Ok(row);
            }
        }
    }

    /// Gives its first byte, and whether a record separator stands before it.
    fn skip_to_top_value(&mut self) -> Result<Option<(u8, bool)>, ReadError> {
        let mut is_separated = false;
        let first = self.scanner.skip(|byte| {
            is_separated |= byte == RECORD_SEPARATOR;
            byte.is_ascii_whitespace() || matches!(byte, RECORD_SEPARATOR | b',' | b'\x1a')
        })?;
        self.position = Position { line: self.scanner.lines.current, item: None };
        Ok(first.map(|first| (first, is_separated)))
    }

    /// Reads a line, or a text of a sequence.
    fn record(&mut self, first: u8) -> Result<Vec<u8>, ReadError> {
        let (mut row, by_line) = (Vec::new(), self.separation == Separation::Lines);
        if first != b'{' {
            self.scanner
                .skip(|byte| byte != RECORD_SEPARATOR && !(by_line && is_line_end(byte)))?;
            return Err(BadRow::new("this is not a JSON object").into());
        }
        self.scanner.take_value(&mut row, by_line).map(|()| row)
    }

    /// Gives a row, or else enters an array.
    fn top_value(&mut self, first: u8, is_separated: bool) -> Result<Option<Vec<u8>>, ReadError> {
        self.scanner.pass(first);
        let mut row = vec![first];
        match first {
            b'[' => self.array = Some(Array { items: 0, collection: None }),
            b'{' if self.take_members(&mut row, true)? => {
                self.has_met_collection = true;
                self.array = Some(Array { items: 0, collection: Some(row) });
            }
            b'{' => {
                let is_on_one_line = self.scanner.lines.current == self.position.line;
                self.separation = match (is_separated, is_on_one_line) {
                    (true, _) => Separation::RecordSeparators,
                    (false, true) => Separation::Lines,
                    (false, false) => Separation::Brackets,
                };
                return Ok(Some(row));
            }
            _ => return Err(fatal_error("this is not a JSON object or array")),
        }
        Ok(None)
    }

    /// Gives a row, or else leaves the array.
    fn next_item(&mut self, mut array: Array) -> Result<Option<Vec<u8>>, ReadError> {
        let next = self.scanner.skip_space()?;
        self.position = Position { line: self.scanner.lines.current, item: None };
        match next {
            None => return Err(cut_short("file").into()),
            Some(b']') => return self.leave(array).map(|()| None),
            Some(_) if array.items == 0 => {}
            Some(b',') => self.scanner.pass(b','),
            Some(_) => {
                return Err(fatal_error(format!("a comma is missing after item {}", array.items)));
            }
        }
        let next = self.scanner.skip_space()?;
        array.items += 1;
        self.position = Position { line: self.scanner.lines.current, item: Some(array.items) };
        if next == Some(b']') {
            return self.leave(array).map(|()| None);
        }
        let mut row = Vec::new();
        self.scanner.take_value(&mut row, false)?;
        self.array = Some(array);
        Ok(Some(row))
    }

    fn leave(&mut self, array: Array) -> Result<(), ReadError> {
        self.scanner.pass(b']');
        let Some(mut collection) = array.collection else { return Ok(()) };
        collection.extend_from_slice(b"[]");
        self.take_members(&mut collection, false)?;
        let collection = String::from_utf8_lossy(&collection);
        let members = Members::parse(&collection).map_err(|error| {
            ReadError::File(format!("the collection is not valid JSON: {}", json::cause_of(error)))
        })?;
        if members.get("type") != Some(COLLECTION) {
            return Err(ReadError::File(format!(
                "the features' holder needs the type {COLLECTION}"
            )));
        }
        Ok(())
    }

    /// Appends the rest of an object, or stops inside its array of features and says so.
    fn take_members(&mut self, out: &mut Vec<u8>, may_stop: bool) -> Result<bool, ReadError> {
        let (mut name, mut is_at_value) = (0..0, false);
        // Unknown until the type has been met, which may be after the features.
        let mut is_collection = None;
        loop {
            let next = self.scanner.peek()?.ok_or_else(|| cut_short("file"))?;
            if next.is_ascii_whitespace() || b",:]}".contains(&next) {
                self.scanner.pass(next);
                out.push(next);
                self.scanner.check_size(out)?;
                is_at_value |= next == b':';
                if next == b'}' {
                    return Ok(false);
                }
                continue;
            }
            let member = if is_at_value { &out[name.clone()] } else { &[] };
            let (is_type, is_features) = (member == b"\"type\"", member == b"\"features\"");
            if may_stop && is_features && next == b'[' {
                let is_first = out[1..name.start].trim_ascii().is_empty();
                if is_collection.map_or_else(|| self.may_be_features(is_first), Ok)? {
                    self.scanner.pass(next);
                    return Ok(true);
                }
            }
            let start = out.len();
            self.scanner.take_value(out, false)?;
            if !mem::take(&mut is_at_value) {
                name = start..out.len();
            } else if is_type {
                is_collection = Some(&out[start..] == COLLECTION.as_bytes());
            }
        }
    }

    /// Looks into the array that starts here.
    fn may_be_features(&mut self, is_first_member: bool) -> std::io::Result<bool> {
        let first_item = |ahead: &[u8]| ahead.get(1..)?.trim_ascii_start().first().copied();
        let first = first_item(self.scanner.text.peek(|ahead| first_item(ahead).is_some())?);
        Ok(first == Some(b'{') || (first == Some(b']') && is_first_member))
    }
}

fn make_fatal(error: ReadError) -> ReadError {
    if let ReadError::Row(bad) = error { ReadError::Fatal(bad) } else { error }
}
