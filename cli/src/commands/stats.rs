//! `stats`: the database's size, and the shape of its trees.

use std::path::Path;
use std::{fs, io};

use buddydb::{Database, TableStats, TreeStats};
use indicatif::HumanBytes;
use serde_json::{Value as Json, json};

use super::tables::describe;
use crate::database::{Opener, any_table};
use crate::failure::{Failure, Result};
use crate::output::{self, Printer, Progress};

pub fn stats(opener: &Opener, path: &Path) -> Result<()> {
    // First, since this command takes a lease too.
    let readers = opener.options().readers(path)?;
    let db = opener.read(path)?;
    let tables = Progress::during("measuring", || measure(&db))?;
    let sizes = db.stats();
    let disk_bytes = directory_bytes(path)
        .map_err(|source| Failure::Unreadable { file: path.display().to_string(), source })?;

    if !output::is_terminal() {
        let all = json!({
            "page_bytes": sizes.page_bytes,
            "data_bytes": sizes.data_bytes,
            "disk_bytes": disk_bytes,
            "cache": { "pages": sizes.cache_pages, "hits": sizes.cache_hits, "misses": sizes.pages_read },
            "readers": { "hold_a_lease": readers.hold_a_lease, "kept_bytes": readers.kept_bytes },
            "tables": tables.iter().map(table_json).collect::<Json>(),
        });
        return Printer::with(|printer| printer.object(&all));
    }
    output::print_line(format_args!(
        "{} on disk, with {} of data in pages of {}",
        HumanBytes(disk_bytes),
        HumanBytes(sizes.data_bytes),
        HumanBytes(sizes.page_bytes as u64),
    ))?;
    if readers.hold_a_lease || readers.kept_bytes > 0 {
        let holders =
            if readers.hold_a_lease { "other readers hold" } else { "no other reader holds" };
        let kept = HumanBytes(readers.kept_bytes);
        output::print_line(format_args!(
            "{holders} a lease, and {kept} of log are kept for readers"
        ))?;
    }
    output::print_line(format_args!(
        "cache of {} pages; hits {} and misses {} in reading every table once\n",
        sizes.cache_pages, sizes.cache_hits, sizes.pages_read,
    ))?;
    Printer::with(|printer| {
        for table in &tables {
            for (name, tree) in trees(table) {
                printer.object(&tree_line(&table.name, name, tree))?;
            }
        }
        Ok(())
    })
}

fn measure(db: &Database) -> buddydb::Result<Vec<TableStats>> {
    let now = db.snapshot();
    now.tables()?.iter().map(|table| db.table_stats(&&*any_table(&now, &table.name)?)).collect()
}

fn directory_bytes(path: &Path) -> io::Result<u64> {
    let bytes = |entry: io::Result<fs::DirEntry>| match entry?.metadata() {
        // A writer has just removed it.
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        metadata => metadata.map(|metadata| metadata.len()),
    };
    fs::read_dir(path)?.map(bytes).sum()
}

fn trees(table: &TableStats) -> impl Iterator<Item = (&'static str, &TreeStats)> {
    let spatial = table.spatial_index.as_ref().map(|tree| ("spatial", tree));
    [("ordered", &table.rows)].into_iter().chain(spatial)
}

fn table_json(table: &TableStats) -> Json {
    let mut json = describe(&table.name, table.kind, &table.types);
    json["rows"] = table.rows.records.into();
    for (name, tree) in trees(table) {
        json["trees"][name] = json!({
            "height": tree.height,
            "leaf_pages": tree.leaf_pages,
            "index_pages": tree.index_pages,
            "overflow_pages": tree.overflow_pages,
            "leaf_fill": tree.leaf_fill,
            "ghosts": tree.ghosts,
            "unposted_links": tree.unposted_links,
        });
    }
    json
}

fn tree_line(table: &str, name: &str, tree: &TreeStats) -> Json {
    json!({
        "table": table,
        "tree": name,
        "rows": tree.records,
        "height": tree.height,
        "pages": tree.leaf_pages + tree.index_pages + tree.overflow_pages,
        "leaf fill": format!("{:.0}%", 100.0 * tree.leaf_fill),
        "ghosts": tree.ghosts,
        "unposted": tree.unposted_links,
    })
}
