//! What a reader knows of a database, from the checkpoint on which it holds a lease.

use std::ops::Range;
use std::sync::Arc;

use buddydb_access::Pool;
use buddydb_buffer_pool::{Followed, Meanwhile};
use buddydb_wal::{Follower, LogEnd, Lsn};

use super::recovery::Analysis;
use crate::config::Config;
use crate::error::{Error, Result, StorageResult};
use crate::files::LockedDirectory;
use crate::spill::discarding_log;

pub(crate) struct Trail {
    pub(super) leased: LockedDirectory,
    pub followed: Arc<Followed>,
    pub(super) analysis: Analysis,
    /// How far the log has been read.
    position: Lsn,
    /// The changes since a cache was last brought up to date, if there is one.
    pub(super) meanwhile: Option<Meanwhile>,
}

impl Trail {
    /// Takes a lease on the last checkpoint of `directory`.
    pub fn begin(config: &Config, directory: &LockedDirectory) -> Result<Self> {
        let (leased, control) = directory.leased(config)?;
        let (private, from) = (leased.in_private(), control.recover_from);
        let file = private.open_data_file(private.data_path()).map_err(Error::storage)?;
        leased.sync_link_targets().map_err(Error::storage)?;
        let log =
            Follower::new(leased.directory.clone(), config.log_config(file.page_size()), from);
        let lsns = (private.directory, control.lsns.clone());
        let followed = Followed::new((log, from), file, lsns, leased.lease());
        let followed = Arc::new(followed.map_err(Error::storage)?);
        Ok(Self {
            leased,
            followed,
            analysis: Analysis::new(control),
            position: from,
            meanwhile: None,
        })
    }

    /// Lets the cache of `earlier` be kept, unless that means reading over `most_bytes` of its log.
    pub(super) fn take_over_from(&mut self, earlier: &mut Self, most_bytes: u64) {
        let start = self.position;
        if start <= earlier.position + most_bytes
            && earlier.advance().is_ok_and(|log_end| start <= log_end.end)
        {
            self.meanwhile = earlier.meanwhile.take().map(Meanwhile::without_log);
        }
    }

    /// The log that has been read.
    pub fn stretch(&self) -> Range<Lsn> {
        self.analysis.control.recover_from..self.position
    }

    pub(super) fn is_broken(&self) -> bool {
        self.leased.lease().upgrade().is_some_and(|lease| lease.is_broken())
    }

    /// Reads on to the end of the log.
    pub fn advance(&mut self) -> StorageResult<LogEnd> {
        let Self { analysis, meanwhile, .. } = self;
        self.followed.advance(&mut self.position, &mut |record, payload| {
            meanwhile.iter_mut().try_for_each(|changes| changes.logged.add(&record, payload))?;
            analysis.add(&record, payload)
        })
    }

    /// The pages as far as the log has been read. Whatever is changed in them is private.
    pub(super) fn pool(&self, config: &Config) -> StorageResult<Pool> {
        let private = self.leased.in_private();
        let file = private.open_data_file(private.data_path())?;
        let log = discarding_log(&self.leased.directory, file.page_size(), self.position)?;
        Pool::new(file, log, config.cache_bytes, Lsn(0))?
            .following(Arc::clone(&self.followed), self.position)
    }
}
