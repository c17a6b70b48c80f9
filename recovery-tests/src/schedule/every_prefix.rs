//! A short workload that writes nothing but the log, recovered from each prefix of that log.

use std::path::Path;

use buddydb_vfs::{Crash, Damage, SimDisk};
use buddydb_wal::{BLOCK_BYTES, Lsn};
use fastrand::Rng;

use crate::crashed_files::{self, CrashedFiles};
use crate::error::{StepError, StepResult};
use crate::model::Threat;
use crate::profile::Profile;
use crate::simulation::{Access, Simulation};
use crate::workload::{self, OPERATIONS};
use crate::{Settings, Tally};

/// The workload ends at either limit.
const MOST_OPERATIONS: usize = 120;
const MOST_RECORDS: usize = 200;

pub fn every_prefix(seed: u64, settings: Settings, tally: &mut Tally) -> StepResult {
    let mut rng = Rng::with_seed(seed);
    let mut profile = Profile::draw(seed, &mut rng, settings.lying_sync);
    (profile.fills_up, profile.runs_out_of_descriptors) = (false, false);
    profile.operations.leave_out(OPERATIONS, "checkpoint");
    profile.operations.leave_out(OPERATIONS, "backup");
    profile.shape.keep_small();

    // Once a page has been written, a shorter log is damage and not a crash.
    let roomy = Profile { cache_pages: 8192, checkpoint_bytes: 1 << 30, ..profile.clone() };
    let mut original = Simulation::new(roomy, rng.clone(), settings, tally);
    original.open(Access::Write)?;
    // How far the log had been written after each operation, and what had been promised by then.
    let mut promises = Vec::new();
    for _ in 0..MOST_OPERATIONS {
        original.work(1)?;
        let (written, mut records) = (remains(&original.world.machine.disk)?, 0);
        promises.push((written.log_end.end, original.world.history.promised(Threat::Kill)));
        written.for_each_record(|_, _| records += 1);
        if records >= MOST_RECORDS {
            break;
        }
    }
    original.perform("sync", workload::sync)?;
    original.crash(Crash::Kill);
    let (disk, history) = (original.world.machine.disk.clone(), original.world.history.clone());

    for cut in cuts(&remains(&disk)?, &mut rng) {
        let kept = promises.iter().take_while(|(written, _)| *written <= cut).last();
        let promised = kept.map(|(_, promised)| promised.clone()).unwrap_or_default();
        let disk = cut_log(&disk, cut);
        crashed_files::count_crash(&disk, tally);
        let mut simulation = Simulation::new(profile.clone(), rng.fork(), settings, tally);
        simulation.inherit(disk, history.clone(), promised);
        simulation.finish().map_err(|error| error.during(format_args!("log cut at {cut:?}")))?;
    }
    Ok(())
}

fn remains(disk: &SimDisk) -> StepResult<CrashedFiles> {
    CrashedFiles::of(disk).ok_or_else(|| StepError::Wrong("the log cannot be read".to_owned()))
}

/// The end of each record, and a place inside it: all of those lose the same records.
fn cuts(remains: &CrashedFiles, rng: &mut Rng) -> Vec<Lsn> {
    let mut cuts = vec![remains.start];
    remains.for_each_record(|end, record| {
        cuts.extend([Lsn(end.0 - rng.u64(1..=record.len().max(1) as u64)), end]);
    });
    cuts
}

/// A fork of the disk on which the log from `cut` on was never written.
fn cut_log(disk: &SimDisk, cut: Lsn) -> SimDisk {
    let disk = disk.fork();
    for file in disk.files() {
        let Some(start) = segment_start(&file) else { continue };
        // A segment's first block is its header.
        let offset = BLOCK_BYTES + (cut - start);
        let size = disk.contents(&file).expect("the file is listed").len() as u64;
        if offset < size {
            let zeros = Damage::Zero { offset, length: (size - offset) as usize };
            disk.damage(&file, zeros).expect("the stretch lies in the file");
        }
    }
    disk
}

/// Segments are named `log-<incarnation>-<position>`, and a new database's start at whole blocks.
fn segment_start(file: &Path) -> Option<Lsn> {
    let (_, start) = file.file_name()?.to_str()?.strip_prefix("log-")?.split_once('-')?;
    u64::from_str_radix(start, 16).ok().map(Lsn)
}
