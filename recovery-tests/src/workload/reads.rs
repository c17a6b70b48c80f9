//! Reads, in a snapshot or a transaction. Each gives the model's rows or an error.

use buddydb::View;
use fastrand::Rng;

use super::Shape;
use crate::handle::{Handle, with_table};
use crate::model::{Content, Relation, Table};
use crate::profile::pick;
use crate::trouble::{Verdict, require};
use crate::verify::{self, plain};

/// A table as one view has it, with what it should hold.
pub struct Subject<'a> {
    view: &'a View,
    handle: Handle,
    table: &'a Table,
    shape: &'a Shape,
}

pub type Read = fn(&Subject<'_>, &mut Rng) -> Verdict;

pub const READS: &[Read] = &[get, scan, query];

/// Does one of the reads on one of the tables.
pub fn read_some(view: &View, expected: &Content, shape: &Shape, rng: &mut Rng) -> Verdict {
    let Some((name, table)) = rng.choice(&expected.0) else { return Ok(()) };
    let subject = Subject { view, handle: Handle::open(view, name, table.kind)?, table, shape };
    pick(rng, READS)(&subject, rng)
}

fn get(Subject { view, handle, table, shape }: &Subject<'_>, rng: &mut Rng) -> Verdict {
    for _ in 0..4 {
        let key = shape.key(shape.key_number(rng), handle.max_key_bytes());
        let found = with_table!(handle, |table| view.row(table, &key))?.map(|row| plain(row).1);
        require!(found.as_ref() == table.rows.get(&key), "a get of {key:02x?} gives the wrong row");
    }
    Ok(())
}

fn scan(Subject { view, handle, table, shape }: &Subject<'_>, rng: &mut Rng) -> Verdict {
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

fn query(Subject { view, handle, table, shape }: &Subject<'_>, rng: &mut Rng) -> Verdict {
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
