//! Opening what is left of a damaged database, in private and for reading.

use std::path::Path;

use buddydb_access::{Forest, Pool};
use buddydb_buffer_pool::DataFile;
use buddydb_vfs::OpenMode;
use buddydb_wal::{Cause, Log, Lsn};

use super::claim::{Claim, DATA};
use super::control::CONTROL;
use super::recovery;
use crate::error::Stored;
use crate::{Error, Options, Result};

pub(crate) struct Wreck {
    /// With as much of the log replayed as could be. Its trees need not be well formed.
    pub forest: Forest,
    /// Why that was not all of it.
    pub log_failure: Option<buddydb_wal::Error>,
    claim: Claim,
}

impl Wreck {
    pub fn home(&self) -> &Path {
        self.claim.model()
    }

    pub fn open(options: &Options, path: &Path) -> Result<Self> {
        Self::load(options, Claim::for_reading(options, path)?).map_err(Error::storage)
    }

    fn load(options: &Options, mut claim: Claim) -> Stored<Self> {
        let control = claim.read_control().map(|found| found.control);
        if let Err(error) = &control
            && matches!(error.cause(), Cause::NewerFormat { .. })
        {
            return Err(error.clone());
        }
        let (file, path) = (claim.open(DATA, OpenMode::Write)?, claim.directory.path.join(DATA));
        let file =
            DataFile::open_damaged(file, path, control.is_ok().then_some(claim.directory.id))?;
        let is_ours = std::mem::replace(&mut claim.directory.id, file.id()) == file.id();
        let foreign = || {
            buddydb_wal::Error::damaged(
                &claim.directory.path.join(CONTROL),
                "it is another database's",
            )
        };
        let control = control.and_then(|control| is_ours.then_some(control).ok_or_else(foreign));

        let (directory, config) = (claim.directory.clone(), options.log_config(file.page_size()));
        let opened = control.and_then(|control| {
            Ok((Log::open_damaged(directory.clone(), config, control.recover_from)?, control))
        });
        let forest = |log, from| {
            Pool::new(file, log, options.cache_bytes, from)
                .map(|pool| Forest::new(pool.for_salvage()))
        };
        let (forest, log_failure) = match opened {
            Ok(((log, ending, damage), control)) => {
                let forest = forest(log, control.recover_from)?;
                let replayed = recovery::replay(&forest, &control, ending);
                (forest, damage.or(replayed.err()))
            }
            Err(failure) => (forest(Log::create(directory, config)?, Lsn(0))?, Some(failure)),
        };
        Ok(Self { forest, log_failure, claim })
    }
}
