//! The errors of reading a file: what is wrong, and on which line and in which column.

use std::{fmt, io};

use indicatif::HumanBytes;

/// Why a file cannot be read any further.
#[derive(Debug)]
pub enum Error {
    Unreadable { file: String, source: io::Error },
    Invalid(InvalidInput),
}

/// Something wrong in a file's content, with the file's name and the place in it.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct InvalidInput {
    pub(super) place: String,
    pub(super) cause: String,
}

/// Where a row starts. Both count from 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Position {
    pub line: u64,
    /// Its number in a JSON array, which may well be all on one line.
    pub item: Option<u64>,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        self.item.map_or(Ok(()), |item| write!(f, ", item {item}"))
    }
}

/// A part of a row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ColumnRef {
    /// From 0.
    Cell(usize),
    Member(String),
}

/// What is wrong with one row.
#[derive(Debug)]
pub struct BadRow {
    pub(super) location: Option<ColumnRef>,
    pub(super) cause: String,
}

impl BadRow {
    pub fn new(cause: impl fmt::Display) -> Self {
        Self { location: None, cause: cause.to_string() }
    }

    pub fn in_member(name: &str, cause: impl fmt::Display) -> Self {
        Self { location: Some(ColumnRef::Member(name.to_owned())), ..Self::new(cause) }
    }

    pub(super) fn in_cell(index: usize, cause: impl fmt::Display) -> Self {
        Self { location: Some(ColumnRef::Cell(index)), ..Self::new(cause) }
    }
}

#[derive(Debug)]
pub(super) enum ReadError {
    Io(io::Error),
    /// The next row can still be read.
    Row(BadRow),
    /// There is no telling where the next row starts.
    Fatal(BadRow),
    /// No one row is to blame.
    File(String),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl From<BadRow> for ReadError {
    fn from(bad: BadRow) -> Self {
        Self::Row(bad)
    }
}

pub(super) fn too_long(max_row_bytes: usize) -> String {
    let limit = HumanBytes(max_row_bytes as u64).to_string().replace(".00", "");
    format!("the row is longer than the limit of {limit}, which --max-row raises")
}

pub(super) const NOT_TEXT: &str =
    "a byte is not valid in the file's encoding; name that with --encoding, such as windows-1252";

/// Text from a file, fit for a message however long it is.
pub fn quoted(text: &str) -> String {
    const MAX_CHARACTERS: usize = 40;
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
