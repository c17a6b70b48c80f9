//! `nearest`: rows by their distance from a point.

use buddydb::{Neighbours, Types};

use super::query_time::query_time;
use crate::args::Nearest;
use crate::database::Opener;
use crate::failure::Result;
use crate::output::{self, OutputRow, Printer};
use crate::typed::Layout;

const DEFAULT_ROWS: usize = 10;

pub fn nearest(opener: &Opener, args: &Nearest) -> Result<()> {
    let now = opener.read(&args.at.db)?.snapshot();
    let radius = args.radius.unwrap_or(f64::INFINITY);
    let limit = args.k.unwrap_or(if args.radius.is_some() { usize::MAX } else { DEFAULT_ROWS });
    if let Some((table, time)) = query_time(&now, &args.at.table, args.when.time)? {
        return print(
            now.within_radius_at(&table, &args.point, radius, time),
            table.types(),
            limit,
        );
    }
    let table = now.open_spatial_table(&args.at.table)?;
    print(now.within_radius(&table, &args.point, radius), table.types(), limit)
}

fn print(neighbours: Neighbours<'_>, types: &Types, limit: usize) -> Result<()> {
    let (layout, mut has_shapes) = (Layout::of(types), false);
    Printer::with(|printer| {
        // The first item is taken even if none is wanted, since it is what refuses an invalid point.
        for neighbour in neighbours.take(limit.max(1)).filter(|item| limit > 0 || item.is_err()) {
            let neighbour = neighbour?;
            let (place, stored) = (neighbour.geometry().clone(), neighbour.value()?);
            let row = OutputRow::new(neighbour.key(), Some(place), &stored).with_types(&layout);
            has_shapes |= row.point().is_none();
            printer.row(&OutputRow { distance: Some(neighbour.distance()), ..row })?;
        }
        Ok(())
    })?;
    if has_shapes {
        output::note("the distance to a shape is that to its bounding box, and 0 inside the box");
    }
    Ok(())
}
