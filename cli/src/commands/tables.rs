//! The commands that list and remove tables.

use std::path::Path;

use buddydb::TableKind;
use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::args::AtTable;
use crate::database::Opener;
use crate::failure::Result;
use crate::output::{Printer, Progress};
use crate::table_kind::Description;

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

pub fn drop_table(opener: &Opener, at: &AtTable) -> Result<()> {
    opener.write(&at.db, |db| Ok(Progress::during("dropping", || db.drop_table(&at.table))?))
}
