//! What is done to an open database. An operation passes errors on with `?`, and its caller decides
//! whether the disk excuses them.

use std::collections::BTreeSet;

use buddydb::testing::{self, Job, SteppedCommit};
use buddydb::{Durability, TableKind};

use super::reads::{Origin, Reader};
use super::{Choice, bulk, edits, expiry};
use crate::copy::{COPY_PATH, Copy};
use crate::error::StepResult;
use crate::model::{Commit, History, Stamp};
use crate::profile::{one_in, pick};
use crate::session::{InFlightCommit, Session, World};
use crate::{outside, verify};

const MOST_SNAPSHOTS: usize = 3;

pub type Operation = fn(&mut Session, &mut World<'_>) -> StepResult;

pub const OPERATIONS: &[Choice<Operation>] = &[
    Choice { name: "begin", weight: 50, run: begin },
    Choice { name: "step", weight: 70, run: step },
    Choice { name: "transact", weight: 20, run: transact },
    Choice { name: "carry objects over", weight: 20, run: carry_over },
    Choice { name: "expire", weight: 3, run: expiry::expire },
    Choice { name: "background job", weight: 20, run: background_job },
    Choice { name: "tidy", weight: 14, run: tidy },
    Choice { name: "sync", weight: 4, run: sync },
    Choice { name: "checkpoint", weight: 4, run: checkpoint },
    Choice { name: "bulk load", weight: 1, run: bulk::bulk_load },
    Choice { name: "repack", weight: 1, run: bulk::repack },
    Choice { name: "backup", weight: 1, run: backup },
    Choice { name: "open a snapshot", weight: 4, run: open_snapshot },
    Choice { name: "close a snapshot", weight: 6, run: close_snapshot },
    Choice { name: "read", weight: 12, run: read },
    Choice { name: "read from outside", weight: 5, run: outside::read_from_outside },
    Choice { name: "check", weight: 1, run: check },
    Choice { name: "fill or free the disk", weight: 6, run: fill_or_free_disk },
    Choice { name: "take or free the descriptors", weight: 6, run: take_or_free_descriptors },
    Choice { name: "commit nothing", weight: 3, run: commit_nothing },
];

/// Writes a transaction, and leaves its commit to later steps.
fn begin(session: &mut Session, world: &mut World<'_>) -> StepResult {
    session.land(world, world.profile.concurrency - 1)?;
    session.flights.extend(edits::draft(&session.db, world)?);
    Ok(())
}

fn step(session: &mut Session, world: &mut World<'_>) -> StepResult {
    for _ in 0..world.rng.u8(1..6) {
        if let Some(index) = world.rng.choice(0..session.flights.len()) {
            session.step(world, index)?;
        }
    }
    Ok(())
}

/// Writes a transaction, and waits for every commit.
pub fn transact(session: &mut Session, world: &mut World<'_>) -> StepResult {
    begin(session, world)?;
    session.land(world, 0)
}

/// Begins a step of a moving table's rotation: to the model, a commit that changes nothing.
fn carry_over(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let now = session.db.snapshot();
    let mut tables = world.expected_in(&now)?.1.0;
    tables.retain(|_, table| matches!(table.kind, TableKind::Moving(_)));
    let Some(name) = world.rng.choice(tables.keys()) else { return Ok(()) };
    let transaction = testing::carry_over(&now.open_moving_table(name)?)?;
    let snapshot = Stamp(testing::stamp(&transaction));
    let commit = Commit { snapshot, durability: Durability::Deferred, effects: Vec::new() };

    session.land(world, world.profile.concurrency - 1)?;
    session.flights.push(InFlightCommit::new(SteppedCommit::new(transaction)?, commit));
    Ok(())
}

fn background_job(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let job = pick(&mut world.rng, &Job::ALL);
    world.machine.tell(format_args!("  {job:?}"));
    testing::step(&session.db, job)?;
    if job == Job::Sync {
        world.history.sync();
    }
    Ok(())
}

fn tidy(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let mut steps = 0..pick(&mut world.rng, &[2, 10, 200]);
    while steps.next().is_some() && testing::step(&session.db, Job::Tidy)? {}
    Ok(())
}

pub fn sync(session: &mut Session, world: &mut World<'_>) -> StepResult {
    session.db.sync()?;
    world.history.sync();
    Ok(())
}

pub fn checkpoint(session: &mut Session, _: &mut World<'_>) -> StepResult {
    Ok(session.db.checkpoint()?)
}

/// Commits may be half-way meanwhile.
pub fn backup(session: &mut Session, world: &mut World<'_>) -> StepResult {
    if world.copy.is_some() {
        return Ok(());
    }
    let (_, content) = world.expected_in(&session.db.snapshot())?;
    let outcome = session.db.backup(COPY_PATH);
    let allowed = Some((History::starting_at(content), BTreeSet::new()));
    world.copy = Some(Copy { is_promised: outcome.is_ok(), allowed });
    world.tally.backups += u64::from(outcome.is_ok());
    world.tally.crashed_upkeep += u64::from(world.machine.is_down());
    Ok(outcome?)
}

fn open_snapshot(session: &mut Session, world: &mut World<'_>) -> StepResult {
    if session.snapshots.len() < MOST_SNAPSHOTS {
        let snapshot = session.db.snapshot();
        let (_, content) = world.expected_in(&snapshot)?;
        session.snapshots.push((snapshot, content));
    }
    Ok(())
}

/// Reads all of it first.
fn close_snapshot(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let Some(index) = world.rng.choice(0..session.snapshots.len()) else { return Ok(()) };
    let (snapshot, content) = session.snapshots.remove(index);
    world.machine.excuse_read(verify::compare_content(&snapshot, &content)).map(drop)
}

/// Reads a little of the present, and of each open snapshot.
fn read(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let now = session.db.snapshot();
    let (_, present) = world.expected_in(&now)?;
    let origin = Origin::Snapshot { present: &present };
    for (view, content) in [(now, present.clone())].iter().chain(&session.snapshots) {
        let reader = Reader { view, content, origin, shape: &world.profile.shape };
        let outcome = reader.read_some(&mut world.rng, &mut world.tally.queries);
        world.machine.excuse_read(outcome)?;
    }
    Ok(())
}

/// The checker waits for commits, and on one thread it would wait for ever.
fn check(session: &mut Session, world: &mut World<'_>) -> StepResult {
    session.settle(world)?;
    if !world.machine.is_down() {
        let _ = verify::check(&session.db)?;
    }
    Ok(())
}

fn fill_or_free_disk(_: &mut Session, world: &mut World<'_>) -> StepResult {
    if world.profile.fills_up {
        let room = pick(&mut world.rng, &[0, 0, 4, 32]) * world.profile.shape.page_bytes as u64;
        world.machine.set_room((!one_in(&mut world.rng, 3)).then_some(room));
    }
    Ok(())
}

fn take_or_free_descriptors(_: &mut Session, world: &mut World<'_>) -> StepResult {
    if world.profile.runs_out_of_descriptors {
        let free = pick(&mut world.rng, &[None, None, Some(0), Some(0), Some(1)]);
        world.machine.set_free_descriptors(free);
    }
    Ok(())
}

/// All that it could have read is then as durable as it asked to be.
fn commit_nothing(session: &mut Session, world: &mut World<'_>) -> StepResult {
    let mut transaction = session.db.begin();
    let (snapshot, _) = world.expected_in(&transaction)?;
    let durability = pick(&mut world.rng, &[Durability::Synced, Durability::Written]);
    transaction.set_durability(durability);
    transaction.commit()?;
    world.history.confirm(snapshot, durability);
    Ok(())
}
