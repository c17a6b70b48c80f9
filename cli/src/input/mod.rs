//! The one place that reads the user's files.

mod csv;
mod delimiter;
mod sheet;
mod source;

use std::fmt;

pub use csv::Record;
pub use delimiter::Delimiter;
pub use sheet::Sheet;

/// What is wrong with a file, and where.
#[derive(Debug, thiserror::Error)]
pub struct Flaw {
    pub file: String,
    /// From 1.
    pub line: Option<u64>,
    /// From 0, with its name if it has one.
    pub column: Option<(usize, Option<String>)>,
    pub cause: String,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some((index, name)) = &self.column {
            write!(f, ", column {}", index + 1)?;
            if let Some(name) = name {
                write!(f, " ({})", quoted(name))?;
            }
        }
        write!(f, ": {}", self.cause)
    }
}

/// What is wrong with one row. The rows after it can still be read.
#[derive(Debug)]
pub struct BadRow {
    pub column: Option<usize>,
    pub cause: String,
}

impl BadRow {
    pub fn at(column: usize, cause: impl fmt::Display) -> Self {
        Self { column: Some(column), cause: cause.to_string() }
    }
}

/// Text from a file, fit for a message however long it is.
pub fn quoted(text: &str) -> String {
    const MAX_CHARACTERS: usize = 40;
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
