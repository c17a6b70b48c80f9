//! What a salvage could not copy.

use std::fmt;

use crate::Error;

/// Something that a salvaged copy lacks.
#[derive(Debug)]
#[non_exhaustive]
pub enum Loss {
    /// The log could not be replayed to its end. A commit since the last checkpoint may be missing,
    /// or there in part, even if it had failed; and a row that such a commit replaced may have, for a
    /// value larger than a page, one of the same length that was written later.
    #[non_exhaustive]
    Log {
        /// What stopped it.
        cause: Error,
    },
    /// Part of the list of tables is lost.
    Catalog,
    /// A table was found whose name is lost. Its axes are taken to be planar, and it may be one that
    /// had been dropped, or never finished.
    #[non_exhaustive]
    Name {
        /// Its name in the copy.
        table: String,
    },
    /// Whatever rows a table had in a range of keys.
    #[non_exhaustive]
    Keys {
        /// The table.
        table: String,
        /// The least key of the range.
        from: Vec<u8>,
        /// The least key above the range, if there is one.
        to: Option<Vec<u8>>,
    },
    /// One row.
    #[non_exhaustive]
    Row {
        /// The table.
        table: String,
        /// Its key.
        key: Vec<u8>,
        /// Why its value cannot be read.
        cause: Error,
    },
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Log { cause } => {
                write!(f, "commits since the last checkpoint may be missing or partial: {cause}")
            }
            Self::Catalog => write!(f, "part of the list of tables is lost"),
            Self::Name { table } => {
                write!(f, "a table's name is lost; it is now {table:?}, and any axes are planar")
            }
            Self::Keys { table, from, to } => {
                write!(f, "table {table:?} lacks any rows from key \"{}\" ", from.escape_ascii())?;
                match to {
                    Some(to) => write!(f, "up to, but without, \"{}\"", to.escape_ascii()),
                    None => write!(f, "on"),
                }
            }
            Self::Row { table, key, cause } => {
                write!(f, "table {table:?} lacks the row \"{}\": {cause}", key.escape_ascii())
            }
        }
    }
}
