//! `query`: the rows that a box finds.

use buddydb::{Hit, Hits};

use crate::args::Query;
use crate::database::Opener;
use crate::failure::Result;
use crate::output::{self, Printer, Progress};

pub fn query(opener: &Opener, query: &Query) -> Result<()> {
    let now = opener.read(&query.at.db)?.snapshot();
    let table = now.open_spatial_table(&query.at.table)?;
    let window = [&query.intersects, &query.within, &query.contains].into_iter().flatten().next();
    let corners = window.expect("the grammar requires a box").corners(table.space())?;

    // A point that touches a box is within it, and contains it only if the box is that point.
    let can_match = query.contains.is_none() || corners.is_point(table.space());
    let hits = now.window(&table, &corners.min, &corners.max);
    if query.count {
        let mut count = 0_u64;
        Progress::during("counting", || {
            for_each_match(hits, can_match, |_| {
                count += 1;
                Ok(())
            })
        })?;
        return output::print_line(count);
    }
    let mut value = Vec::new();
    Printer::with(|printer| {
        for_each_match(hits, can_match, |hit| {
            hit.value_into(&mut value)?;
            printer.row(hit.key(), Some(hit.geometry()), &value)
        })
    })
}

fn for_each_match(
    mut hits: Hits<'_>,
    can_match: bool,
    mut visit: impl FnMut(&Hit<'_>) -> Result<()>,
) -> Result<()> {
    // The first item is taken even if nothing can match, since it is what refuses an invalid box.
    while let Some(hit) = hits.next_ref().transpose()?.filter(|_| can_match) {
        visit(hit)?;
    }
    Ok(())
}
