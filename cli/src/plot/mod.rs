//! `plot`: a table's rows and its index, as a picture.

mod density;
mod frame;
mod index;
mod rows;
mod svg;

use std::path::Path;
use std::{fs, io};

use buddydb::{Database, TableKind};

use self::frame::Extent;
use self::index::Index;
use self::rows::Rows;
use self::svg::Svg;
use crate::args::Plot;
use crate::database::Opener;
use crate::failure::{Failure, Result};
use crate::output::{self, Progress};
use crate::plural::counted;
use crate::table_kind::space_of;
use crate::table_scan::TableScan;

pub fn run(opener: &Opener, args: &Plot) -> Result<()> {
    let db = opener.read(&args.at.db)?;
    let unwritable =
        |source| Failure::Unwritable { file: args.output.display().to_string(), source };
    if is_file_of(&args.at.db, &args.output) {
        let source = io::Error::other("it is one of the database's files");
        return Err(unwritable(source));
    }
    let svg = Progress::during("drawing", || draw(&db, args))?;
    if args.output.as_os_str() == "-" {
        return output::print(svg.as_bytes());
    }
    fs::write(&args.output, svg).map_err(unwritable)
}

/// Whether `file` exists in the database's directory, and is not an earlier picture.
fn is_file_of(db: &Path, file: &Path) -> bool {
    let (Ok(db), Ok(file)) = (db.canonicalize(), file.canonicalize()) else { return false };
    file.parent() == Some(&db) && file.extension().is_none_or(|end| end != "svg")
}

fn draw(db: &Database, args: &Plot) -> Result<String> {
    let (now, name) = (db.snapshot(), &args.at.table);
    let table = TableScan::open(&now, name)?;
    let space = space_of(table.kind)
        .ok_or_else(|| Failure::Unsuitable(format!("table {name:?} has no coordinates to plot")))?;
    let moves = matches!(table.kind, TableKind::Moving(_));
    let nodes = if moves { Vec::new() } else { db.outline(&now.open_spatial_table(name)?)? };
    let index = Index::new(nodes, args.level)?;

    let (mut extent, mut count) = (Extent::new(space, args.axes)?, 0);
    table.for_each_place(|place| {
        extent.include(place);
        count += 1;
    })?;
    let frame = extent.frame();
    let mut rows = Rows::new(&frame, count);
    table.for_each_place(|place| frame.pixel_rects(place).for_each(|rect| rows.add(rect)))?;

    let what = counted(count, if moves { "last report" } else { "row" });
    let mut svg = Svg::new(&frame, name, &format!("{what} on {space}"));
    rows.draw(&mut svg);
    index.draw(&frame, &mut svg);
    Ok(svg.finish())
}
