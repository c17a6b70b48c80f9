//! Opening what is left of a damaged database, in private and for reading.

use std::path::Path;

use buddydb_access::{Forest, Pool};
use buddydb_buffer_pool::DataFile;
use buddydb_vfs::OpenMode;
use buddydb_wal::{Cause, Log, Lsn};

use super::recovery;
use crate::config::Config;
use crate::error::{Error, Result, StorageResult};
use crate::files::{CONTROL, DATA, LockedDirectory};
use crate::tombstone::Tombstone;

pub(crate) struct DamagedDatabase {
    /// With as much of the log replayed as could be. Its trees need not be well formed.
    pub forest: Forest,
    pub tombstones: Vec<Tombstone>,
    /// Why that was not all of it.
    pub log_failure: Option<buddydb_wal::Error>,
    locked: LockedDirectory,
}

impl DamagedDatabase {
    pub fn home(&self) -> &Path {
        self.locked.model()
    }

    pub fn open(config: &Config, path: &Path) -> Result<Self> {
        Self::load(config, LockedDirectory::for_reading(config, path)?).map_err(Error::storage)
    }

    fn load(config: &Config, mut locked: LockedDirectory) -> StorageResult<Self> {
        let control = locked.read_control().map(|found| found.control);
        if let Err(error) = &control
            && matches!(error.cause(), Cause::NewerFormat { .. })
        {
            return Err(error.clone());
        }
        let (file, path) = (locked.open(DATA, OpenMode::Write)?, locked.directory.path.join(DATA));
        let file =
            DataFile::open_damaged(file, path, control.is_ok().then_some(locked.directory.id))?;
        let is_ours = std::mem::replace(&mut locked.directory.id, file.id()) == file.id();
        let foreign = || {
            buddydb_wal::Error::damaged(
                &locked.directory.path.join(CONTROL),
                "it is another database's",
            )
        };
        let control = control.and_then(|control| is_ours.then_some(control).ok_or_else(foreign));

        let (directory, log_config) =
            (locked.directory.clone(), config.log_config(file.page_size()));
        let mut tombstones =
            control.iter().flat_map(|control| control.tombstones.clone()).collect();
        let opened = control.and_then(|control| {
            Ok((Log::open_damaged(directory.clone(), log_config, control.recover_from)?, control))
        });
        let forest = |log, from| {
            Pool::new(file, log, config.cache_bytes, from)
                .map(|pool| Forest::new(pool.for_salvage()))
        };
        let (forest, log_failure) = match opened {
            Ok(((log, log_end, damage), control)) => {
                let forest = forest(log, control.recover_from)?;
                let replayed = recovery::replay(&forest, &control, log_end);
                let replayed = replayed.map(|replayed| tombstones = replayed.tombstones);
                (forest, damage.or(replayed.err()))
            }
            Err(failure) => (forest(Log::create(directory, log_config)?, Lsn(0))?, Some(failure)),
        };
        Ok(Self { forest, tombstones, log_failure, locked })
    }
}
