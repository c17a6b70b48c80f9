//! Reading a database, and comparing it with the model.

use std::rc::Rc;

use buddydb::{AnyTable, CheckReport, Database, Geometry, MovingTable, Space, SpatialTable, View};

use crate::error::{StepResult, require};
use crate::handle::{Handle, with_table};
use crate::model::{Content, Key, Relation, Row, Rows, Table, TableId, position_at};

pub fn plain(row: buddydb::Row) -> (Key, Rc<Row>) {
    (row.key.into(), Rc::new(Row { place: row.geometry, report: row.report, value: row.value }))
}

fn read_rows(view: &View, table: &impl AnyTable) -> StepResult<Rows> {
    let rows: Vec<_> = view.range(table, ..).map(|row| row.map(plain)).collect::<Result<_, _>>()?;
    require!(rows.is_sorted_by(|a, b| a.0 < b.0), "a scan is out of order, or repeats a key");
    let count = view.count(table, ..)?;
    require!(count == rows.len() as u64, "{} rows are counted as {count}", rows.len());
    Ok(rows.into_iter().collect())
}

/// All that `view` holds. Each table's index has to agree with its rows.
pub fn read_content(view: &View) -> StepResult<Content> {
    let mut content = Content::default();
    for info in view.tables()? {
        let handle = Handle::open(view, &info.name, info.kind)?;
        let rows = with_table!(&handle, |table| read_rows(view, table))?;
        match &handle {
            Handle::Ordered(_) => {}
            Handle::Spatial(table) => {
                compare_query(view, table, &rows, Relation::Intersects, &all_of(table.space()))?
            }
            Handle::Moving(table) => {
                compare_sightings(view, table, &rows, &all_of(table.motion().space()), 0.0)?
            }
        }
        content.0.insert(info.name, Table { id: TableId(0), kind: info.kind, rows: Rc::new(rows) });
    }
    Ok(content)
}

fn all_of(space: Space) -> Geometry {
    Geometry::rect(vec![f64::NEG_INFINITY; space.axes()], vec![f64::INFINITY; space.axes()])
}

pub fn compare_content(view: &View, expected: &Content) -> StepResult {
    ensure_equal(expected, &read_content(view)?)
}

pub fn ensure_equal(expected: &Content, found: &Content) -> StepResult {
    let differences = expected.differences(found);
    require!(differences.is_empty(), "{} wrong, first: {}", differences.len(), differences[0]);
    Ok(())
}

pub fn compare_query(
    view: &View,
    table: &SpatialTable,
    rows: &Rows,
    relation: Relation,
    area: &Geometry,
) -> StepResult {
    let hits = match relation {
        Relation::Intersects => view.intersecting(table, area),
        Relation::Within => view.within(table, area),
        Relation::Contains => view.containing(table, area),
    };
    let mut hits: Vec<_> = hits.collect::<Result<_, _>>()?;
    hits.sort_by(|a, b| a.key().cmp(b.key()));
    let found = hits.iter().map(|hit| (hit.key(), hit.geometry()));
    let placed = rows.iter().filter_map(|(key, row)| Some((&key[..], row.place.as_ref()?)));
    require!(
        found.eq(placed.filter(|(_, place)| relation.holds(table.space(), place, area))),
        "{relation:?} {area:?} on {} gives the wrong rows",
        table.name()
    );
    Ok(())
}

pub fn compare_sightings(
    view: &View,
    table: &MovingTable,
    rows: &Rows,
    area: &Geometry,
    time: f64,
) -> StepResult {
    let mut seen: Vec<_> = view.window_at(table, area, time).collect::<Result<_, _>>()?;
    seen.sort_by(|a, b| a.key().cmp(b.key()));
    let found = seen.iter().map(|sighting| (sighting.key(), sighting.report()));
    let reports = rows.iter().filter_map(|(key, row)| Some((&key[..], row.report.clone()?)));
    let space = table.motion().space();
    let inside = reports
        .filter(|(_, last)| Relation::Within.holds(space, &position_at(last, space, time), area));
    require!(found.eq(inside), "{area:?} at {time} on {} gives the wrong objects", table.name());
    Ok(())
}

/// Runs the checker, which also accounts for every page.
pub fn check(db: &Database) -> StepResult<CheckReport> {
    let report = db.check()?;
    require!(report.is_ok(), "the checker finds: {}", report.problems[0]);
    Ok(report)
}
