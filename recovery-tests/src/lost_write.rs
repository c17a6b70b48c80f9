//! A lost write: on a fork of the disk, one page is put back as it was in an earlier life.

use std::path::Path;

use buddydb::Error;
use buddydb_vfs::{Damage, SimDisk};

use crate::crashed_files::sound_fork;
use crate::error::{StepError, StepResult};
use crate::machine::PATH;
use crate::session::World;
use crate::verify;

/// The database, which is not open, has to show the same with the older page, or report damage.
/// `earlier` becomes the data file as it is now.
pub fn try_one(world: &mut World<'_>, earlier: &mut Option<Vec<u8>>) -> StepResult {
    let (path, page_bytes) = (Path::new(PATH).join("data"), world.profile.shape.page_bytes);
    let (intact, harmed) = (sound_fork(&world.machine.disk), sound_fork(&world.machine.disk));
    let mut data = intact.contents(&path).expect("a database has a data file");
    let Some(old) = earlier.replace(data.clone()) else { return Ok(()) };
    let pages = old.chunks_exact(page_bytes).zip(data.chunks_exact_mut(page_bytes));
    let mut changed: Vec<_> = pages.filter(|(old, new)| old != new).collect();
    let Some((old, new)) = world.rng.choice(&mut changed) else { return Ok(()) };
    new.copy_from_slice(old);
    harmed.damage(&path, Damage::Replace(data)).expect("any file can be replaced");

    let read = |disk: &SimDisk| {
        let db = world.profile.options(disk).read_only(true).open(PATH)?;
        verify::read_content(&db.snapshot())
    };
    let outcome = match read(&harmed) {
        Err(StepError::Refused(error @ Error::Damaged { .. })) => {
            world.tally.lost_writes += u64::from(error.to_string().contains("lost a write"));
            Ok(())
        }
        found => found.and_then(|found| verify::ensure_equal(&read(&intact)?, &found)),
    };
    outcome.map_err(|error| error.during("with a lost write"))
}
