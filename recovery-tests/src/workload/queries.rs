//! The spatial reads: windows, nearest neighbours and joins.

use buddydb::{Geometry, Neighbour, Neighbours, Space, TableKind};
use fastrand::Rng;

use super::reads::{Reader, Subject};
use crate::error::{StepError, StepResult, require};
use crate::handle::Handle;
use crate::model::{NearestQuery, Places, Relation, Table, position_at};
use crate::profile::{one_in, pick};
use crate::tally::QueryTally;
use crate::verify;

/// The model tries every pair of rows, so larger joins would take most of a run's time.
const MOST_CANDIDATE_PAIRS: usize = 200_000;

pub fn window(subject: &Subject<'_>, rng: &mut Rng, _: &mut QueryTally) -> StepResult {
    let Subject { reader: Reader { view, shape, .. }, handle, table } = subject;
    match handle {
        Handle::Ordered(_) => Ok(()),
        Handle::Spatial(spatial) => {
            let area = shape.area(rng, spatial.space());
            verify::compare_query(view, spatial, &table.rows, pick(rng, &Relation::ALL), &area)
        }
        Handle::Moving(moving) => {
            let area = shape.area(rng, moving.motion().space());
            verify::compare_sightings(view, moving, &table.rows, &area, shape.time_to_ask(rng))
        }
    }
}

/// Asks for the nearest few rows, and then for all that are no further than the last of those.
pub fn nearest(subject: &Subject<'_>, rng: &mut Rng, tally: &mut QueryTally) -> StepResult {
    let Subject { reader, handle, table } = subject;
    let (space, count) = match handle {
        Handle::Ordered(_) => return Ok(()),
        Handle::Spatial(spatial) => (spatial.space(), &mut tally.neighbours),
        Handle::Moving(moving) => (moving.motion().space(), &mut tally.moving_neighbours),
    };
    let (point, time) = (reader.shape.point(rng, space), reader.shape.time_to_ask(rng));
    let places = places_at(table, space, time);
    let ask = |radius, limit| -> StepResult<Vec<Neighbour<'_>>> {
        let query = NearestQuery { space, point: &point, radius, limit };
        let found = search(subject, query, time).take(limit).collect::<Result<Vec<_>, _>>()?;
        let wrong = |problem| StepError::Wrong(format!("{query:?} at {time}: {problem}"));
        query.check(&places, &found).map_err(wrong)?;
        Ok(found)
    };

    let first = ask(f64::INFINITY, pick(rng, &[1, 5, 40, usize::MAX]))?;
    let Some(radius) = first.last().map(Neighbour::distance) else { return Ok(()) };
    let within = ask(radius, usize::MAX)?;
    require!(within.len() >= first.len(), "a row at exactly {radius} from {point:?} is missing");
    if one_in(rng, 2) {
        ask(radius * rng.f64(), usize::MAX)?;
    }

    *count += first.len() as u64;
    first.iter().for_each(|row| reader.count(tally, table, row.key(), row.geometry()));
    Ok(())
}

fn places_at(table: &Table, space: Space, time: f64) -> Places<'_> {
    let places = table.rows.iter().filter_map(|(key, row)| {
        let moved = row.report.as_ref().map(|report| position_at(report, space, time));
        Some((&key[..], moved.or_else(|| row.place.clone())?))
    });
    places.collect()
}

fn search<'s>(subject: &'s Subject<'_>, query: NearestQuery<'_>, time: f64) -> Neighbours<'s> {
    let (view, NearestQuery { point, radius, .. }) = (subject.reader.view, query);
    match (&subject.handle, radius.is_finite()) {
        (Handle::Spatial(table), false) => view.nearest(table, point),
        (Handle::Spatial(table), true) => view.within_radius(table, point, radius),
        (Handle::Moving(table), false) => view.nearest_at(table, point, time),
        (Handle::Moving(table), true) => view.within_radius_at(table, point, radius, time),
        (Handle::Ordered(_), _) => unreachable!("an ordered table has no places"),
    }
}

/// Joins the table with one that has the same axes, which may be itself.
pub fn join(subject: &Subject<'_>, rng: &mut Rng, tally: &mut QueryTally) -> StepResult {
    let Subject { reader, handle: Handle::Spatial(handle), table: left } = subject else {
        return Ok(());
    };
    let space = handle.space();
    let suits = |(_, right): &(&String, &Table)| {
        let TableKind::Spatial(other) = right.kind else { return false };
        (other.axes(), other.is_lon_lat()) == (space.axes(), space.is_lon_lat())
            && left.rows.len() * right.rows.len() <= MOST_CANDIDATE_PAIRS
    };
    let partners: Vec<_> = reader.content.0.iter().filter(suits).collect();
    let Some((name, right)) = rng.choice(partners) else { return Ok(()) };
    let partner = reader.view.open_spatial_table(name)?;
    let mut found: Vec<_> = reader.view.join(handle, &partner).collect::<Result<_, _>>()?;
    found.sort_by(|a, b| (a.0.key(), a.1.key()).cmp(&(b.0.key(), b.1.key())));

    let (lefts, rights): (Vec<_>, Vec<_>) = (placed(left).collect(), placed(right).collect());
    let candidates = lefts.iter().flat_map(|a| rights.iter().map(move |b| (*a, *b)));
    let expected = candidates.filter(|(a, b)| Relation::Intersects.holds(space, a.1, b.1));
    let pairs = found.iter().map(|(a, b)| ((a.key(), a.geometry()), (b.key(), b.geometry())));
    require!(pairs.eq(expected), "a join of {} and {name} gives the wrong pairs", handle.name());

    tally.join_pairs += found.len() as u64;
    found.dedup_by(|a, b| a.0.key() == b.0.key());
    found.iter().for_each(|(row, _)| reader.count(tally, left, row.key(), row.geometry()));
    Ok(())
}

fn placed(table: &Table) -> impl Iterator<Item = (&[u8], &Geometry)> {
    table.rows.iter().filter_map(|(key, row)| Some((&key[..], row.place.as_ref()?)))
}
