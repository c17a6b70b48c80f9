//! `export`: a whole table, in key order.

mod csv;
mod features;

use std::io::{self, BufWriter, Write};

use buddydb::TableKind;

use crate::args::{Export, Format};
use crate::database::Opener;
use crate::failure::{Failure, Result};
use crate::output::{self, OutputRow, Progress};
use crate::table_kind::{self, Description};
use crate::table_scan::TableScan;

pub fn run(opener: &Opener, args: &Export) -> Result<()> {
    let now = opener.read(&args.at.db)?.snapshot();
    let source = TableScan::open(&now, &args.at.table)?;
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    let mut write = || match args.format {
        Format::Jsonl => write_lines(&source, &mut out),
        Format::Csv => csv::write(&source, args.raw, &mut out),
        Format::Geojson => features::write(&source, &mut out),
    };
    // On a terminal the rows themselves are the progress.
    let written =
        if output::is_terminal() { write() } else { Progress::during("exporting", write) };
    written.and(out.flush().map_err(Failure::Output))
}

/// The first row describes the table, if `import` could not tell it from the row.
fn write_lines(source: &TableScan<'_>, out: &mut impl Write) -> Result<()> {
    let description = serde_json::json!(Description::of(source.kind)).to_string();
    let mut is_first = true;
    source.for_each(|row| {
        let is_described = std::mem::take(&mut is_first) && implied_kind(row) != source.kind;
        let table = is_described.then_some(("table", &*description));
        let geometry = row.value.shape().map(|shape| ("geometry", shape));
        let extra: Vec<_> = geometry.into_iter().chain(table).collect();
        row.write_json(out, &extra).map_err(Failure::Output)
    })?;
    if is_first && source.kind != TableKind::Ordered {
        output::note(format_args!("there is no row to say that this is {}", source.kind));
    }
    Ok(())
}

fn implied_kind(row: &OutputRow<'_>) -> TableKind {
    let axes = row.place.as_ref().map(|place| place.min().len());
    let is_shape = row.value.shape().is_some() || (axes.is_some() && row.point().is_none());
    table_kind::implied(axes, is_shape, row.report.is_some())
}
