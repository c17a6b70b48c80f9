//! The commands that list, verify and remove tables.

use std::path::Path;

use buddydb::TableKind;
use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::args::AtTable;
use crate::database::Opener;
use crate::failure::{Failure, Result};
use crate::kind::Description;
use crate::output::{self, Printer, Progress, counted};

pub fn tables(opener: &Opener, path: &Path) -> Result<()> {
    let tables = opener.read(path)?.tables()?;
    Printer::with(|printer| {
        tables.iter().try_for_each(|table| printer.object(&describe(&table.name, table.kind)))
    })
}

/// A table's name and kind, as a JSON object.
pub(super) fn describe(name: &str, kind: TableKind) -> Json {
    #[derive(Serialize)]
    struct Named<'a> {
        name: &'a str,
        #[serde(flatten)]
        description: Description,
    }
    json!(Named { name, description: Description::of(kind) })
}

pub fn check(opener: &Opener, path: &Path) -> Result<()> {
    let db = opener.read(path)?;
    let report = Progress::during("checking", || db.check())?;
    if !report.is_ok() {
        report.problems.iter().for_each(output::tell);
        return Err(Failure::CheckFailed { problems: report.problems.len() as u64 });
    }
    output::print_line(format_args!(
        "ok: {}, {}, {}",
        counted(report.tables.len() as u64, "table"),
        counted(report.tables.iter().map(|table| table.rows.records).sum(), "row"),
        counted(report.allocated_pages, "page"),
    ))
}

pub fn drop_table(opener: &Opener, at: &AtTable) -> Result<()> {
    opener.write(&at.db, |db| Ok(Progress::during("dropping", || db.drop_table(&at.table))?))
}
