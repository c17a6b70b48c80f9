//! Reading JSON Lines, arrays of objects, GeoJSON and GeoJSON sequences. The first row decides how
//! all are read: as plain objects, as features, or as rows that `export` wrote.

mod exported;
mod feature;
mod scanner;
mod splitter;

use std::io;
use std::path::Path;

use buddydb::{Space, TableKind};

use self::scanner::{RECORD_SEPARATOR, Scanner};
use self::splitter::RowSplitter;
use super::error::{BadRow, NOT_TEXT, Position, ReadError};
use super::lookahead::{Lookahead, is_line_end};
use super::{Column, Content, Format, Row, quoted};
use crate::json::{self, Members};

/// Goes by the first two marks, since a column's name may well start with a bracket.
pub fn is_json(text: &mut Lookahead, path: &Path) -> io::Result<bool> {
    let marks = |ahead: &[u8]| {
        let mut marks = ahead.iter().copied().filter(|byte| !byte.is_ascii_whitespace());
        (marks.next(), marks.next())
    };
    let starts_json = |ahead: &[u8]| {
        matches!(
            marks(ahead),
            (Some(b'{'), Some(b'"' | b'\'' | b'}' | b'/') | None)
                | (Some(b'['), Some(b'{' | b'[' | b']' | b'"') | None)
                | (Some(RECORD_SEPARATOR), _)
        )
    };
    let start = text.peek(|ahead| marks(ahead).1.is_some())?.trim_ascii_start();
    if start.is_empty() {
        // This is the export of an empty table.
        return Ok(path.extension().is_some_and(|end| end.eq_ignore_ascii_case("jsonl")));
    }
    let is_remark = |line: &&[u8]| matches!(line, [b'#' | b'/' | b'`' | b'\r' | b'\n', ..]);
    let lines = start.split_inclusive(|byte| is_line_end(*byte));
    let remark_bytes: usize = lines.take_while(is_remark).map(<[u8]>::len).sum();
    match starts_json(&start[remark_bytes..]) {
        true if remark_bytes > 0 => {
            Err(io::Error::other("JSON has no comments; remove what is above it"))
        }
        is_json => Ok(is_json),
    }
}

pub struct JsonRows {
    splitter: RowSplitter,
    dialect: Dialect,
    columns: Vec<Column>,
    /// Read ahead by `begin`.
    first: Option<Vec<u8>>,
    is_blank: bool,
}

#[derive(Clone, Copy)]
enum Dialect {
    /// Each object is a row's properties.
    Properties,
    GeoJson,
    Exported(TableKind),
}

impl JsonRows {
    pub fn new(text: Lookahead, max_row_bytes: usize) -> Self {
        let splitter = RowSplitter::new(Scanner::new(text, max_row_bytes));
        Self {
            splitter,
            dialect: Dialect::Properties,
            columns: Vec::new(),
            first: None,
            is_blank: true,
        }
    }

    fn dialect_of(&self, first: &Members<'_>) -> Result<Dialect, BadRow> {
        Ok(if self.splitter.has_met_collection || feature::is_geojson(first) {
            Dialect::GeoJson
        } else if exported::is_exported(first) {
            Dialect::Exported(exported::table(first)?)
        } else {
            Dialect::Properties
        })
    }

    fn row(&self, row_text: &[u8]) -> Result<Row, BadRow> {
        let (text, members) = self.parse(row_text)?;
        match self.dialect {
            Dialect::Properties => Ok(Row::new(Content::Properties(json::minified(text)))),
            Dialect::GeoJson => feature::row(text, &members),
            Dialect::Exported(kind) => exported::row(&members, kind),
        }
    }

    fn parse<'a>(&self, row_text: &'a [u8]) -> Result<(&'a str, Members<'a>), BadRow> {
        let text = str::from_utf8(row_text).map_err(|_| BadRow::new(NOT_TEXT))?;
        if !text.starts_with('{') {
            return Err(BadRow::new(format_args!("{} is not a JSON object", quoted(text))));
        }
        let members = Members::parse(text).map_err(|error| {
            let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
            let near = &line[line.floor_char_boundary(error.column().saturating_sub(20))..];
            let line = self.splitter.position.line + error.line().saturating_sub(1) as u64;
            let (near, cause) = (quoted(near.trim()), json::cause_of(error));
            BadRow::new(format_args!("invalid JSON on line {line}, near {near}: {cause}"))
        })?;
        Ok((text, members))
    }
}

impl Format for JsonRows {
    fn begin(&mut self) -> Result<(), ReadError> {
        let Some(row_text) = self.splitter.next()? else {
            if self.splitter.has_met_collection {
                self.dialect = Dialect::GeoJson;
            }
            return Ok(());
        };
        let (text, members) = self.parse(&row_text)?;
        self.dialect = self.dialect_of(&members)?;
        let properties = match self.dialect {
            Dialect::Properties => text,
            _ => feature::properties(&members)?,
        };
        let properties = Members::parse(properties).map_err(BadRow::new)?;
        self.columns = properties.iter().map(|(name, _)| Column::member(name)).collect();
        (self.first, self.is_blank) = (Some(row_text), false);
        Ok(())
    }

    fn next_row(&mut self) -> Result<Option<Row>, ReadError> {
        let row_text = match self.first.take() {
            None => self.splitter.next()?,
            first => first,
        };
        Ok(row_text.map(|row_text| self.row(&row_text)).transpose()?)
    }

    fn position(&self) -> Position {
        self.splitter.position
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn is_blank(&self) -> bool {
        self.is_blank
    }

    fn table(&self) -> Option<TableKind> {
        match self.dialect {
            Dialect::Properties => None,
            Dialect::GeoJson => Some(TableKind::Spatial(Space::lon_lat().boxes())),
            Dialect::Exported(kind) => Some(kind),
        }
    }
}
