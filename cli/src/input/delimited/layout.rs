//! Finding the delimiter and the header, from the first lines of a file.
//!
//! Each usual delimiter is tried, and the one under which most rows are as wide as the header wins.
//! Rows above the header are titles only if they are unlike the table and the header is unlike data:
//! to skip a real header would give every row the wrong names, whereas to keep a title fails aloud.

use std::cmp::Reverse;
use std::iter;
use std::num::NonZeroU64;

use super::header::is_number;
use super::{Delimiter, Reader, Record};
use crate::input::error::ReadError;
use crate::input::lookahead::{Lines, Lookahead, has_a_line, is_line_end};
use crate::input::{Axis, OnNote};

const SAMPLE_ROWS: usize = 100;

pub struct Layout {
    delimiter: Delimiter,
    /// How many lines of the sample come before the header, if any of them is a title.
    title_lines: u64,
    /// How many rows are as wide as the header, and how wide that is.
    fit: (usize, usize),
}

impl Layout {
    /// Gives `reader` its delimiter, and takes it to the header.
    pub fn detect(
        reader: &mut Reader<Lookahead>,
        (delimiter, header_line): (Option<Delimiter>, Option<NonZeroU64>),
        max_wait_rows: Option<NonZeroU64>,
        on_note: OnNote,
    ) -> Result<(), ReadError> {
        let declared = declared_delimiter(reader.text.peek(has_a_line)?);
        let first_line = if declared.is_some() { 2 } else { 1 };
        reader.skip_to(header_line.map_or(first_line, NonZeroU64::get))?;

        let sample = sample(&mut reader.text, max_wait_rows)?;
        let named = delimiter.or(declared);
        let candidates = named.as_ref().map_or(&Delimiter::USUAL[..], std::slice::from_ref);
        let under = |delimiter: &Delimiter| Self::under(*delimiter, &sample, header_line.is_none());
        let mut layouts: Vec<Self> = candidates.iter().filter_map(under).collect();
        layouts.sort_by_key(|layout| Reverse(layout.fit));
        if let [one, other, ..] = &layouts[..]
            && one.fit == other.fit
        {
            return Err(ReadError::File(format!(
                "the delimiter may be {} or {}; choose with --delimiter",
                one.delimiter, other.delimiter
            )));
        }

        reader.delimiter = layouts.first().map_or(candidates[0], |layout| layout.delimiter);
        if let Some(Self { title_lines: lines @ 1.., .. }) = layouts.first() {
            // The sample starts with the LF of a CRLF, if a line was skipped that ended in one.
            let left_over = u64::from(reader.lines.clone().pass(sample[0]));
            let header_line = reader.lines.current + lines - left_over;
            on_note(format!(
                "line {header_line} is taken for the header, and what is above it for a title; \
                 --header-line names another"
            ));
            reader.skip_to(header_line)?;
        }
        Ok(())
    }

    /// There is none if the header would be one cell.
    fn under(delimiter: Delimiter, sample: &[u8], may_have_titles: bool) -> Option<Self> {
        let mut reader = Reader::new(sample, delimiter, usize::MAX);
        let rows = iter::from_fn(|| match reader.next_filled() {
            Ok(row) => Some((reader.record_line, row?)),
            Err(ReadError::Row(_)) => Some((reader.record_line, Record::default())),
            Err(_) => None,
        });
        let (lines, rows): (Vec<u64>, Vec<Record>) = rows.take(SAMPLE_ROWS).unzip();
        let titles = may_have_titles.then(|| count_titles(&lines, &rows)).flatten();
        let table = &rows[titles.unwrap_or(0)..];
        let width = table.first().map(Record::cell_count).filter(|width| *width > 1)?;
        let title_lines = titles.map_or(0, |titles| lines[titles] - 1);
        Some(Self { delimiter, title_lines, fit: (count_of_width(table, width), width) })
    }
}

/// A first line such as `sep=;`, which spreadsheets write and obey.
fn declared_delimiter(start: &[u8]) -> Option<Delimiter> {
    let line = start.split(|byte| is_line_end(*byte)).next()?;
    let (word, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let (&delimiter, padding) = rest.split_first()?;
    let is_padding = padding.iter().all(|byte| b"\" ".contains(byte) || *byte == delimiter);
    (word.eq_ignore_ascii_case(b"sep=") && delimiter.is_ascii() && is_padding)
        .then_some(Delimiter(delimiter))
}

/// The first whole lines.
fn sample(text: &mut Lookahead, max_wait_rows: Option<NonZeroU64>) -> std::io::Result<Vec<u8>> {
    let rows = max_wait_rows.map_or(u64::MAX, NonZeroU64::get).min(SAMPLE_ROWS as u64);
    let has_rows = |ahead: &[u8]| {
        let mut lines = Lines::START;
        ahead.trim_ascii_start().iter().any(|byte| !lines.pass(*byte) && lines.current > rows + 1)
    };
    let mut sample = text.peek(has_rows)?.to_vec();
    if let Some(last) = sample.iter().rposition(|byte| is_line_end(*byte))
        && !text.has_ended()
    {
        sample.truncate(last + 1);
    }
    Ok(sample)
}

/// How many of `rows`, which start on `lines`, are titles above the header, if any are.
fn count_titles(lines: &[u64], rows: &[Record]) -> Option<usize> {
    let above_numbers =
        |pair: &[Record]| pair[1].cells().filter(|cell| is_number(cell)).count() > 1;
    match rows.iter().position(names_coordinates) {
        Some(0) => return None,
        Some(count) if rows.get(count..count + 2).is_some_and(above_numbers) => return Some(count),
        _ => {}
    }

    let widths = rows.iter().map(Record::cell_count).filter(|width| *width > 1);
    let width = widths.max_by_key(|width| count_of_width(rows, *width))?;
    let is_unlike_table =
        |row: &Record| row.cell_count() != width || row.filled_cell_count() <= width / 2;
    let count = rows.iter().position(|row| !is_unlike_table(row)).filter(|count| *count > 0)?;
    let (titles, [header, body @ ..]) = rows.split_at(count) else { return None };

    let is_year = |cell: &str| matches!(cell.trim().parse(), Ok(1800..=2200));
    let has_only_names = header.cells().all(|cell| is_year(cell) || !is_number(cell));
    let heads_a_table = 2 * count_of_width(body, width) > body.len();
    // A title of several cells could be the header, over rows that all have a cell too many.
    let stands_apart = titles.iter().all(|title| title.filled_cell_count() <= 1)
        || lines[count] > lines[count - 1] + 1
        || body.first().is_some_and(|row| row.cells().any(is_number));
    let is_only_header =
        titles.iter().all(|title| title.filled_cell_count() != header.filled_cell_count());
    (has_only_names && heads_a_table && stands_apart && is_only_header).then_some(count)
}

fn names_coordinates(row: &Record) -> bool {
    let names = |axis: Axis| {
        row.cells().any(|cell| axis.other_words(cell).is_some_and(|rest| rest.is_empty()))
    };
    names(Axis::Longitude) && names(Axis::Latitude)
}

fn count_of_width(rows: &[Record], width: usize) -> usize {
    rows.iter().filter(|row| row.cell_count() == width).count()
}
