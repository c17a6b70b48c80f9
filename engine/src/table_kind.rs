//! The kinds of table: ordered, spatial and moving.

use std::fmt;

use crate::geometry::{Motion, Space, TREES_IN_ROTATION};

/// What a table holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TableKind {
    /// Keys and values, in key order.
    Ordered,
    /// Keys and values in key order, each with a place in this space.
    Spatial(Space),
    /// Keys and values in key order, each with the last report of an object that moves.
    Moving(Motion),
}

impl TableKind {
    /// What its rows begin with, and its index holds.
    pub(crate) fn stored_space(self) -> Option<Space> {
        match self {
            Self::Ordered => None,
            Self::Spatial(space) => Some(space),
            Self::Moving(motion) => Some(motion.space().tracks()),
        }
    }

    /// How many buddy trees it has.
    pub(crate) fn indexes(self) -> usize {
        match self {
            Self::Ordered => 0,
            Self::Spatial(_) => 1,
            Self::Moving(_) => TREES_IN_ROTATION,
        }
    }

    /// Which of them has the row with the columns `place`.
    #[inline]
    pub(crate) fn index_of(self, place: &[u8]) -> usize {
        match (self, place.last_chunk()) {
            (Self::Moving(motion), Some(reference)) => {
                motion.tree_of(f64::from_le_bytes(*reference))
            }
            _ => 0,
        }
    }
}

impl fmt::Display for TableKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ordered => write!(f, "an ordered table"),
            Self::Spatial(space) => write!(f, "a spatial table on {space}"),
            Self::Moving(motion) => write!(f, "a table of objects that move on {motion}"),
        }
    }
}

/// A table, as [`Database::tables`](crate::Database::tables) lists it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TableInfo {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: TableKind,
    /// What its keys and values are.
    pub types: Types,
}

/// The names of the types that a table was created with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Types {
    /// That of its keys, such as `u64` or `(string, i32)`.
    pub key: String,
    /// That of its values, such as `string` or `json<Job>`.
    pub value: String,
}

/// Those of a table that is not typed: `bytes`, as for `Vec<u8>`.
impl Default for Types {
    fn default() -> Self {
        Self { key: "bytes".into(), value: "bytes".into() }
    }
}

impl fmt::Display for Types {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "keys of {} and values of {}", self.key, self.value)
    }
}

/// All that a table is created with, but its name.
#[derive(Clone, Debug)]
pub(crate) struct Definition {
    pub kind: TableKind,
    pub types: Types,
}

impl From<TableKind> for Definition {
    fn from(kind: TableKind) -> Self {
        Self { kind, types: Types::default() }
    }
}
