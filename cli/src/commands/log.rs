//! `log`: the records that the next open would replay.

use std::path::Path;

use serde_json::json;

use crate::database::Opener;
use crate::failure::Result;
use crate::output::{self, Printer};

pub fn log(opener: &Opener, path: &Path) -> Result<()> {
    let mut records = opener.options().read_log(path)?.peekable();
    if records.peek().is_none() {
        output::note("the log is empty; a writing command leaves it in place with --keep-log");
    }
    Printer::with(|printer| {
        records.try_for_each(|record| {
            let record = record?;
            printer.object(&json!({
                "position": record.position,
                "name": record.name,
                "bytes": record.bytes,
                "commit": record.commit,
                "pages": record.pages,
                "freed_pages": record.freed_pages,
            }))
        })
    })
}
