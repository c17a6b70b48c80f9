//! What a transaction does. Each edit tells the database and then, if that worked, the model.

use std::rc::Rc;

use buddydb::testing::SteppedCommit;
use buddydb::{Database, Isolation, Report, Transaction};
use fastrand::Rng;

use super::reads::{Origin, Reader};
use super::{Choice, Shape, TABLE_NAMES};
use crate::error::{StepResult, require};
use crate::handle::{Handle, with_table};
use crate::model::{Commit, Content, Effect, Key, Row, Table, TableId};
use crate::profile::{one_in, pick};
use crate::session::{InFlightCommit, World};
use crate::tally::QueryTally;

pub type Edit = fn(&mut Draft<'_>, &Shape, &mut Rng) -> StepResult;

pub const EDITS: &[Choice<Edit>] = &[
    Choice { name: "put one", weight: 30, run: put_one },
    Choice { name: "put scattered", weight: 20, run: put_scattered },
    Choice { name: "put ascending", weight: 25, run: put_ascending },
    Choice { name: "delete one", weight: 8, run: delete_one },
    Choice { name: "delete a range", weight: 10, run: delete_range },
    Choice { name: "pop", weight: 4, run: pop },
    Choice { name: "retain or extract", weight: 4, run: thin_out },
    Choice { name: "savepoint", weight: 12, run: savepoint },
    Choice { name: "read", weight: 15, run: read },
    Choice { name: "create a table", weight: 4, run: create_table },
    Choice { name: "rename a table", weight: 2, run: rename_table },
    Choice { name: "drop a table", weight: 1, run: drop_table },
];

/// A transaction that is being written, beside the model's copy of it.
pub struct Draft<'t> {
    transaction: &'t mut Transaction,
    commit: Commit,
    /// What the transaction should see.
    content: Content,
    /// What it saw before it wrote anything.
    base: Content,
    tally: &'t mut QueryTally,
    /// Set while a call is under way that may fail and yet have done part of its work.
    is_in_doubt: bool,
}

/// Writes a transaction. There is no flight if it changed nothing, or was rolled back.
pub fn draft(db: &Database, world: &mut World<'_>) -> StepResult<Option<InFlightCommit>> {
    let mut transaction = db.begin();
    let (snapshot, content) = world.expected_in(&transaction)?;
    let World { profile, rng, machine, tally, .. } = world;
    profile.shape.let_time_pass(rng);
    let durability = pick(rng, profile.durabilities);
    transaction.set_durability(durability);
    transaction.set_isolation(pick(rng, &[Isolation::Serializable, Isolation::Snapshot]));
    machine.tell(format_args!("  {durability:?}, from {snapshot:?}"));

    let commit = Commit { snapshot, durability, effects: Vec::new() };
    let (base, tally) = (content.clone(), &mut tally.queries);
    let mut draft =
        Draft { transaction: &mut transaction, commit, content, base, tally, is_in_doubt: false };
    if draft.content.0.is_empty() {
        create_table(&mut draft, &profile.shape, rng)?;
    }
    for _ in 0..pick(rng, &[1, 1, 2, 4]) {
        let edit = profile.edits.choose(rng, EDITS);
        machine.tell(format_args!("  {}", edit.name));
        // Any other call that fails has changed nothing, so the transaction goes on.
        machine.excuse((edit.run)(&mut draft, &profile.shape, rng))?;
        if draft.is_in_doubt {
            return Ok(None);
        }
    }
    if draft.commit.effects.is_empty() || one_in(rng, 30) {
        return Ok(None);
    }
    let commit = draft.commit;
    Ok(Some(InFlightCommit::new(SteppedCommit::new(transaction)?, commit)))
}

