//! A long run of short lives, each ended by a crash at a random moment or by a close.

use buddydb_vfs::Crash;
use fastrand::Rng;

use crate::profile::{Profile, one_in, pick};
use crate::simulation::{Access, Simulation};
use crate::trouble::Verdict;
use crate::workload::{self, Operation};
use crate::{Settings, Tally};

const LIVES: usize = 100;

pub fn at_random(seed: u64, settings: Settings, tally: &mut Tally) -> Verdict {
    let mut rng = Rng::with_seed(seed);
    let profile = Profile::draw(seed, &mut rng, settings.lying_sync);
    let mut simulation = Simulation::new(profile, rng, settings, tally);
    for life in 0..LIVES {
        simulation.world.machine.tell(format_args!("life {life}"));
        live(&mut simulation).map_err(|trouble| trouble.during(format_args!("life {life}")))?;
    }
    simulation.finish().map_err(|trouble| trouble.during("last life"))
}

/// Where in a life the crash is aimed.
#[derive(Clone, Copy)]
enum Aim {
    Compacting,
    Salvaging,
    Opening,
    Working,
    BetweenOperations,
    During(&'static str, Operation),
    Closing,
    AfterClosing,
    Nowhere,
}

fn live(simulation: &mut Simulation<'_>) -> Verdict {
    set_weather(simulation);
    // So that a small cache has to recover what a large one wrote.
    if one_in(&mut simulation.world.rng, 6) {
        simulation.world.profile.draw_budgets(&mut simulation.world.rng);
    }
    let is_new = !simulation.exists();
    let rng = &mut simulation.world.rng;
    let crash = pick(rng, &[Crash::Kill, Crash::PowerLoss, Crash::PowerLoss]);
    let aim = match rng.u8(..26) {
        0..16 if is_new => Aim::Opening,
        0..4 => Aim::Opening,
        4..11 => Aim::Working,
        11..14 => Aim::BetweenOperations,
        14..16 => Aim::During("checkpoint", workload::checkpoint),
        16 => Aim::During("bulk load", workload::bulk_load),
        17 => Aim::During("repack", workload::repack),
        18..20 => Aim::Closing,
        20 => Aim::AfterClosing,
        21 => Aim::During("backup", workload::backup),
        22 if !is_new => Aim::Compacting,
        23 if !is_new => Aim::Salvaging,
        24 => Aim::During("expire", workload::expire),
        _ => Aim::Nowhere,
    };
    let (most_calls, most_operations) = (pick(rng, &[8, 32, 64, 256]), pick(rng, &[0, 8, 24, 80]));
    let (calls, operations) = (rng.u64(..most_calls), rng.usize(..=most_operations));
    let (reads_first, loses_power_too) = (one_in(rng, 8), one_in(rng, 10));
    // Most calls are reads, so half of the crashes wait for a sync.
    let most_syncs = if let Aim::Compacting | Aim::Salvaging = aim { 24 } else { 7 };
    let syncs = rng.bool().then(|| rng.u64(..most_syncs));

    if reads_first {
        simulation.open(Access::Read)?;
    }
    if !matches!(aim, Aim::Compacting | Aim::Salvaging | Aim::Opening) {
        simulation.open(Access::Write)?;
        simulation.work(operations)?;
    }
    if !matches!(aim, Aim::BetweenOperations | Aim::AfterClosing | Aim::Nowhere) {
        match syncs {
            Some(syncs) => simulation.world.machine.crash_after_syncs(syncs, crash),
            None => simulation.world.machine.crash_after(calls, crash),
        }
    }
    match aim {
        Aim::Compacting => simulation.compact()?,
        Aim::Salvaging => simulation.salvage()?,
        Aim::Opening => simulation.open(Access::Write)?,
        Aim::BetweenOperations => {}
        Aim::Working => simulation.work(40)?,
        Aim::During(name, operation) => simulation.perform(name, operation)?,
        Aim::Closing | Aim::AfterClosing => simulation.close()?,
        Aim::Nowhere => return simulation.close(),
    }
    simulation.crash(crash);
    if crash == Crash::Kill && loses_power_too {
        simulation.crash(Crash::PowerLoss);
    }
    Ok(())
}

/// Half of the lives meet no failing call, so that in them no error has an excuse.
fn set_weather(simulation: &mut Simulation<'_>) {
    let world = &mut simulation.world;
    let is_stormy = world.rng.bool();
    world.machine.disk.set_faults(if is_stormy {
        world.profile.stormy
    } else {
        world.profile.calm
    });
    let is_tight = is_stormy && world.profile.fills_up && world.rng.bool();
    let room = world.rng.u64(..256 * world.profile.shape.page_bytes as u64);
    world.machine.set_room(is_tight.then_some(room));
}
