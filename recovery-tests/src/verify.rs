//! Reading a database, and comparing it with the model.

use std::rc::Rc;

use buddydb::{
    AnyTable, CheckReport, Database, Error, Geometry, GeometryError, Space, SpatialTable,
    TableKind, Transaction, View,
};

use crate::model::{Content, Key, Relation, Row, Rows, Table, TableId};
use crate::trouble::{Verdict, require};

/// An open table of either kind.
pub enum Handle {
    Ordered(buddydb::Table),
    Spatial(SpatialTable),
}

/// Evaluates an expression with whichever kind of table a [`Handle`] holds.
macro_rules! with_table {
    ($handle:expr, |$table:ident| $body:expr) => {
        match $handle {
            $crate::verify::Handle::Ordered($table) => $body,
            $crate::verify::Handle::Spatial($table) => $body,
        }
    };
}

pub(crate) use with_table;

impl Handle {
    pub fn open(view: &View, name: &str, table: &Table) -> Verdict<Self> {
        Ok(match table.space {
            None => Self::Ordered(view.open_table(name)?),
            Some(_) => Self::Spatial(view.open_spatial_table(name)?),
        })
    }

    /// `None` if the pages are too small for the space.
    pub fn create(tx: &mut Transaction, name: &str, space: Option<Space>) -> Verdict<Option<Self>> {
        let created = match space {
            None => tx.create_table(name).map(Self::Ordered),
            Some(space) => tx.create_spatial_table(name, space).map(Self::Spatial),
        };
        match created {
            Err(Error::Geometry(GeometryError::UnsupportedAxes { .. })) => Ok(None),
            created => Ok(Some(created?)),
        }
    }

    pub fn max_key_bytes(&self) -> usize {
        with_table!(self, |table| table.max_key_bytes())
    }
}

pub fn plain(row: buddydb::Row) -> (Key, Rc<Row>) {
    (row.key.into(), Rc::new(Row { place: row.geometry, value: row.value }))
}

fn read_rows(view: &View, table: &impl AnyTable) -> Verdict<Rows> {
    let rows: Vec<_> = view.range(table, ..).map(|row| row.map(plain)).collect::<Result<_, _>>()?;
    require!(rows.is_sorted_by(|a, b| a.0 < b.0), "a scan is out of order, or repeats a key");
    Ok(rows.into_iter().collect())
}

/// All that `view` holds. A spatial table's index has to agree with its rows.
pub fn read_content(view: &View) -> Verdict<Content> {
    let mut content = Content::default();
    for info in view.tables()? {
        let space = if let TableKind::Spatial(space) = info.kind { Some(space) } else { None };
        let mut table = Table { id: TableId(0), space, rows: Rc::default() };
        let handle = Handle::open(view, &info.name, &table)?;
        table.rows = Rc::new(with_table!(&handle, |table| read_rows(view, table))?);
        if let Handle::Spatial(spatial) = &handle {
            let side = |at| vec![at; spatial.space().axes()];
            let everywhere = Geometry::rect(side(f64::NEG_INFINITY), side(f64::INFINITY));
            compare_query(view, spatial, &table.rows, Relation::Intersects, &everywhere)?;
        }
        content.0.insert(info.name, table);
    }
    Ok(content)
}

pub fn compare_content(view: &View, expected: &Content) -> Verdict {
    let differences = expected.differences(&read_content(view)?);
    require!(differences.is_empty(), "{} wrong, first: {}", differences.len(), differences[0]);
    Ok(())
}

pub fn compare_query(
    view: &View,
    table: &SpatialTable,
    rows: &Rows,
    relation: Relation,
    area: &Geometry,
) -> Verdict {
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
        found.eq(placed.filter(|(_, place)| relation.holds(place, area))),
        "{relation:?} {area:?} on {} gives the wrong rows",
        table.name()
    );
    Ok(())
}

/// Runs the checker, which also accounts for every page.
pub fn check(db: &Database) -> Verdict<CheckReport> {
    let report = db.check()?;
    require!(report.is_ok(), "the checker finds: {}", report.problems[0]);
    Ok(report)
}
