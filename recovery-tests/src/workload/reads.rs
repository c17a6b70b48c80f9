//! Reads, in a snapshot or a transaction. Each gives the model's rows or an error.

use buddydb::{Geometry, TableKind, View};
use fastrand::Rng;

use super::{Shape, queries};
use crate::error::{StepResult, require};
use crate::handle::{Handle, with_table};
use crate::model::{Content, Table};
use crate::profile::pick;
use crate::tally::QueryTally;
use crate::verify::plain;

/// A view, with what it should hold.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub view: &'a View,
    pub content: &'a Content,
    pub origin: Origin<'a>,
    pub shape: &'a Shape,
}

/// What kind of view it is, with the content that tells which rows are peculiar to it.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Snapshot { present: &'a Content },
    Transaction { snapshot: &'a Content },
}

/// One of a reader's tables.
pub struct Subject<'a> {
    pub reader: Reader<'a>,
    pub handle: Handle,
    pub table: &'a Table,
}

pub type Read = fn(&Subject<'_>, &mut Rng, &mut QueryTally) -> StepResult;

pub const READS: &[Read] = &[get, scan, count, queries::window, queries::nearest, queries::join];

impl Reader<'_> {
    /// Does one of the reads on each table.
    pub fn read_some(self, rng: &mut Rng, tally: &mut QueryTally) -> StepResult {
        self.content.0.iter().try_for_each(|(name, table)| {
            let handle = Handle::open(self.view, name, table.kind)?;
            pick(rng, READS)(&Subject { reader: self, handle, table }, rng, tally)
        })
    }

    /// Counts the hard cases that a row is, which a query has found at `place`.
    pub fn count(self, tally: &mut QueryTally, table: &Table, key: &[u8], place: &Geometry) {
        let (other, peculiar_rows) = match self.origin {
            Origin::Snapshot { present } => (present, &mut tally.old_rows),
            Origin::Transaction { snapshot } => (snapshot, &mut tally.own_rows),
        };
        let same_table = other.0.values().find(|other| other.id == table.id);
        let other_row = same_table.and_then(|other| other.rows.get(key));
        *peculiar_rows += u64::from(other_row != table.rows.get(key));

        let is_lon_lat = match table.kind {
            TableKind::Spatial(space) => space.is_lon_lat(),
            TableKind::Moving(motion) => motion.space().is_lon_lat(),
            _ => false,
        };
        if is_lon_lat {
            let (min, max) = (place.min(), place.max());
            let reaches = |axis: usize, edge| min[axis].abs() == edge || max[axis].abs() == edge;
            tally.antimeridian_rows += u64::from(min[0] > max[0] || reaches(0, 180.0));
            tally.polar_rows += u64::from(reaches(1, 90.0));
        }
    }
}

fn get(subject: &Subject<'_>, rng: &mut Rng, _: &mut QueryTally) -> StepResult {
    let Subject { reader: Reader { view, shape, .. }, handle, table } = subject;
    for _ in 0..4 {
        let key = shape.key(shape.key_number(rng), handle.max_key_bytes());
        let found = with_table!(handle, |table| view.row(table, &key))?.map(|row| plain(row).1);
        require!(found.as_ref() == table.rows.get(&key), "a get of {key:02x?} gives the wrong row");
    }
    Ok(())
}

fn count(subject: &Subject<'_>, _: &mut Rng, _: &mut QueryTally) -> StepResult {
    let Subject { reader: Reader { view, .. }, handle, table } = subject;
    let (count, rows) = (with_table!(handle, |table| view.count(table, ..))?, table.rows.len());
    require!(count == rows as u64, "{rows} rows are counted as {count}");
    Ok(())
}

fn scan(subject: &Subject<'_>, rng: &mut Rng, _: &mut QueryTally) -> StepResult {
    let Subject { reader: Reader { view, shape, .. }, handle, table } = subject;
    let from = shape.existing_key(rng, &table.rows);
    let mut found = with_table!(handle, |table| view.range(table, from.to_vec()..));
    let (mut expected, is_reversed) = (table.rows.range(from..), rng.bool());
    for _ in 0..rng.usize(1..40) {
        let (found, expected) = if is_reversed {
            (found.next_back(), expected.next_back())
        } else {
            (found.next(), expected.next())
        };
        let found = found.transpose()?.map(plain);
        let found = found.as_ref().map(|(key, row)| (key, row));
        require!(found == expected, "a scan gives {found:02x?} for {expected:02x?}");
    }
    Ok(())
}
