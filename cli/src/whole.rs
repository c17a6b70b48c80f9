//! A table of any kind, to be read from end to end.

use buddydb::{AnyTable, Geometry, RowRef, TableKind, View};

use crate::database::{any_table, kind_of};
use crate::failure::Result;
use crate::output::Shown;

pub struct WholeTable<'v> {
    now: &'v View,
    table: Box<dyn AnyTable>,
    pub kind: TableKind,
}

impl<'v> WholeTable<'v> {
    pub fn open(now: &'v View, name: &str) -> Result<Self> {
        let table = any_table(now, name)?;
        Ok(Self { now, table, kind: kind_of(now, name)?.expect("the table has been opened") })
    }

    pub fn for_each(&self, mut visit: impl FnMut(&Shown<'_>) -> Result<()>) -> Result<()> {
        self.walk(|row| visit(&Shown::of(row)))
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
