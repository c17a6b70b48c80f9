//! A backup or a salvaged copy, which is looked at after the next crash and then removed.

use std::collections::BTreeSet;
use std::path::Path;

use buddydb::{Database, Error, Options};
use buddydb_vfs::{SimDisk, Vfs};

use crate::error::{StepError, StepResult};
use crate::model::{History, Stamp};
use crate::verify;

/// The copy's directory.
pub const COPY_PATH: &str = "copy";

pub struct Copy {
    /// Whether the call that made it returned, so that it has to be there.
    pub is_promised: bool,
    /// What it may hold, and the commits that it must. `None` if faults may have cost it rows.
    pub allowed: Option<(History, BTreeSet<Stamp>)>,
}

impl Copy {
    pub fn examine(self, disk: &SimDisk, options: Options) -> StepResult {
        examine_copy(disk, options, self.is_promised, |db| {
            let found = verify::read_content(&db.snapshot())?;
            let Some((history, promised)) = &self.allowed else { return Ok(()) };
            history.explain(&found, promised).map(drop).map_err(StepError::Wrong)
        })
    }
}

/// The copy is sound and passes `compare`, or else is no database and was not promised. Its
/// directory is empty afterwards.
pub fn examine_copy(
    disk: &SimDisk,
    options: Options,
    is_promised: bool,
    compare: impl FnOnce(&Database) -> StepResult,
) -> StepResult {
    let examined = match options.read_only(true).open(COPY_PATH) {
        Err(Error::NotFound { .. }) if !is_promised => Ok(()),
        Err(error) => Err(error.into()),
        Ok(db) => compare(&db).and_then(|()| verify::check(&db).map(drop)),
    };
    examined.map_err(|error| error.during("the copy"))?;

    let directory = Path::new(COPY_PATH);
    if let Ok(files) = disk.list(directory) {
        let removed = files.iter().try_for_each(|file| disk.remove(&directory.join(file)));
        removed.and_then(|()| disk.sync_dir(directory)).expect("the disk is sound for now");
    }
    Ok(())
}
