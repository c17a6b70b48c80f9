//! Opening what is left of a damaged database, in private and for reading.

use std::path::Path;

use buddydb_access::{Forest, Pool};
use buddydb_buffer_pool::DataFile;
use buddydb_vfs::OpenMode;
use buddydb_wal::codec::Malformed;
use buddydb_wal::{Cause, Log, Lsn};

use super::recovery::Analysis;
use crate::config::Config;
use crate::error::{Error, Result, StorageResult};
use crate::files::{CONTROL, Control, DATA, LockedDirectory};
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
        let (control, control_failure) =
            control.map_or_else(|error| (Control::default(), Some(error)), |found| (found, None));
        let (from, mut analysis, mut malformed) =
            (control.recover_from, Analysis::new(&control), None);
        // Nothing after a record that makes no sense is replayed.
        let visit = &mut |record, payload: &[u8]| {
            malformed = malformed.or_else(|| analysis.add(record, payload).err());
            Ok(())
        };
        let opened = control_failure
            .map_or_else(|| Log::open_damaged(directory.clone(), log_config, from, visit), Err);
        let malformed = malformed
            .map(|Malformed(problem)| buddydb_wal::Error::damaged(&directory.path, problem));

        let tombstones = analysis.tombstones().to_vec();
        let forest = |log, from| {
            Pool::new(file, log, config.cache_bytes, from)
                .map(|pool| Forest::new(pool.for_salvage()))
        };
        let (forest, log_failure) = match opened {
            Ok((log, log_end, damage)) => {
                let forest = forest(log, from)?;
                let recovered = analysis.recover(&forest, log_end);
                (forest, damage.or(malformed).or(recovered.err()))
            }
            Err(failure) => (forest(Log::create(directory, log_config)?, Lsn(0))?, Some(failure)),
        };
        Ok(Self { forest, tombstones, log_failure, locked })
    }
}
