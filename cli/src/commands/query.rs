//! `query`: the rows that intersect a box, lie within it or contain it.

use buddydb::{Geometry, HitRef, MovingTable, Space, SpatialTable, View};

use super::query_time::query_time;
use super::results::Results;
use crate::args::Query;
use crate::database::Opener;
use crate::failure::Result;
use crate::output::OutputRow;
use crate::shape::{Area, Relation, Shape, holds_shapes};
use crate::typed::Layout;

pub fn query(opener: &Opener, query: &Query) -> Result<()> {
    let now = opener.read(&query.at.db)?.snapshot();
    match query_time(&now, &query.at.table, query.when.time)? {
        Some((table, time)) => find_objects(&now, &table, time, query),
        None => find_rows(&now, &now.open_spatial_table(&query.at.table)?, query),
    }
}

fn find_rows(now: &View, table: &SpatialTable, query: &Query) -> Result<()> {
    let ((relation, window), space) = (query.relation_and_box(), table.space());
    let area = window.area(space)?;
    let exact = (holds_shapes(space) && !query.bbox_only).then(|| Area::new(&area, space));
    let mut hits = match relation {
        Relation::Intersects => now.intersecting(table, area),
        // A shape's parts can lie in the box while its own box goes round the other way.
        Relation::Within if exact.is_some() && space.is_lon_lat() => now.intersecting(table, area),
        Relation::Within => now.within(table, area),
        Relation::Contains => now.containing(table, area),
    };
    let layout = Layout::of(table.types());
    Results::gather(query.count, |mut results| {
        while let Some(hit) = hits.next_ref().transpose()? {
            if exact.as_ref().map_or(Ok(true), |area| shape_passes(hit, space, relation, area))? {
                let place = Some(hit.geometry());
                results.add(|printer| {
                    printer
                        .row(&OutputRow::new(hit.key(), place, &hit.value()?).with_types(&layout))
                })?;
            }
        }
        Ok(())
    })
}

fn shape_passes(
    hit: HitRef<'_, '_>,
    space: Space,
    relation: Relation,
    area: &Area,
) -> Result<bool> {
    let place = &hit.geometry();
    let is_settled_by_box = relation != Relation::Contains
        && area.matches(Relation::Within, &Shape::of_box(place, space));
    Ok(is_settled_by_box || area.matches(relation, &Shape::of_row(place, &hit.value()?, space)))
}

fn find_objects(now: &View, table: &MovingTable, time: f64, query: &Query) -> Result<()> {
    let ((relation, window), space) = (query.relation_and_box(), table.motion().space());
    let area = window.area(space)?;
    // A point that touches a box is within it, and contains it only if the box is that point.
    let can_match = relation != Relation::Contains || is_point(&area, space);
    let mut sightings = now.window_at(table, area, time);
    let layout = Layout::of(table.types());
    Results::gather(query.count, |mut results| {
        // The first item is taken even if nothing can match, since it is what refuses an invalid box.
        while let Some(seen) = sightings.next_ref().transpose()?.filter(|_| can_match) {
            let place = Some(seen.position());
            results.add(|printer| {
                printer.row(&OutputRow::new(seen.key(), place, &seen.value()?).with_types(&layout))
            })?;
        }
        Ok(())
    })
}

/// Whether a box has no extent. One from 180 to −180 has none in longitude.
fn is_point(area: &Geometry, space: Space) -> bool {
    area.min().iter().zip(area.max()).enumerate().all(|(axis, (&min, &max))| {
        min == max || (space.is_lon_lat() && axis == 0 && (min, max) == (180.0, -180.0))
    })
}
