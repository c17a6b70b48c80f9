//! A table with aligned columns, for a terminal. Rows are held and aligned a block at a time, so
//! memory stays bounded.

use std::collections::HashMap;
use std::io::{self, Write};
use std::mem;

use unicode_width::UnicodeWidthStr;

use crate::escape;

const BLOCK_ROWS: usize = 1000;
/// A block of rows that have little in common ends early.
const BLOCK_CELLS: usize = 100_000;
const GAP: usize = 2;

/// A property called "key" is not the row's key, so a column is more than its title.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Column {
    /// Something that a further command could be given, which is never shortened.
    Own(&'static str),
    Value,
    Property(String),
}

impl Column {
    fn title(&self) -> &str {
        match self {
            Self::Own(title) => title,
            Self::Value => "value",
            Self::Property(name) => name,
        }
    }
}

#[derive(Default)]
pub struct Table {
    block: Block,
    row: Vec<String>,
    has_written: bool,
}

#[derive(Default)]
struct Block {
    places: HashMap<Column, usize>,
    titles: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// Sets a cell of the current row. Columns stand in the order in which they first appear.
    pub fn cell(&mut self, column: Column, text: &str) {
        let text = match column {
            Column::Own(_) => escape::line(text).into_owned(),
            Column::Value | Column::Property(_) => escape::short_line(text),
        };
        let Block { places, titles, .. } = &mut self.block;
        let place = *places.entry(column).or_insert_with_key(|column| {
            titles.push(escape::short_line(column.title()));
            titles.len() - 1
        });
        self.row.resize(titles.len(), String::new());
        self.row[place] = text;
    }

    /// Ends the current row, and says whether the block is due to be written.
    pub fn end_row(&mut self) -> bool {
        let Block { titles, rows, .. } = &mut self.block;
        rows.push(mem::take(&mut self.row));
        rows.len() >= BLOCK_ROWS || rows.len() * titles.len() >= BLOCK_CELLS
    }

    /// Writes the rows held, if any, under their titles.
    pub fn write_block(&mut self, out: &mut impl Write) -> io::Result<()> {
        let Block { titles, rows, .. } = mem::take(&mut self.block);
        if rows.is_empty() {
            return Ok(());
        }
        if mem::replace(&mut self.has_written, true) {
            writeln!(out)?;
        }
        let widest = |place: usize| {
            let cells = rows.iter().chain([&titles]).filter_map(|row| row.get(place));
            cells.map(|cell| cell.width()).max().unwrap_or_default()
        };
        let widths: Vec<usize> = (0..titles.len()).map(widest).collect();
        let rule = widths.iter().map(|width| "-".repeat(*width)).collect();
        for row in [&titles, &rule].into_iter().chain(&rows) {
            let padded = row
                .iter()
                .zip(&widths)
                .map(|(cell, width)| cell.clone() + &" ".repeat(width - cell.width() + GAP));
            writeln!(out, "{}", padded.collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(table: &mut Table) -> String {
        let mut out = Vec::new();
        table.write_block(&mut out).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn columns_align_by_width_on_screen_and_hold_no_controls() {
        let mut table = Table::default();
        table.cell(Column::Own("key"), "東京");
        table.cell(Column::Property("key".into()), "a\x1b[2J\n");
        table.end_row();
        table.cell(Column::Own("key"), "b");
        table.cell(Column::Value, "plain");
        table.end_row();
        let expected = [
            "key   key           value\n",
            "----  ------------  -----\n",
            "東京  a\\u{1b}[2J\\n\n",
            "b                   plain\n",
        ];
        assert_eq!(written(&mut table), expected.concat());
        assert_eq!(written(&mut table), "");
    }

    #[test]
    fn long_values_are_shortened_but_keys_are_not() {
        let mut table = Table::default();
        table.cell(Column::Own("key"), &"k".repeat(100));
        table.cell(Column::Value, &"v".repeat(100));
        table.end_row();
        let row = format!("{}  {}…\n", "k".repeat(100), "v".repeat(escape::SHORT_WIDTH));
        assert!(written(&mut table).ends_with(&row));
    }
}
