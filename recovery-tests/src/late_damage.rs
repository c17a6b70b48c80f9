//! Damage after the open: on a fork of the disk, a bit flips in the log that pages are still redone from.

use std::path::PathBuf;

use buddydb::{Database, Error, testing};
use buddydb_vfs::Damage;
use buddydb_wal::BLOCK_BYTES;

use crate::crashed_files::sound_fork;
use crate::error::{StepError, StepResult};
use crate::machine::PATH;
use crate::session::World;
use crate::verify;

/// Reads have to give the right rows or report damage, and so does a checkpoint. Once the bit is
/// back, nothing may be missing.
pub fn try_one(world: &mut World<'_>) -> StepResult {
    let disk = sound_fork(&world.machine.disk);
    let options = world.profile.options(&disk).cache_bytes(0);
    let read = |db: &Database| verify::read_content(&db.snapshot());
    let db = options.open(PATH)?;
    let expected = read(&db)?;
    let is_segment = |path: &PathBuf| path.to_string_lossy().contains("log-");
    let Some(segment) = disk.files().into_iter().find(is_segment) else { return Ok(()) };
    let bytes = disk.contents(&segment).expect("it is listed");
    let written: Vec<_> =
        (BLOCK_BYTES..bytes.len() as u64).filter(|at| bytes[*at as usize] != 0).collect();
    let Some(&offset) = world.rng.choice(&written).filter(|_| testing::pages_to_redo(&db) > 0)
    else {
        return Ok(());
    };
    let flip = || disk.damage(&segment, Damage::FlipBit { offset, bit: 0 });
    flip().expect("the file is there");

    let reading = read(&db).and_then(|found| verify::ensure_equal(&expected, &found));
    let checkpoint = db.checkpoint().map_err(StepError::from);
    if checkpoint.is_err() {
        flip().expect("a checkpoint that fails keeps the log");
    }
    for outcome in [reading, checkpoint] {
        match outcome {
            Err(StepError::Refused(Error::Damaged { file, .. })) if is_segment(&file) => {
                world.tally.late_damage += 1
            }
            outcome => outcome.map_err(|error| error.during("with damage after the open"))?,
        }
    }
    db.close()?;
    verify::ensure_equal(&expected, &read(&options.open(PATH)?)?)
}
