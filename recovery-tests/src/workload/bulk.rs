//! Tables that are built whole: by a bulk load, or by a repack.

use std::rc::Rc;

use buddydb::{Database, TableKind};
use buddydb_vfs::CallKind;

use super::TABLE_NAMES;
use crate::error::StepResult;
use crate::handle::Handle;
use crate::model::{Effect, Key, Row, TableId};
use crate::profile::{one_in, pick};
use crate::session::{Session, World};

/// Loads a table, having dropped any that has its name.
pub fn bulk_load(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let name = pick(&mut world.rng, &TABLE_NAMES);
    if let Some(old) = session.settle(world)?.0.get(name) {
        let effects = vec![Effect::Drop { table: old.id }];
        session.commit_alone(world, effects, |db| db.drop_table(name))?;
    }
    let (shape, rng) = (&world.profile.shape, &mut world.rng);
    let kind = shape.still_kind(rng);
    let Some(trial) = Handle::create(&mut session.db.begin(), name, kind)? else { return Ok(()) };
    let rows: Vec<_> = (0..shape.load_size(rng))
        .map(|_| (shape.key(shape.key_number(rng), trial.max_key_bytes()), shape.row(rng, kind)))
        .map(|(key, row)| (key, Rc::new(row)))
        .collect();
    if one_in(rng, 10) {
        return Ok(load(&session.db, name, kind, &rows, false)?);
    }

    let table = TableId(rng.u64(..));
    let mut effects = vec![Effect::Create { table, name: name.to_owned(), kind }];
    effects.extend(rows.iter().cloned().map(|(key, row)| Effect::Put { table, key, row }));
    build(session, world, effects, |db| load(db, name, kind, &rows, true))?;
    world.tally.bulk_loads += 1;
    Ok(())
}

fn load(
    db: &Database,
    name: &str,
    kind: TableKind,
    rows: &[(Key, Rc<Row>)],
    finishes: bool,
) -> buddydb::Result<()> {
    let TableKind::Spatial(space) = kind else {
        let mut load = db.bulk_load(name)?;
        rows.iter().try_for_each(|(key, row)| load.put(key, &row.value))?;
        return if finishes { load.finish().map(drop) } else { Ok(()) };
    };
    let mut load = db.bulk_load_spatial(name, space)?;
    rows.iter().try_for_each(|(key, row)| match &row.place {
        Some(place) => load.put_at(key, place, &row.value),
        None => load.put_unplaced(key, &row.value),
    })?;
    if finishes { load.finish().map(drop) } else { Ok(()) }
}

/// To the model, a repack is a commit that changes nothing.
pub fn repack(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let content = session.settle(world)?;
    let Some(name) = world.rng.choice(content.0.keys()) else { return Ok(()) };
    build(session, world, Vec::new(), |db| db.repack(name))?;
    world.tally.repacks += 1;
    Ok(())
}

/// Makes the commit, and counts what it met on the way.
fn build(
    session: &mut Session,
    world: &mut World<'_>,
    effects: Vec<Effect>,
    call: impl FnOnce(&Database) -> buddydb::Result<()>,
) -> StepResult {
    world.machine.disk.set_tracing(true);
    let outcome = session.commit_alone(world, effects, call);
    let calls = world.machine.disk.take_trace();
    world.machine.disk.set_tracing(false);
    world.tally.spilled_builds +=
        u64::from(calls.iter().any(|call| call.kind == CallKind::Temporary));
    world.tally.crashed_builds += u64::from(!calls.is_empty() && world.machine.is_down());
    outcome
}
