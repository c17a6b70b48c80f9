//! Formatting one row for output, as a line of JSON or as a table's cells.

use std::borrow::Cow;
use std::io::{self, Write};

use buddydb::{Geometry, Report, RowRef};

use super::table::{Column, Table};
use crate::escape;
use crate::json::{self, Members};
use crate::typed::Layout;
use crate::value::Value;

/// All that is printed of a row.
pub struct OutputRow<'a> {
    pub key: &'a [u8],
    pub place: Option<Geometry>,
    pub report: Option<Report>,
    pub distance: Option<f64>,
    pub value: Value<'a>,
    /// The key and the value as JSON, where their types say how.
    pub typed: [Option<String>; 2],
}

impl<'a> OutputRow<'a> {
    pub fn of(row: &RowRef<'a>) -> Self {
        Self { report: row.report(), ..Self::new(row.key(), row.geometry(), row.value()) }
    }

    pub fn new(key: &'a [u8], place: Option<Geometry>, stored: &'a [u8]) -> Self {
        Self {
            key,
            place,
            report: None,
            distance: None,
            value: Value::decode(stored),
            typed: [None, None],
        }
    }

    pub fn with_types(self, layout: &Layout) -> Self {
        let value =
            if let Value::Plain(bytes) = self.value { layout.value_json(bytes) } else { None };
        Self { typed: [layout.key_json(self.key), value], ..self }
    }

    /// The coordinates, if the row is a point. A line of no length is a shape all the same.
    pub fn point(&self) -> Option<&[f64]> {
        let is_point = |shape: &str| shape.starts_with(r#"{"type":"Point""#);
        self.place.as_ref()?.as_point().filter(|_| self.value.shape().is_none_or(is_point))
    }

    fn place_member(&self) -> Option<(&'static str, Vec<f64>)> {
        let place = self.place.as_ref()?;
        Some(match self.point() {
            Some(point) => ("coords", point.to_vec()),
            None => ("bbox", [place.min(), place.max()].concat()),
        })
    }

    /// Writes the row, with `extra` members that are JSON already, and the end of its line.
    pub fn write_json(&self, out: &mut impl Write, extra: &[(&str, &str)]) -> io::Result<()> {
        write!(out, r#"{{"key":{}"#, escape::json(&as_json(self.key, &self.typed[0])))?;
        let mut member = |name, json: &str| write!(out, r#","{name}":{}"#, escape::json(json));
        if let Some((name, numbers)) = self.place_member() {
            member(name, &serde_json::to_string(&numbers)?)?;
        }
        if let Some(report) = &self.report {
            member("time", &serde_json::to_string(&report.time())?)?;
            member("velocity", &serde_json::to_string(report.velocity())?)?;
        }
        if let Some(distance) = self.distance {
            member("distance", &serde_json::to_string(&distance)?)?;
        }
        match self.value {
            Value::Plain(bytes) => member("value", &as_json(bytes, &self.typed[1]))?,
            Value::Row { properties, .. } => member("properties", properties)?,
        }
        extra.iter().try_for_each(|(name, json)| member(name, json))?;
        out.write_all(b"}\n")
    }

    pub(super) fn add_cells(&self, table: &mut Table) {
        let list = |numbers: &[f64]| -> String {
            numbers.iter().map(|number| format!("{number:?}")).collect::<Vec<_>>().join(",")
        };
        table.cell(Column::Own("key"), &as_cell(self.key, &self.typed[0]));
        if let Some(distance) = self.distance {
            let rounded =
                if distance < 100.0 { format!("{distance:?}") } else { format!("{distance:.1}") };
            table.cell(Column::Own("distance"), &rounded);
        }
        if let Some((name, numbers)) = self.place_member() {
            table.cell(Column::Own(name), &list(&numbers));
        }
        if let Some(report) = &self.report {
            table.cell(Column::Own("time"), &super::time(report.time()));
            table.cell(Column::Own("velocity"), &list(report.velocity()));
        }
        match self.value {
            Value::Plain(bytes) => table.cell(Column::Value, &as_cell(bytes, &self.typed[1])),
            Value::Row { properties, .. } => add_members(table, properties),
        }
    }
}

pub(super) fn as_json<'a>(bytes: &[u8], typed: &'a Option<String>) -> Cow<'a, str> {
    typed.as_deref().map_or_else(|| json::from_bytes(bytes).into(), Cow::from)
}

pub(super) fn as_cell<'a>(bytes: &'a [u8], typed: &'a Option<String>) -> Cow<'a, str> {
    typed.as_deref().map_or_else(|| json::text_or_base64(bytes), json::cell_text)
}

pub(super) fn add_members(table: &mut Table, object: &str) {
    // Valid JSON can still have too many members to be taken apart.
    let Ok(members) = Members::parse(object) else { return table.cell(Column::Value, object) };
    for (name, json) in members.iter() {
        table.cell(Column::Property(name.to_owned()), &json::cell_text(json));
    }
}
