//! `backup` and `compact`: copies with full pages, beside the database or in its place.

use std::path::Path;

use indicatif::HumanBytes;

use crate::args::Copying;
use crate::database::Opener;
use crate::failure::Result;
use crate::output::{self, Progress};
use crate::plural::counted;

pub fn backup(opener: &Opener, copying: &Copying) -> Result<()> {
    let db = opener.read(&copying.db)?;
    let tables = counted(db.tables()?.len() as u64, "table");
    Progress::during("copying", || db.backup(&copying.dest))?;
    output::tell(format_args!("copied {tables} to {}", copying.dest.display()));
    Ok(())
}

pub fn compact(opener: &Opener, path: &Path) -> Result<()> {
    let done = Progress::during("compacting", || opener.options().compact(path))?;
    let [before, after] = [done.bytes_before, done.bytes_after].map(HumanBytes);
    output::tell(format_args!("compacted the data from {before} to {after}"));
    Ok(())
}
