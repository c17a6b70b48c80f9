//! One way to open, create and write a table of any kind.

use buddydb::{
    Error, GeometryError, MovingTable, Reported, Result, SpatialTable, Table, TableKind,
    Transaction, View,
};

use crate::model::Row;

pub enum Handle {
    Ordered(Table),
    Spatial(SpatialTable),
    Moving(MovingTable),
}

/// Evaluates an expression with whichever kind of table a [`Handle`] holds.
macro_rules! with_table {
    ($handle:expr, |$table:ident| $body:expr) => {
        match $handle {
            $crate::handle::Handle::Ordered($table) => $body,
            $crate::handle::Handle::Spatial($table) => $body,
            $crate::handle::Handle::Moving($table) => $body,
        }
    };
}

pub(crate) use with_table;

impl Handle {
    pub fn open(view: &View, name: &str, kind: TableKind) -> Result<Self> {
        match kind {
            TableKind::Spatial(_) => view.open_spatial_table(name).map(Self::Spatial),
            TableKind::Moving(_) => view.open_moving_table(name).map(Self::Moving),
            _ => view.open_table(name).map(Self::Ordered),
        }
    }

    /// `None` if the pages are too small for that kind.
    pub fn create(tx: &mut Transaction, name: &str, kind: TableKind) -> Result<Option<Self>> {
        let created = match kind {
            TableKind::Spatial(space) => tx.create_spatial_table(name, space).map(Self::Spatial),
            TableKind::Moving(motion) => tx.create_moving_table(name, motion).map(Self::Moving),
            _ => tx.create_table(name).map(Self::Ordered),
        };
        match created {
            Err(Error::Geometry(
                GeometryError::UnsupportedAxes { .. } | GeometryError::UnsupportedMotion(_),
            )) => Ok(None),
            created => created.map(Some),
        }
    }

    /// Says whether the row was taken, which an outdated report is not.
    pub fn put(&self, tx: &mut Transaction, key: &[u8], row: &Row) -> Result<bool> {
        match (self, &row.place) {
            (Self::Ordered(table), _) => tx.put(table, key, &row.value)?,
            (Self::Spatial(table), Some(place)) => tx.put_at(table, key, place, &row.value)?,
            (Self::Spatial(table), None) => tx.put_unplaced(table, key, &row.value)?,
            (Self::Moving(table), _) => {
                let report = row.report.as_ref().expect("a moving object has a report");
                return Ok(tx.report(table, key, report, &row.value)? != Reported::Outdated);
            }
        }
        Ok(true)
    }

    pub fn max_key_bytes(&self) -> usize {
        with_table!(self, |table| table.max_key_bytes())
    }
}
