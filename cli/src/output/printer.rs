//! Rows, in the form that suits whoever reads standard output.

use std::io::{self, BufWriter, StdoutLock, Write};

use buddydb::Geometry;
use serde_json::Value as Json;

use super::table::{Column, Table};
use super::{escape, is_terminal, json};
use crate::failure::{Failure, Result};
use crate::value::Value;

/// Prints an aligned table on a terminal, and JSON Lines otherwise.
pub struct Printer {
    out: BufWriter<StdoutLock<'static>>,
    table: Option<Table>,
}

impl Printer {
    /// Lends `print` a printer. What it printed comes out even if it then fails.
    pub fn with(print: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        let mut printer = Self { out, table: is_terminal().then(Table::default) };
        let printed = print(&mut printer);
        printed.and(printer.flush())
    }

    /// Prints a row of a table.
    pub fn row(&mut self, key: &[u8], geometry: Option<&Geometry>, stored: &[u8]) -> Result<()> {
        let value = Value::decode(stored);
        let Some(table) = &mut self.table else {
            return json::write_row(&mut self.out, key, geometry, value).map_err(Failure::Output);
        };
        table.cell(Column::Key, &json::text_or_base64(key));
        if let Some(point) = geometry.and_then(Geometry::as_point) {
            let numbers: Vec<_> = point.iter().map(|at| format!("{at:?}")).collect();
            table.cell(Column::Coords, &numbers.join(","));
        }
        match value {
            Value::Plain(bytes) => table.cell(Column::Value, &json::text_or_base64(bytes)),
            Value::Properties(text) => match serde_json::from_str(text) {
                Ok(object) => add_members(table, &object),
                // Valid JSON can still nest too deeply, or have too great a number, to be taken apart.
                Err(_) => table.cell(Column::Value, text),
            },
        }
        if table.end_row() { self.flush() } else { Ok(()) }
    }

    /// Prints a JSON object as a row, with a column for each member.
    pub fn object(&mut self, object: &Json) -> Result<()> {
        let Some(table) = &mut self.table else {
            let line = object.to_string();
            return writeln!(self.out, "{}", escape::json(&line)).map_err(Failure::Output);
        };
        add_members(table, object);
        if table.end_row() { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        if let Some(table) = &mut self.table {
            table.write_block(&mut self.out).map_err(Failure::Output)?;
        }
        self.out.flush().map_err(Failure::Output)
    }
}

fn add_members(table: &mut Table, object: &Json) {
    for (name, member) in object.as_object().into_iter().flatten() {
        let column = Column::Named(name.clone());
        match member {
            Json::String(text) => table.cell(column, text),
            other => table.cell(column, &other.to_string()),
        }
    }
}
