//! A long run of short lives, each ended by a crash at a random moment or by a close.

use std::collections::BTreeSet;

use buddydb::testing::{self, Job};
use buddydb_vfs::Crash;
use fastrand::Rng;

use crate::error::StepResult;
use crate::model::History;
use crate::profile::{Profile, one_in, pick};
use crate::session::World;
use crate::simulation::{Access, Simulation};
use crate::workload::{self, Operation};
use crate::{Settings, Tally, format_1};

const LIVES: usize = 100;
const LIVES_AFTER_AN_UPGRADE: usize = 3;

pub fn at_random(seed: u64, settings: Settings, tally: &mut Tally) -> StepResult {
    let mut rng = Rng::with_seed(seed);
    let profile = Profile::draw(seed, &mut rng, settings.lying_sync);
    upgrade(profile.clone(), rng.fork(), settings, tally)
        .map_err(|error| error.during("upgrading"))?;
    let mut simulation = Simulation::new(profile, rng, settings, tally);
    for life in 0..LIVES {
        simulation.world.machine.tell(format_args!("life {life}"));
        live(&mut simulation).map_err(|error| error.during(format_args!("life {life}")))?;
    }
    simulation.finish().map_err(|error| error.during("last life"))
}

/// Crashes the opens of a format 1 database until one gets through, and goes on for a few lives.
fn upgrade(mut profile: Profile, rng: Rng, settings: Settings, tally: &mut Tally) -> StepResult {
    profile.adopt_page_size(format_1::PAGE_BYTES);
    profile.shape.keep_small();
    let mut simulation = Simulation::new(profile, rng, settings, tally);
    let World { machine, profile, rng, .. } = &mut simulation.world;
    let content = format_1::put_on(&machine.disk, profile, rng)?;
    let disk = machine.disk.clone();
    simulation.inherit(disk, History::starting_at(content), BTreeSet::new());
    while format_1::is_on(&simulation.world.machine.disk) {
        choose_faults(&mut simulation);
        let World { machine, rng, .. } = &mut simulation.world;
        let crash = pick(rng, &[Crash::Kill, Crash::PowerLoss]);
        match rng.bool() {
            true => machine.crash_after_syncs(rng.u64(..3), crash),
            false => machine.crash_after(rng.u64(..40), crash),
        }
        simulation.open(Access::Write)?;
        simulation.world.tally.crashed_upgrades += u64::from(simulation.world.machine.is_down());
        simulation.crash(crash);
    }
    (0..LIVES_AFTER_AN_UPGRADE).try_for_each(|_| live(&mut simulation))?;
    simulation.finish()
}

/// Where in a life the crash is aimed.
#[derive(Clone, Copy)]
enum CrashPoint {
    Compacting,
    Salvaging,
    Opening,
    /// In the checkpoint that finishes the redo, straight after the open.
    Redoing,
    Working,
    BetweenOperations,
    During(&'static str, Operation),
    Closing,
    AfterClosing,
    Nowhere,
}

fn live(simulation: &mut Simulation<'_>) -> StepResult {
    choose_faults(simulation);
    // So that a small cache has to recover what a large one wrote.
    if one_in(&mut simulation.world.rng, 6) {
        simulation.world.profile.draw_budgets(&mut simulation.world.rng);
    }
    let is_new = !simulation.exists();
    let rng = &mut simulation.world.rng;
    let crash = pick(rng, &[Crash::Kill, Crash::PowerLoss, Crash::PowerLoss]);
    let aim = match rng.u8(..28) {
        0..16 if is_new => CrashPoint::Opening,
        0..4 => CrashPoint::Opening,
        4..11 => CrashPoint::Working,
        11..14 => CrashPoint::BetweenOperations,
        14..16 => CrashPoint::During("checkpoint", workload::checkpoint),
        16 => CrashPoint::During("bulk load", workload::bulk_load),
        17 => CrashPoint::During("repack", workload::repack),
        18..20 => CrashPoint::Closing,
        20 => CrashPoint::AfterClosing,
        21 => CrashPoint::During("backup", workload::backup),
        22 if !is_new => CrashPoint::Compacting,
        23 if !is_new => CrashPoint::Salvaging,
        24 => CrashPoint::During("expire", workload::expire),
        25..27 => CrashPoint::Redoing,
        _ => CrashPoint::Nowhere,
    };
    let (most_calls, most_operations) = (pick(rng, &[8, 32, 64, 256]), pick(rng, &[0, 8, 24, 80]));
    let (calls, operations) = (rng.u64(..most_calls), rng.usize(..=most_operations));
    let (reads_first, loses_power_too) = (one_in(rng, 8), one_in(rng, 10));
    // Most calls are reads, so half of the crashes wait for a sync.
    let most_syncs = if let CrashPoint::Compacting | CrashPoint::Salvaging = aim { 24 } else { 7 };
    let syncs = rng.bool().then(|| rng.u64(..most_syncs));

    if reads_first {
        simulation.open(Access::Read)?;
    }
    if !matches!(aim, CrashPoint::Compacting | CrashPoint::Salvaging | CrashPoint::Opening) {
        simulation.open(Access::Write)?;
        simulation.work(if let CrashPoint::Redoing = aim { 0 } else { operations })?;
    }
    if !matches!(
        aim,
        CrashPoint::BetweenOperations | CrashPoint::AfterClosing | CrashPoint::Nowhere
    ) {
        match syncs {
            Some(syncs) => simulation.world.machine.crash_after_syncs(syncs, crash),
            None => simulation.world.machine.crash_after(calls, crash),
        }
    }
    match aim {
        CrashPoint::Compacting => simulation.compact()?,
        CrashPoint::Salvaging => simulation.salvage()?,
        CrashPoint::Opening => simulation.open(Access::Write)?,
        CrashPoint::Redoing => simulation.perform("redo", |session, _| {
            Ok(testing::step(&session.db, Job::Checkpoint).map(drop)?)
        })?,
        CrashPoint::BetweenOperations => {}
        CrashPoint::Working => simulation.work(40)?,
        CrashPoint::During(name, operation) => simulation.perform(name, operation)?,
        CrashPoint::Closing | CrashPoint::AfterClosing => simulation.close()?,
        CrashPoint::Nowhere => return simulation.close(),
    }
    simulation.crash(crash);
    if crash == Crash::Kill && loses_power_too {
        simulation.crash(Crash::PowerLoss);
    }
    Ok(())
}

/// In half of the lives no call fails at random, so that only a shortage can excuse an error.
fn choose_faults(simulation: &mut Simulation<'_>) {
    let world = &mut simulation.world;
    let is_faulty = world.rng.bool();
    world.machine.disk.set_faults(if is_faulty {
        world.profile.faulty
    } else {
        world.profile.sound
    });
    let is_tight = is_faulty && world.profile.fills_up && world.rng.bool();
    let room = world.rng.u64(..256 * world.profile.shape.page_bytes as u64);
    world.machine.set_room(is_tight.then_some(room));
}