impl Draft<'_> {
    fn record(&mut self, effect: Effect) {
        self.content.apply(&effect);
        self.commit.effects.push(effect);
    }

    fn some_name(&self, rng: &mut Rng) -> Option<String> {
        rng.choice(self.content.0.keys()).cloned()
    }

    fn free_name(&self, rng: &mut Rng) -> Option<String> {
        Some(pick(rng, &TABLE_NAMES).to_owned()).filter(|name| !self.content.0.contains_key(name))
    }

    /// One of the tables, as it is before the edit.
    fn some_table(&self, rng: &mut Rng) -> StepResult<Option<(Handle, Table)>> {
        let Some((name, table)) = rng.choice(&self.content.0) else { return Ok(None) };
        Ok(Some((Handle::open(self.transaction, name, table.kind)?, table.clone())))
    }

    fn put(&mut self, handle: &Handle, table: TableId, key: Key, row: Row) -> StepResult {
        let time = |row: &Row| row.report.as_ref().map(Report::time);
        let mut tables = self.content.0.values();
        let last = tables.find(|own| own.id == table).and_then(|own| own.rows.get(&key));
        let is_due = last.is_none_or(|last| time(last) <= time(&row));
        let is_taken = handle.put(self.transaction, &key, &row)?;
        require!(is_taken == is_due, "{:?} after {last:?} is taken: {is_taken}", row.report);
        if is_taken {
            self.record(Effect::Put { table, key, row: Rc::new(row) });
        }
        Ok(())
    }

    fn put_rows(&mut self, shape: &Shape, rng: &mut Rng, numbers: Vec<u32>) -> StepResult {
        let Some((handle, table)) = self.some_table(rng)? else { return Ok(()) };
        for number in numbers {
            let key = shape.key(number, handle.max_key_bytes());
            let mut row = shape.row(rng, table.kind);
            if let Some(unmoved) =
                table.rows.get(&key).filter(|_| row.report.is_none() && one_in(rng, 4))
            {
                row.place.clone_from(&unmoved.place);
            }
            self.put(&handle, table.id, key, row)?;
        }
        Ok(())
    }
}

fn put_one(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let number = shape.key_number(rng);
    draft.put_rows(shape, rng, vec![number])
}

fn put_scattered(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let numbers =
        (0..rng.usize(1..=shape.most_writes / 2)).map(|_| shape.key_number(rng)).collect();
    draft.put_rows(shape, rng, numbers)
}

fn put_ascending(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let numbers = (shape.key_number(rng)..).take(rng.usize(1..=shape.most_writes)).collect();
    draft.put_rows(shape, rng, numbers)
}

/// The key may well be absent, and then the commit may have nothing to log.
fn delete_one(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let Some((handle, table)) = draft.some_table(rng)? else { return Ok(()) };
    let key = shape.key(shape.key_number(rng), handle.max_key_bytes());
    with_table!(&handle, |table| draft.transaction.delete(table, &key))?;
    draft.record(Effect::Delete { table: table.id, key });
    Ok(())
}

/// Empties whole leaves, so that they are consolidated, and at times the whole table.
fn delete_range(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let Some((handle, table)) = draft.some_table(rng)? else { return Ok(()) };
    let (from, most) = if one_in(rng, 10) {
        (Key::default(), usize::MAX)
    } else {
        (shape.existing_key(rng, &table.rows), rng.usize(1..=2 * shape.most_writes))
    };
    let keys: Vec<_> = table.rows.range(from..).take(most).map(|(key, _)| key).collect();
    let (Some(first), Some(last)) = (keys.first(), keys.last()) else { return Ok(()) };

    draft.is_in_doubt = true;
    let range = first.to_vec()..=last.to_vec();
    let removed = with_table!(&handle, |table| draft.transaction.delete_range(table, range))?;
    draft.is_in_doubt = false;
    require!(removed == keys.len() as u64, "{removed} rows were deleted, not {}", keys.len());
    for key in keys {
        draft.record(Effect::Delete { table: table.id, key: Rc::clone(key) });
    }
    Ok(())
}

