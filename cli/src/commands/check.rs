//! `check`: whether the database is sound.

use std::path::Path;

use crate::database::Opener;
use crate::failure::{Failure, Result};
use crate::output::{self, Progress};
use crate::plural::counted;

pub fn check(opener: &Opener, path: &Path) -> Result<()> {
    let db = opener.read(path)?;
    let report = Progress::during("checking", || db.check())?;
    if !report.is_ok() {
        report.problems.iter().for_each(output::message);
        return Err(Failure::CheckFailed { problems: report.problems.len() as u64 });
    }
    output::print_line(format_args!(
        "ok: {}, {}, {}",
        counted(report.tables.len() as u64, "table"),
        counted(report.tables.iter().map(|table| table.rows.records).sum(), "row"),
        counted(report.allocated_pages, "page"),
    ))
}
