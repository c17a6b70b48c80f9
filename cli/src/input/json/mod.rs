//! JSON Lines, arrays of objects, GeoJSON and its sequences. The first row says what all are.

mod exported;
mod feature;
mod frames;
mod scanner;

use std::io;
use std::path::Path;

use buddydb::{Space, TableKind};

use self::frames::Frames;
use self::scanner::{RECORD_SEPARATOR, Scanner};
use super::flaw::{BadRow, NOT_TEXT, Position, ReadError};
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

pub struct Objects {
    frames: Frames,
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

impl Objects {
    pub fn new(text: Lookahead, max_row_bytes: usize) -> Self {
        let frames = Frames::new(Scanner::new(text, max_row_bytes));
        Self {
            frames,
            dialect: Dialect::Properties,
            columns: Vec::new(),
            first: None,
            is_blank: true,
        }
    }

    fn dialect_of(&self, first: &Members<'_>) -> Result<Dialect, BadRow> {
        Ok(if self.frames.has_met_collection || feature::is_geojson(first) {
            Dialect::GeoJson
        } else if exported::is_exported(first) {
            Dialect::Exported(exported::table(first)?)
        } else {
            Dialect::Properties
        })
    }

    fn row(&self, frame: &[u8]) -> Result<Row, BadRow> {
        let (text, members) = self.parse(frame)?;
        match self.dialect {
            Dialect::Properties => Ok(Row::new(Content::Properties(json::minified(text)))),
            Dialect::GeoJson => feature::row(text, &members),
            Dialect::Exported(kind) => exported::row(&members, kind),
        }
    }

    fn parse<'a>(&self, frame: &'a [u8]) -> Result<(&'a str, Members<'a>), BadRow> {
        let text = str::from_utf8(frame).map_err(|_| BadRow::new(NOT_TEXT))?;
        if !text.starts_with('{') {
            return Err(BadRow::new(format_args!("{} is not a JSON object", quoted(text))));
        }
        let members = Members::parse(text).map_err(|error| {
            let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
            let near = &line[line.floor_char_boundary(error.column().saturating_sub(20))..];
            let line = self.frames.position.line + error.line().saturating_sub(1) as u64;
            let (near, cause) = (quoted(near.trim()), json::cause_of(error));
            BadRow::new(format_args!("invalid JSON on line {line}, near {near}: {cause}"))
        })?;
        Ok((text, members))
    }
}

impl Format for Objects {
    fn begin(&mut self) -> Result<(), ReadError> {
        let Some(frame) = self.frames.next()? else {
            if self.frames.has_met_collection {
                self.dialect = Dialect::GeoJson;
            }
            return Ok(());
        };
        let (text, members) = self.parse(&frame)?;
        self.dialect = self.dialect_of(&members)?;
        let properties = match self.dialect {
            Dialect::Properties => text,
            _ => feature::properties(&members)?,
        };
        let properties = Members::parse(properties).map_err(BadRow::new)?;
        self.columns = properties.iter().map(|(name, _)| Column::member(name)).collect();
        (self.first, self.is_blank) = (Some(frame), false);
        Ok(())
    }

    fn next_row(&mut self) -> Result<Option<Row>, ReadError> {
        let frame = match self.first.take() {
            None => self.frames.next()?,
            first => first,
        };
        Ok(frame.map(|frame| self.row(&frame)).transpose()?)
    }

    fn position(&self) -> Position {
        self.frames.position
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
