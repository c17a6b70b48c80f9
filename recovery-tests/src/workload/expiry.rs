//! Removing the moving objects that have been silent since some time.

use std::rc::Rc;

use buddydb::{Error, MovingTable, TableKind, testing};
use buddydb_vfs::Crash;

use crate::error::{StepError, StepResult, require};
use crate::model::{Commit, Effect, Key, Stamp};
use crate::profile::pick;
use crate::session::{Session, World};

/// As many as `expire` removes in one commit.
const MOST_OBJECTS: usize = 1024;

/// The time is that of some report, which has to stay, or the very next, so that it has to go.
pub fn expire(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let mut tables = session.settle(world)?.0;
    tables.retain(|_, table| matches!(table.kind, TableKind::Moving(_)));
    let Some((name, table)) = world.rng.choice(&tables) else { return Ok(()) };
    let times = table.rows.iter().filter_map(|(key, row)| Some((key, row.report.as_ref()?.time())));
    let times: Vec<_> = times.collect();
    let Some(&(_, time)) = world.rng.choice(&times) else { return Ok(()) };
    let time = pick(&mut world.rng, &[time, time.next_up()]);
    let silent: Vec<_> = times.iter().filter(|(_, last)| *last < time).map(|own| own.0).collect();
    if silent.len() > MOST_OBJECTS || world.machine.is_down() {
        return Ok(());
    }

    let (handle, mut removed) = (session.db.open_moving_table(name)?, 0);
    if let Some(witness) = silent.first() {
        let delete = |key: &&Key| Effect::Delete { table: table.id, key: Rc::clone(key) };
        let effects: Vec<_> = silent.iter().map(delete).collect();
        let snapshot = visible_stamp(session);
        let call = |_: &_| handle.expire(time).map(|count| removed = count);
        let outcome = session.commit_alone(world, effects.clone(), call);
        world.tally.crashed_expiries += u64::from(world.machine.is_down());
        if let Err(StepError::Refused(error)) = &outcome
            && !matches!(error, Error::OutcomeUnknown { .. })
            && visible_stamp(session) > snapshot
        {
            let commit = Commit { snapshot, durability: world.profile.durabilities[0], effects };
            resolve_failure(world, &handle, witness, commit);
        }
        outcome?;
        world.tally.expiries += 1;
    } else {
        removed = handle.expire(time)?;
    }
    let expected = silent.len() as u64;
    require!(removed == expected, "{removed} objects expired before {time}, not {expected}");
    Ok(())
}

fn visible_stamp(session: &Session) -> Stamp {
    Stamp(testing::stamp(&session.db.snapshot()))
}

/// `expire` reads on after its commit, so an error does not say whether `commit` was made.
/// The object `witness` does, unless it cannot be read: then the life ends with either allowed.
fn resolve_failure(world: &mut World<'_>, table: &MovingTable, witness: &Key, commit: Commit) {
    let World { machine, profile, history, .. } = world;
    let stamp = Stamp(commit.snapshot.0 + 1);
    let row = (!machine.is_down()).then(|| machine.without_faults(profile, || table.get(witness)));
    match row {
        Some(Ok(Some(_))) => {}
        Some(Ok(None)) => {
            history.enter(stamp, commit);
            history.acknowledge(stamp);
        }
        Some(Err(_)) => {
            history.enter(stamp, commit);
            machine.disk.crash(Crash::Kill);
        }
        None => history.enter(stamp, commit),
    }
}
