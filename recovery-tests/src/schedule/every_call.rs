//! A short workload, run again for a crash at each of its I/O calls.

use buddydb_vfs::Crash;
use fastrand::Rng;

use crate::error::StepResult;
use crate::profile::Profile;
use crate::simulation::{Access, Simulation};
use crate::{Settings, Tally, workload};

/// A stretch of work ends at either limit. The cost of a seed is the square of its calls.
const MOST_OPERATIONS: usize = 30;
const MOST_CALLS: u64 = 60;

/// A creation, a bulk load, a checkpoint, a kill, a recovery, a repack and a close, with work in between.
const SCRIPT: [fn(&mut Simulation<'_>) -> StepResult; 10] = [
    |simulation| simulation.open(Access::Write),
    work_a_little,
    |simulation| simulation.perform("bulk load", workload::bulk_load),
    |simulation| simulation.perform("checkpoint", workload::checkpoint),
    work_a_little,
    |simulation| {
        simulation.kill_in_passing();
        Ok(())
    },
    |simulation| simulation.open(Access::Write),
    |simulation| simulation.perform("repack", workload::repack),
    work_a_little,
    |simulation| simulation.close(),
];

fn work_a_little(simulation: &mut Simulation<'_>) -> StepResult {
    let disk = simulation.world.machine.disk.clone();
    let limit = disk.calls() + MOST_CALLS;
    (0..MOST_OPERATIONS).take_while(|_| disk.calls() < limit).try_for_each(|_| simulation.work(1))
}

pub fn every_call(seed: u64, settings: Settings, tally: &mut Tally) -> StepResult {
    let mut rng = Rng::with_seed(seed);
    let mut profile = Profile::draw(seed, &mut rng, settings.lying_sync);
    (profile.fills_up, profile.runs_out_of_descriptors) = (false, false);
    profile.shape.keep_small();
    profile.operations.leave_out(workload::OPERATIONS, "backup");
    for crash in [Crash::Kill, Crash::PowerLoss] {
        for call in 0.. {
            let mut simulation = Simulation::new(profile.clone(), rng.clone(), settings, tally);
            let was_struck = crash_at(&mut simulation, call, crash)
                .map_err(|error| error.during(format_args!("{crash:?} at call {call}")))?;
            if !was_struck {
                break;
            }
        }
    }
    Ok(())
}

/// Says whether the script got as far as `call`. If not, the crash follows its end.
fn crash_at(simulation: &mut Simulation<'_>, call: u64, crash: Crash) -> StepResult<bool> {
    // No call fails, so the disk's luck decides only what this crash leaves.
    simulation.world.machine.disk.reseed(simulation.world.profile.seed << 32 ^ call);
    simulation.world.machine.crash_after(call, crash);
    for step in SCRIPT {
        if !simulation.world.machine.is_down() {
            step(simulation)?;
        }
    }
    let was_struck = simulation.world.machine.is_down();
    simulation.crash(crash);
    if crash == Crash::Kill {
        // What this open shows may be only in the operating system's cache.
        simulation.open(Access::Write)?;
        simulation.crash(Crash::PowerLoss);
    }
    simulation.finish().map(|()| was_struck)
}
