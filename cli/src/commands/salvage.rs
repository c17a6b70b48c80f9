//! `salvage`: a copy of what can be read, and a list of what cannot.

use buddydb::Loss;
use serde_json::{Value as Json, json};

use crate::args::CopyArgs;
use crate::database::Opener;
use crate::escape;
use crate::failure::{Failure, Result, ignore_closed_pipe};
use crate::output::{self, Progress};
use crate::plural::counted;

pub fn salvage(opener: &Opener, copy: &CopyArgs) -> Result<()> {
    let CopyArgs { db, dest } = copy;
    let salvage = Progress::during("salvaging", || opener.options().salvage(db, dest))?;
    for table in &salvage.tables {
        output::message(format_args!("copied {} of {:?}", counted(table.rows, "row"), table.name));
    }
    if salvage.losses.is_empty() {
        output::message("nothing is lost");
        return Ok(());
    }
    ignore_closed_pipe(salvage.losses.iter().try_for_each(print))?;
    Err(Failure::SalvagedInPart)
}

/// Not as a table's row, which would cut long keys short.
fn print(loss: &Loss) -> Result<()> {
    match output::is_terminal() {
        true => output::print_line(escape::line(&loss.to_string())),
        false => output::print_line(escape::json(&to_json(loss).to_string())),
    }
}

fn to_json(loss: &Loss) -> Json {
    let key = |bytes: &[u8]| -> Json {
        serde_json::from_str(&crate::json::from_bytes(bytes)).expect("it was written as JSON")
    };
    let mut json = match loss {
        Loss::Keys { table, from, to, .. } => {
            json!({ "lost": "keys", "table": table, "from": key(from), "to": to.as_deref().map(key) })
        }
        Loss::Row { table, key: bytes, .. } => {
            json!({ "lost": "row", "table": table, "key": key(bytes) })
        }
        Loss::Name { table, .. } => json!({ "lost": "name", "table": table }),
        Loss::Catalog => json!({ "lost": "catalog" }),
        Loss::Log { .. } => json!({ "lost": "log" }),
        _ => json!({ "lost": "other" }),
    };
    json["message"] = loss.to_string().into();
    json
}
