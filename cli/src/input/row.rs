//! A row as it was read from a file of any format, and looking up its fields by column.

use std::borrow::Cow;
use std::fmt;

use buddydb::Geometry;
use geojson::GeometryValue;

use super::delimited::Record;
use super::error::{BadRow, ColumnRef};
use crate::json::{self, Members};

pub struct Row {
    /// The key that it brings along: a feature's id, or that of an exported row.
    pub key: Option<Vec<u8>>,
    /// The place that it brings along.
    pub place: Option<Place>,
    /// The time and the velocity of an exported report.
    pub motion: Option<(f64, Vec<f64>)>,
    pub content: Content,
    /// The properties again, if they came as cells.
    pub(super) cells: Option<Record>,
}

pub enum Place {
    /// An exported point or box, which is taken just as it is.
    Exact(Geometry),
    Shape(GeometryValue),
}

pub enum Content {
    /// A JSON object, on one line.
    Properties(String),
    Plain(Vec<u8>),
}

impl Row {
    pub(super) fn new(content: Content) -> Self {
        Self { key: None, place: None, motion: None, content, cells: None }
    }

    pub fn fields(&self) -> Result<Fields<'_>, BadRow> {
        Ok(match (&self.cells, &self.content) {
            (Some(cells), _) => Fields::Cells(cells),
            (None, Content::Properties(json)) => {
                Fields::Members(Members::parse(json).map_err(BadRow::new)?)
            }
            (None, Content::Plain(_)) => Fields::Members(Members::default()),
        })
    }
}

/// A row's properties, to be looked up by column.
pub enum Fields<'a> {
    Cells(&'a Record),
    Members(Members<'a>),
}

impl<'a> Fields<'a> {
    /// Whether the cell or member is empty, null or missing.
    pub fn is_blank(&self, column: &Column) -> bool {
        match (self, &column.location) {
            (Self::Members(members), ColumnRef::Member(name))
                if members.get(name).is_none_or(|member| member == "null") =>
            {
                true
            }
            _ => self.text(column).is_ok_and(|text| text.trim().is_empty()),
        }
    }

    /// The text of a cell, of a JSON string or of a JSON number.
    pub fn text(&self, column: &Column) -> Result<Cow<'a, str>, BadRow> {
        match (self, &column.location) {
            (Self::Cells(cells), ColumnRef::Cell(index)) => Ok(cells.trimmed(*index).into()),
            (Self::Members(members), ColumnRef::Member(name)) => {
                let member = members.get(name).ok_or_else(|| column.bad_row("it is missing"))?;
                json::scalar_text(member).map_err(|cause| column.bad_row(cause))
            }
            _ => unreachable!("a file's columns are of the same kind as its rows"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Column {
    /// No other column has it.
    pub name: String,
    /// The name that the file gives it, which may be empty or repeated.
    pub heading: String,
    pub(super) location: ColumnRef,
}

impl Column {
    pub fn member(name: &str) -> Self {
        Self { name: name.into(), heading: name.into(), location: ColumnRef::Member(name.into()) }
    }

    pub fn bad_row(&self, cause: impl fmt::Display) -> BadRow {
        BadRow { location: Some(self.location.clone()), ..BadRow::new(cause) }
    }
}
