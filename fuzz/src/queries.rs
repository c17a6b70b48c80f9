//! Comparing the answers of spatial queries with the model's.

use buddydb::{Geometry, Neighbours, Space, View};

use crate::geometry::{NearestQuery, Places, Relation, position_at};
use crate::model::{Model, Tables};
use crate::operation::Query;

/// Asks each kind of query of a view that should hold `model`.
pub fn compare(view: &View, model: &Model, tables: &Tables, query: Query) {
    let Tables { layout, places: table, .. } = tables;
    let [a, b] = query.corners.map(|corner| corner.coordinates());
    let (space, point, area) = (layout.space(), layout.point(a), layout.rect(a, b));
    compare_window(view, model, tables, &area);
    compare_join(view, model, tables);
    compare_nearest(space, &places(model), point, query.limit, |radius| match radius {
        None => view.nearest(table, point),
        Some(radius) => view.within_radius(table, point, radius),
    });

    let Some(fleet) = &tables.fleet else { return };
    let time = query.time.value();
    let positions = positions(model, space, time);
    let found = view.window_at(fleet, &area, time).map(|seen| seen.unwrap().key().to_vec());
    assert_eq!(sorted(found), matching(space, &positions, Relation::Within, &area), "{area:?}");
    compare_nearest(space, &positions, point, query.limit, |radius| match radius {
        None => view.nearest_at(fleet, point, time),
        Some(radius) => view.within_radius_at(fleet, point, radius, time),
    });
}

/// Compares the rows that meet `area`, that lie within it, and that contain it.
pub fn compare_window(view: &View, model: &Model, tables: &Tables, area: &Geometry) {
    let (table, places) = (&tables.places, places(model));
    for relation in Relation::ALL {
        let hits = match relation {
            Relation::Intersects => view.intersecting(table, area),
            Relation::Within => view.within(table, area),
            Relation::Contains => view.containing(table, area),
        };
        let found = sorted(hits.map(|hit| hit.unwrap().key().to_vec()));
        assert_eq!(
            found,
            matching(table.space(), &places, relation, area),
            "{relation:?} {area:?}"
        );
    }
}

/// Asks for the nearest `limit` rows, and then for all that are no further than the last of those.
fn compare_nearest<'v>(
    space: Space,
    places: &Places<'_>,
    point: [f64; 2],
    limit: u8,
    search: impl Fn(Option<f64>) -> Neighbours<'v>,
) {
    let ask = |radius: Option<f64>, limit| {
        let found: Vec<_> = search(radius).take(limit).map(Result::unwrap).collect();
        let radius = radius.unwrap_or(f64::INFINITY);
        let query = NearestQuery { space, point: &point, radius, limit };
        query.check(places, &found).unwrap_or_else(|problem| panic!("{query:?}: {problem}"));
        found
    };
    let first = ask(None, if limit == 0 { usize::MAX } else { limit.into() });
    if let Some(last) = first.last() {
        let within = ask(Some(last.distance()), usize::MAX);
        assert!(within.len() >= first.len(), "a row exactly on the radius is missing");
    }
}

/// Compares the join of the spatial table with itself.
fn compare_join(view: &View, model: &Model, tables: &Tables) {
    let (table, places) = (&tables.places, places(model));
    let pairs = view.join(table, table).map(Result::unwrap);
    let found = sorted(pairs.map(|(left, right)| (left.key().to_vec(), right.key().to_vec())));
    let expected = places.iter().flat_map(|(left, place)| {
        let partners = matching(table.space(), &places, Relation::Intersects, place);
        partners.into_iter().map(move |right| (*left, right))
    });
    let found = found.iter().map(|(left, right)| (&left[..], &right[..]));
    assert!(found.eq(expected), "a join gives the wrong pairs");
}

fn places(model: &Model) -> Places<'_> {
    model.places.iter().map(|(key, (place, _))| (&key[..], place.clone())).collect()
}

fn positions(model: &Model, space: Space, time: f64) -> Places<'_> {
    model.fleet.iter().map(|(key, last)| (&key[..], position_at(last, space, time))).collect()
}

fn matching<'k>(
    space: Space,
    places: &Places<'k>,
    relation: Relation,
    area: &Geometry,
) -> Vec<&'k [u8]> {
    let matches = places.iter().filter(|(_, place)| relation.holds(space, place, area));
    matches.map(|(key, _)| *key).collect()
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    items.sort();
    items
}
