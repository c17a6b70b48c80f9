//! Opening what is left of a damaged database, in private and for reading.

use std::path::Path;
use std::time::Duration;

use buddydb_access::{Forest, Pool};
use buddydb_buffer_pool::{DataFile, LogIndex};
use buddydb_vfs::OpenMode;
use buddydb_wal::codec::Malformed;
use buddydb_wal::{Cause, Log, Lsn};

use super::Trail;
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
        match LockedDirectory::for_reading(
            &Config { lock_timeout: Duration::ZERO, ..config.clone() },
            path,
        ) {
            Err(Error::Locked { .. }) => Self::beside_writer(config, path),
            locked => Self::load(config, locked?).map_err(Error::storage),
        }
    }

    /// A database that a writer could open has lost no more than pages.
    fn beside_writer(config: &Config, path: &Path) -> Result<Self> {
        let mut trail = Trail::begin(config, &LockedDirectory::look_at(config, path)?.0)?;
        let log_end = trail.advance().map_err(Error::storage)?;
        let forest = Forest::new(trail.pool(config).map_err(Error::storage)?.for_salvage());
        let undo = || trail.analysis.undo_unfinished(&forest, log_end);
        let log_failure = trail.followed.log.retrying(undo).err();
        let Trail { analysis, leased: locked, .. } = trail;
        Ok(Self { forest, tombstones: analysis.committed.tombstones, log_failure, locked })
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
            (control.recover_from, Analysis::new(control), None);
        let mut index = LogIndex::default();
        // Nothing after a record that makes no sense is replayed.
        let visit = &mut |record, payload: &[u8]| {
            let add =
                || index.add(&record, payload).and_then(|()| analysis.add(&record, payload)).err();
            malformed = malformed.or_else(add);
            Ok(())
        };
        let opened = control_failure
            .map_or_else(|| Log::open_damaged(directory.clone(), log_config, from, visit), Err);
        let malformed = malformed
            .map(|Malformed(problem)| buddydb_wal::Error::damaged(&directory.path, problem));

        let forest = |log, from| {
            Pool::new(file, log, config.cache_bytes, from)
                .map(|pool| Forest::new(pool.for_salvage()))
        };
        let (forest, log_failure) = match opened {
            Ok((log, log_end, damage)) => {
                let forest = forest(log, from)?;
                let recovered = analysis.recover(&forest, index, log_end);
                (forest, damage.or(malformed).or(recovered.err()))
            }
            Err(failure) => (forest(Log::create(directory, log_config)?, Lsn(0))?, Some(failure)),
        };
        Ok(Self { forest, tombstones: analysis.committed.tombstones, log_failure, locked })
    }
}
