//! The commands that list and remove tables.

use std::path::Path;

use buddydb::{TableKind, Types};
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
        tables
            .iter()
            .try_for_each(|table| printer.object(&describe(&table.name, table.kind, &table.types)))
    })
}

/// A table's name, kind and types, as a JSON object.
pub(super) fn describe(name: &str, kind: TableKind, types: &Types) -> Json {
    #[derive(Serialize)]
    struct Named<'a> {
        name: &'a str,
        #[serde(flatten)]
        description: Description,
    }
    let mut json = json!(Named { name, description: Description::of(kind) });
    if *types != Types::default() {
        (json["key_type"], json["value_type"]) = (json!(types.key), json!(types.value));
    }
    json
}

pub fn drop_table(opener: &Opener, at: &AtTable) -> Result<()> {
    opener.write(&at.db, |db| Ok(Progress::during("dropping", || db.drop_table(&at.table))?))
}
