//! Turning the header row into columns with unique names.

use super::Record;
use crate::column_names::UniqueNames;
use crate::input::error::{BadRow, ColumnRef};
use crate::input::{Column, OnNote, quoted};

/// Unless the user has vouched for it, a row of data is not taken for the header.
pub fn columns(
    header: &Record,
    is_named_by_user: bool,
    on_note: OnNote,
) -> Result<Vec<Column>, BadRow> {
    const HEADER_FIRST: &str = "the first row must name the columns";
    // A byte-order mark is left behind when a title is put above a file that had one.
    let is_padding = |character: char| character.is_whitespace() || character == '\u{feff}';
    let headings: Vec<&str> = header.cells().map(|cell| cell.trim_matches(is_padding)).collect();
    if !is_named_by_user {
        if headings.iter().all(|heading| is_number(heading)) {
            return Err(BadRow::new(format_args!(
                "this row has only numbers; {HEADER_FIRST}, or --header-line say which does"
            )));
        } else if let Some(number) = headings.iter().find(|heading| is_number(heading)) {
            on_note(format!("a column is named {}; {HEADER_FIRST}", quoted(number)));
        }
    }

    let mut names = UniqueNames::reserving(headings.iter().copied());
    let column = |(index, heading): (usize, &&str)| {
        let name = match *heading {
            "" => names.fresh(&format!("column_{}", index + 1)),
            heading => names.take_reserved(heading),
        };
        Column { name, heading: heading.to_string(), location: ColumnRef::Cell(index) }
    };
    let columns: Vec<Column> = headings.iter().enumerate().map(column).collect();
    let is_repeat = |column: &&Column| !column.heading.is_empty() && column.name != column.heading;
    if let Some(Column { name, heading, .. }) = columns.iter().find(is_repeat) {
        on_note(format!(
            "repeated names are numbered: the second {} is {}",
            quoted(heading),
            quoted(name)
        ));
    }
    Ok(columns)
}

pub fn is_number(cell: &str) -> bool {
    cell.trim().replacen(',', ".", 1).parse::<f64>().is_ok_and(f64::is_finite)
}
