//! Reading every row of a table of any kind, for `export` and `plot`.

use buddydb::{AnyTable, Geometry, RowRef, TableKind, View};

use crate::database::{any_table, kind_of};
use crate::failure::Result;
use crate::output::OutputRow;

pub struct TableScan<'v> {
    now: &'v View,
    table: Box<dyn AnyTable>,
    pub kind: TableKind,
}

impl<'v> TableScan<'v> {
    pub fn open(now: &'v View, name: &str) -> Result<Self> {
        let table = any_table(now, name)?;
        Ok(Self { now, table, kind: kind_of(now, name)?.expect("the table has been opened") })
    }

    pub fn for_each(&self, mut visit: impl FnMut(&OutputRow<'_>) -> Result<()>) -> Result<()> {
        self.walk(|row| visit(&OutputRow::of(row)))
    }

    pub fn for_each_place(&self, mut visit: impl FnMut(&Geometry)) -> Result<()> {
        self.walk(|row| {
            row.geometry().iter().for_each(&mut visit);
            Ok(())
        })
    }

    fn walk(&self, mut visit: impl FnMut(&RowRef<'_>) -> Result<()>) -> Result<()> {
        let table = &*self.table;
        let mut rows = self.now.range(&table, ..);
        while let Some(row) = rows.next_ref().transpose()? {
            visit(&row)?;
        }
        Ok(())
    }
}
