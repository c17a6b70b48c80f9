//! Read-only opens beside the writer, as other processes would make them. They outlive its closes.

use buddydb::{Database, Error, Snapshot};

use crate::error::{StepError, StepResult};
use crate::machine::PATH;
use crate::model::{Content, Threat};
use crate::profile::one_in;
use crate::session::{Session, World};
use crate::verify;

const MOST_READERS: usize = 2;
const MOST_SNAPSHOTS: usize = 3;

pub struct OutsideReader {
    db: Database,
    /// Each with what it showed at first.
    snapshots: Vec<(Snapshot, Content)>,
    /// How many syncs had failed when it opened. Another may take back what it has seen.
    failed_syncs: u64,
}

/// Opens a reader, or moves one on, and then reads its snapshots. Their own calls meet no fault.
pub fn read_from_outside(_: &mut Session, world: &mut World<'_>) -> StepResult {
    let World { machine, profile, rng, history, readers, tally, .. } = world;
    readers.retain(|reader| reader.failed_syncs == machine.failed_syncs() && !one_in(rng, 12));
    let (disk, failed_syncs) = (machine.disk.clone(), machine.failed_syncs());
    let faults = disk.fault_counts();
    let may_expire = profile.reader_log_bytes.is_some()
        || faults.storage_full + faults.io_errors + faults.out_of_descriptors > 0;
    // After a fault the writer may have no lease to offer.
    let may_move_on = !machine.has_met_faults();

    machine
        .without_faults(profile, || {
            if may_move_on && readers.len() < MOST_READERS && (readers.is_empty() || rng.bool()) {
                let db = profile.options(&disk).read_only(true).open(PATH)?;
                readers.push(OutsideReader { db, snapshots: Vec::new(), failed_syncs });
            }
            let Some(reader) = rng.choice(readers.iter_mut()) else { return Ok(()) };
            reader.snapshots.retain(|_| !one_in(rng, 3));
            if may_move_on && reader.snapshots.len() < MOST_SNAPSHOTS && rng.bool() {
                reader.db.refresh()?;
                let now = reader.db.snapshot();
                let found = verify::read_content(&now)?;
                history
                    .explain(&found, &history.promised(Threat::Kill))
                    .map_err(StepError::Wrong)?;
                one_in(rng, 4).then(|| verify::check(&reader.db)).transpose()?;
                reader.snapshots.push((now, found));
                tally.outside_reads += 1;
            } else if let Some((snapshot, content)) = rng.choice(&reader.snapshots) {
                match verify::compare_content(snapshot, content) {
                    Err(StepError::Refused(Error::LeaseExpired)) if may_expire => {
                        tally.expired_leases += 1
                    }
                    outcome => outcome.map(|()| tally.outside_reads += 1)?,
                }
            }
            Ok(())
        })
        // No earlier fault excuses a failure of these.
        .map_err(|error: StepError| StepError::Wrong(error.to_string()))
}
