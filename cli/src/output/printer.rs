//! Printing rows: as an aligned table on a terminal, and as JSON Lines otherwise.

use std::io::{self, BufWriter, StdoutLock, Write};

use serde_json::Value as Json;

use super::row::{add_members, as_cell, as_json};
use super::table::{Column, Table};
use super::{OutputRow, is_terminal};
use crate::escape;
use crate::failure::{Failure, Result};
use crate::typed::Layout;

type Out = BufWriter<StdoutLock<'static>>;

/// Prints an aligned table on a terminal, and JSON Lines otherwise.
pub struct Printer {
    out: Out,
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
    pub fn row(&mut self, row: &OutputRow<'_>) -> Result<()> {
        self.line(|out| row.write_json(out, &[]), |table| row.add_cells(table))
    }

    /// Prints the keys of two rows.
    pub fn pair(&mut self, keys: [(&[u8], &Layout); 2]) -> Result<()> {
        let keys = keys.map(|(key, layout)| (key, layout.key_json(key)));
        let write = |out: &mut Out| {
            let [left, right] = keys.each_ref().map(|(key, typed)| as_json(key, typed));
            writeln!(out, r#"{{"left":{},"right":{}}}"#, escape::json(&left), escape::json(&right))
        };
        self.line(write, |table| {
            for (name, (key, typed)) in ["left", "right"].into_iter().zip(&keys) {
                table.cell(Column::Own(name), &as_cell(key, typed));
            }
        })
    }

    /// Prints a JSON object as a row, with a column for each member.
    pub fn object(&mut self, object: &Json) -> Result<()> {
        let text = object.to_string();
        self.line(|out| writeln!(out, "{}", escape::json(&text)), |table| add_members(table, &text))
    }

    fn line(
        &mut self,
        write_json: impl FnOnce(&mut Out) -> io::Result<()>,
        add_cells: impl FnOnce(&mut Table),
    ) -> Result<()> {
        let Some(table) = &mut self.table else {
            return write_json(&mut self.out).map_err(Failure::Output);
        };
        add_cells(table);
        if table.end_row() { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        if let Some(table) = &mut self.table {
            table.write_block(&mut self.out).map_err(Failure::Output)?;
        }
        self.out.flush().map_err(Failure::Output)
    }
}
