//! Writing imported rows to their table.

use buddydb::{
    AnyTable, BulkLoad, Database, Isolation, MovingTable, Report, Reported, Result, SpatialTable,
    Table, TableKind, Transaction, Types,
};

use super::entry::Entry;
use super::motion::velocity_since;
use super::plan::Plan;
use super::row_numbers::RowNumbers;
use crate::args::Import;
use crate::database::{kind_of, types_of};
use crate::failure::Failure;

/// Nothing that it has written, nor a table that it has created, is kept unless it is committed.
pub struct Loader<'db> {
    db: &'db Database,
    sink: Sink,
    row_numbers: RowNumbers,
    rows: u64,
    has_had_keys: bool,
}

/// All or nothing into a new table is a bulk load, which is faster and fills its pages.
enum Sink {
    NewOrdered(BulkLoad<Table>),
    NewSpatial(BulkLoad<SpatialTable>),
    Transactions(Transaction, Target),
}

enum Target {
    Ordered(Table),
    Spatial(SpatialTable),
    Moving(MovingTable),
}

pub enum Outcome {
    Written,
    Replaced,
    /// A report that is older than the stored one.
    Outdated,
}

impl<'db> Loader<'db> {
    pub fn begin(db: &'db Database, args: &Import, plan: &Plan) -> crate::failure::Result<Self> {
        let name = &args.at.table;
        let existing = kind_of(&db.snapshot(), name)?;
        let types = existing.map(|_| types_of(&db.snapshot(), name)).transpose()?;
        if let Some(types) = types.filter(|types| *types != Types::default()) {
            let cause = format!("table {name:?} has {types}, and an import stores only bytes");
            return Err(Failure::Unsuitable(cause));
        }
        let is_bulk = existing.is_none() && args.batch.is_none();
        let fits = |kind: &TableKind| plan.fits_any_table || can_hold(*kind, plan.kind);
        let sink = match existing.filter(fits).unwrap_or(plan.kind) {
            TableKind::Ordered if is_bulk => Sink::NewOrdered(db.bulk_load(name)?),
            TableKind::Spatial(space) if is_bulk => {
                Sink::NewSpatial(db.bulk_load_spatial(name, space)?)
            }
            kind => {
                let mut tx = begin(db);
                let target = match kind {
                    TableKind::Spatial(space) => {
                        Target::Spatial(tx.create_spatial_table(name, space)?)
                    }
                    TableKind::Moving(motion) => {
                        Target::Moving(tx.create_moving_table(name, motion)?)
                    }
                    _ => Target::Ordered(tx.create_table(name)?),
                };
                Sink::Transactions(tx, target)
            }
        };
        Ok(Self { db, sink, row_numbers: RowNumbers::default(), rows: 0, has_had_keys: false })
    }

    /// A bulk load does not know of replacements until it is finished.
    pub fn put(&mut self, entry: &Entry) -> Result<Outcome> {
        let number = if entry.key.is_none() { self.free_number()? } else { Vec::new() };
        let (key, value) = (entry.key.as_ref().unwrap_or(&number), &entry.value);
        let mut outcome = Outcome::Written;
        match (&mut self.sink, &entry.place) {
            (Sink::NewOrdered(load), _) => load.put(key, value)?,
            (Sink::NewSpatial(load), Some(place)) => load.put_at(key, place, value)?,
            (Sink::NewSpatial(load), None) => load.put_unplaced(key, value)?,
            (Sink::Transactions(tx, target), _) => outcome = target.put(tx, key, entry)?,
        }
        self.row_numbers.take(key);
        self.rows += 1;
        self.has_had_keys |= entry.key.is_some();
        Ok(outcome)
    }

    /// Makes the rows so far durable.
    pub fn commit_batch(self) -> Result<Self> {
        let Sink::Transactions(tx, target) = self.sink else { return Ok(self) };
        tx.commit()?;
        Ok(Self { sink: Sink::Transactions(begin(self.db), target), ..self })
    }

    /// Makes all rows durable, and says how many replaced another that `put` did not tell of.
    pub fn finish(self) -> Result<u64> {
        let table: Box<dyn AnyTable> = match self.sink {
            Sink::NewOrdered(load) => Box::new(load.finish()?),
            Sink::NewSpatial(load) => Box::new(load.finish()?),
            Sink::Transactions(tx, _) => return tx.commit().map(|()| 0),
        };
        if self.has_had_keys {
            Ok(self.rows - self.db.snapshot().count(&&*table, ..)?)
        } else {
            Ok(0)
        }
    }

    fn free_number(&mut self) -> Result<Vec<u8>> {
        loop {
            let number = self.row_numbers.next_free();
            match &self.sink {
                Sink::Transactions(tx, target) if tx.contains_key(&target.any(), &number)? => {
                    self.row_numbers.take(&number);
                }
                _ => return Ok(number),
            }
        }
    }
}

impl Target {
    fn any(&self) -> &dyn AnyTable {
        match self {
            Self::Ordered(table) => table,
            Self::Spatial(table) => table,
            Self::Moving(table) => table,
        }
    }

    fn put(&self, tx: &mut Transaction, key: &[u8], entry: &Entry) -> Result<Outcome> {
        let may_replace = entry.key.is_some() && !matches!(self, Self::Moving(_));
        let replaces = may_replace && tx.contains_key(&self.any(), key)?;
        match (self, &entry.place) {
            (Self::Ordered(table), _) => tx.put(table, key, &entry.value)?,
            (Self::Spatial(table), Some(place)) => tx.put_at(table, key, place, &entry.value)?,
            (Self::Spatial(table), None) => tx.put_unplaced(table, key, &entry.value)?,
            (Self::Moving(table), _) => return report(tx, table, key, entry),
        }
        Ok(if replaces { Outcome::Replaced } else { Outcome::Written })
    }
}

fn report(tx: &mut Transaction, table: &MovingTable, key: &[u8], entry: &Entry) -> Result<Outcome> {
    let (motion, place) =
        entry.motion.as_ref().zip(entry.place.as_ref()).expect("the entry was checked");
    let velocity = match &motion.velocity {
        Some(velocity) => velocity.clone(),
        None => velocity_since(
            tx.last_report(table, key)?,
            place.min(),
            motion.time,
            table.motion().space(),
        ),
    };
    let reported =
        tx.report(table, key, &Report::new(motion.time, place.min(), velocity), &entry.value)?;
    Ok(if reported == Reported::Outdated { Outcome::Outdated } else { Outcome::Written })
}

/// A table keeps its own layout and update interval, as long as the axes are the same.
fn can_hold(existing: TableKind, wanted: TableKind) -> bool {
    match (existing, wanted) {
        (TableKind::Spatial(own), TableKind::Spatial(wanted)) => own.boxes() == wanted.boxes(),
        (TableKind::Moving(own), TableKind::Moving(wanted)) => own.space() == wanted.space(),
        _ => false,
    }
}

fn begin(db: &Database) -> Transaction {
    let mut tx = db.begin();
    // This is the database's only writer, so what it reads need not be validated.
    tx.set_isolation(Isolation::Snapshot);
    tx
}
