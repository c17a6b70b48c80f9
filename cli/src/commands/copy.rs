//! `backup` and `compact`: copies with full pages, beside the database or in its place.

use std::path::Path;

use indicatif::HumanBytes;

use crate::args::CopyArgs;
use crate::database::Opener;
use crate::failure::Result;
use crate::output::{self, Progress};
use crate::plural::counted;

pub fn backup(opener: &Opener, copy: &CopyArgs) -> Result<()> {
    let db = opener.read(&copy.db)?;
    let tables = counted(db.tables()?.len() as u64, "table");
    Progress::during("copying", || db.backup(&copy.dest))?;
    output::message(format_args!("copied {tables} to {}", copy.dest.display()));
    Ok(())
}

pub fn compact(opener: &Opener, path: &Path) -> Result<()> {
    let done = Progress::during("compacting", || opener.options().compact(path))?;
    let [before, after] = [done.bytes_before, done.bytes_after].map(HumanBytes);
    output::message(format_args!("compacted the data from {before} to {after}"));
    Ok(())
}
