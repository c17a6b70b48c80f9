//! Results as tables or as JSON Lines.

use comfy_table::{CellAlignment, Table, presets};
use serde_json::json;

use crate::kv::{BYTES, DISK};
use crate::results::Row;

/// The engine that the others are compared with.
const SUBJECT: &str = "buddydb";

pub fn json_lines(rows: &[Row]) -> String {
    let line = |Row { workload, engine, sample }: &Row| {
        let mut object = json!({ "workload": workload, "engine": engine, "value": sample.value });
        if let Some(latency) = sample.latency {
            object["p50_us"] = latency.p50_us.into();
            object["p999_us"] = latency.p999_us.into();
        }
        format!("{object}\n")
    };
    rows.iter().map(line).collect()
}

pub fn tables(rows: &[Row]) -> String {
    let mut values = grid(rows, |row| Some(scaled(row.sample.value)));
    if rows.iter().any(|row| row.engine == SUBJECT) {
        values[0].push(format!("{SUBJECT} / best peer"));
        for line in &mut values[1..] {
            line.push(ratio(rows, &line[0]).unwrap_or_default());
        }
    }
    let unit = if rows.iter().any(|row| row.workload == BYTES) { "; bytes on disk" } else { "" };
    let mut text = format!("Operations, rows or queries a second{unit}\n\n{}\n", render(values));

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
    for rows in rows.chunk_by(|a, b| a.workload == b.workload) {
        if rows.iter().any(|row| cell(row).is_some()) {
            let cells = header[1..].iter().map(|engine| {
                rows.iter().find(|row| row.engine == engine).and_then(&cell).unwrap_or_default()
            });
            lines.push([rows[0].workload.to_owned()].into_iter().chain(cells).collect());
        }
    }
    lines
}

fn render(mut lines: Vec<Vec<String>>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::ASCII_MARKDOWN).set_header(lines.remove(0)).add_rows(lines);
    for column in table.column_iter_mut().skip(1) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}

fn ratio(rows: &[Row], workload: &str) -> Option<String> {
    let rows = rows.iter().filter(|row| row.workload == workload);
    let subject = rows.clone().find(|row| row.engine == SUBJECT)?;
    let peers = rows.filter(|row| ![SUBJECT, DISK].contains(&row.engine));
    let by_value = |a: &&Row, b: &&Row| a.sample.value.total_cmp(&b.sample.value);
    let best = if workload == BYTES { peers.min_by(by_value) } else { peers.max_by(by_value) }?;
    Some(format!("{:.2} × {}", subject.sample.value / best.sample.value, best.engine))
}

/// Three significant digits, in thousands or millions.
fn scaled(value: f64) -> String {
    let (value, suffix) = match value {
        ..999.5 => (value, ""),
        ..999_500.0 => (value / 1e3, " k"),
        _ => (value / 1e6, " M"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}{suffix}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Sample;

    #[test]
    fn best_peer_is_the_fastest_or_the_smallest_and_never_the_bare_disk() {
        let rows =
            |workload| {
                [(SUBJECT, 6.0), ("low", 2.0), ("high", 4.0), (DISK, 9.0)]
                    .map(|(engine, value)| Row { workload, engine, sample: Sample::plain(value) })
            };
        assert!(tables(&rows("synced-1")).contains("1.50 × high"));
        assert!(tables(&rows(BYTES)).contains("3.00 × low"));
    }
}
