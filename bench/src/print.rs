//! Results as Markdown tables or as JSON Lines.

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};

use crate::args::Suite;
use crate::ratio::{Ratio, by_workload};
use crate::results::{Row, SUBJECT};

pub fn json_lines(rows: &[Row]) -> Result<String> {
    rows.iter().map(|row| Ok(serde_json::to_string(row)? + "\n")).collect()
}

/// The values of one suite, and then its latencies.
pub fn tables(suite: Suite, rows: &[Row]) -> String {
    let mut values = grid(rows, |row| Some(scaled(row.sample.value)));
    if rows.iter().any(|row| row.engine == SUBJECT) {
        values[0].push(format!("{SUBJECT} / best peer"));
        for (line, rows) in values[1..].iter_mut().zip(by_workload(rows)) {
            line.push(Ratio::of(rows).map(|ratio| ratio.to_string()).unwrap_or_default());
        }
    }
    let units = match suite {
        Suite::Papers => "Pages read, or leaf fill, with rstar as 100",
        _ => "Operations, rows or queries a second, unless the workload's name gives a unit",
    };
    let mut text = format!("{units}\n\n{}\n", render(values));

    let latencies = grid(rows, |row| {
        row.sample.latency.map(|at| format!("{:.1} / {:.0}", at.p50_us, at.p999_us))
    });
    if latencies.len() > 1 {
        text += &format!("\nCommit latency in µs, p50 / p99.9\n\n{}\n", render(latencies));
    }
    text
}

/// A header, then a line for each workload that has a cell, with a column for each engine.
fn grid(rows: &[Row], cell: impl Fn(&Row) -> Option<String>) -> Vec<Vec<String>> {
    let mut header = vec!["workload".to_owned()];
    for row in rows {
        if !header.iter().any(|engine| engine == row.engine) {
            header.push(row.engine.to_owned());
        }
    }
    let mut lines = vec![header.clone()];
    for rows in by_workload(rows) {
        if rows.iter().any(|row| cell(row).is_some()) {
            let cells = header[1..].iter().map(|engine| {
                rows.iter().find(|row| row.engine == *engine).and_then(&cell).unwrap_or_default()
            });
            lines.push([rows[0].workload.to_owned()].into_iter().chain(cells).collect());
        }
    }
    lines
}

/// A Markdown table, whose first line is the header.
pub fn render(mut lines: Vec<Vec<String>>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::ASCII_MARKDOWN).set_header(lines.remove(0)).add_rows(lines);
    for column in table.column_iter_mut().skip(1) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}

/// Three significant digits, in thousands or millions.
pub fn scaled(value: f64) -> String {
    let (value, suffix) = match value {
        ..999.5 => (value, ""),
        ..999_500.0 => (value / 1e3, " k"),
        _ => (value / 1e6, " M"),
    };
    let decimals = [99.95, 9.995, 0.9995].iter().filter(|limit| value < **limit).count();
    format!("{value:.decimals$}{suffix}")
}
