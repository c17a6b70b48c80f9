//! The sample databases of format 1, on a simulated disk.

use std::fs;
use std::path::Path;

use buddydb_vfs::{Damage, SimDisk, Vfs};
use fastrand::Rng;

use crate::crashed_files::sound_fork;
use crate::error::StepResult;
use crate::machine::PATH;
use crate::model::{Content, TableId};
use crate::profile::{Profile, pick};
use crate::verify;

pub const PAGE_BYTES: usize = 2048;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../engine/tests/formats/1");

/// Puts the closed sample or the crashed one on an empty disk, and returns what it holds. The
/// engine's own tests know that row by row.
pub fn put_on(disk: &SimDisk, profile: &Profile, rng: &mut Rng) -> StepResult<Content> {
    let sample = Path::new(SAMPLES).join(pick(rng, &["closed", "crashed"]));
    let copy = || {
        disk.create_dir(PATH.as_ref())?;
        let mut names: Vec<_> =
            fs::read_dir(&sample)?.flatten().map(|file| file.file_name()).collect();
        names.sort();
        names.into_iter().try_for_each(|name| {
            disk.damage(Path::new(PATH).join(&name), Damage::Replace(fs::read(sample.join(&name))?))
        })
    };
    copy().expect("the samples are beside the harness's source");

    let db = profile.options(&sound_fork(disk)).read_only(true).open(PATH)?;
    let mut content = verify::read_content(&db.snapshot())?;
    content.0.values_mut().for_each(|table| table.id = TableId(rng.u64(..)));
    Ok(content)
}

/// Whether the control file still has that version.
pub fn is_on(disk: &SimDisk) -> bool {
    let control = disk.contents(Path::new(PATH).join("control"));
    control.is_ok_and(|bytes| bytes.get(8..12) == Some(&1_u32.to_le_bytes()))
}