/// Takes rows off one end, which after a while goes by a range.
fn pop(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let Some((handle, table)) = draft.some_table(rng)? else { return Ok(()) };
    let (mut keys, from_front) = (table.rows.keys(), rng.bool());
    for _ in 0..rng.usize(1..=2 * shape.most_writes) {
        let (row, key) = match from_front {
            true => {
                (with_table!(&handle, |table| draft.transaction.pop_first(table))?, keys.next())
            }
            false => {
                (with_table!(&handle, |table| draft.transaction.pop_last(table))?, keys.next_back())
            }
        };
        let found = row.as_ref().map(|row| &row.key[..]);
        require!(found == key.map(|key| &key[..]), "{found:?} is at the end, not {key:?}");
        let Some(key) = key else { break };
        draft.record(Effect::Delete { table: table.id, key: Rc::clone(key) });
    }
    Ok(())
}

/// Removes the rows whose values have an odd length, from some key on.
fn thin_out(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let Some((handle, table)) = draft.some_table(rng)? else { return Ok(()) };
    let (from, is_odd) =
        (shape.existing_key(rng, &table.rows), |value: &[u8]| value.len() % 2 == 1);
    let doomed = table.rows.range(Rc::clone(&from)..).filter(|(_, row)| is_odd(&row.value));
    let doomed: Vec<_> = doomed.map(|(key, _)| key).collect();

    draft.is_in_doubt = true;
    let (tx, range) = (&mut *draft.transaction, from.to_vec()..);
    let removed = match rng.bool() {
        true => with_table!(&handle, |table| tx.retain(table, range, |row| !is_odd(row.value()))),
        false => with_table!(&handle, |table| {
            tx.extract_if(table, range, |row| is_odd(&row.value)).map(|row| row.map(|_| 1)).sum()
        }),
    }?;
    draft.is_in_doubt = false;
    require!(removed == doomed.len() as u64, "{removed} rows were removed, not {}", doomed.len());
    doomed
        .into_iter()
        .for_each(|key| draft.record(Effect::Delete { table: table.id, key: Rc::clone(key) }));
    Ok(())
}

/// Makes a few edits of any kind, and keeps them or takes them back. A failure takes them back too.
fn savepoint(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let mut savepoint = draft.transaction.savepoint();
    let mut inner = Draft {
        transaction: &mut savepoint,
        commit: Commit { effects: Vec::new(), ..draft.commit },
        content: draft.content.clone(),
        base: draft.base.clone(),
        tally: draft.tally,
        is_in_doubt: false,
    };
    (0..rng.usize(1..4))
        .try_for_each(|_| (EDITS[rng.usize(..EDITS.len())].run)(&mut inner, shape, rng))?;
    let effects = inner.commit.effects;
    if rng.bool() {
        savepoint.release();
        effects.into_iter().for_each(|effect| draft.record(effect));
    }
    Ok(())
}

fn read(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let origin = Origin::Transaction { snapshot: &draft.base };
    let reader = Reader { view: draft.transaction, content: &draft.content, origin, shape };
    reader.read_some(rng, draft.tally)
}

fn create_table(draft: &mut Draft<'_>, shape: &Shape, rng: &mut Rng) -> StepResult {
    let Some(name) = draft.free_name(rng) else { return Ok(()) };
    let kind = shape.kind(rng);
    if Handle::create(draft.transaction, &name, kind)?.is_some() {
        draft.record(Effect::Create { table: TableId(rng.u64(..)), name, kind });
    }
    Ok(())
}

fn rename_table(draft: &mut Draft<'_>, _: &Shape, rng: &mut Rng) -> StepResult {
    let (Some(old), Some(name)) = (draft.some_name(rng), draft.free_name(rng)) else {
        return Ok(());
    };
    draft.transaction.rename_table(&old, &name)?;
    draft.record(Effect::Rename { table: draft.content.0[&old].id, name });
    Ok(())
}

fn drop_table(draft: &mut Draft<'_>, _: &Shape, rng: &mut Rng) -> StepResult {
    let Some(name) = draft.some_name(rng) else { return Ok(()) };
    draft.transaction.drop_table(&name)?;
    draft.record(Effect::Drop { table: draft.content.0[&name].id });
    Ok(())
}
