//! Reading a log that another process may be writing, closing or restarting.

use std::sync::Arc;

use buddydb_sync::Mutex;

use crate::open::{ensure_undamaged, follow, open_chain_again, search_beyond};
use crate::reader::{Found, RecordScanner, missing};
use crate::segment::Segment;
use crate::{Config, Directory, LogEnd, Lsn, Reader, Result, Visit};

/// A failure is tried again this often, if the segments have changed each time.
const MOST_ATTEMPTS: usize = 100;

/// A view of the log from one checkpoint on. It changes no file.
#[derive(Debug)]
pub struct Follower {
    directory: Directory,
    config: Config,
    from: Lsn,
    /// The segments as they were last listed.
    chain: Mutex<Vec<Arc<Segment>>>,
}

impl Follower {
    /// For the log from `from` on, which the caller keeps from being retired.
    pub fn new(directory: Directory, config: Config, from: Lsn) -> Self {
        Self { directory, config, from, chain: Mutex::default() }
    }

    /// The size of the segments.
    pub fn disk_bytes(&self) -> u64 {
        self.chain.lock().iter().map(|segment| segment.file_bytes()).sum()
    }

    fn list_again(&self) -> Result<RecordScanner> {
        let mut chain = self.chain.lock();
        let scanner = open_chain_again(self.directory.clone(), self.from, &chain)?;
        chain.clone_from(&scanner.segments);
        Ok(scanner)
    }

    /// Does `work`, and does it again for as long as a failure may come of segments that have changed.
    pub fn retrying<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        let (mut outcome, mut names) = (work(), None);
        for _ in 0..MOST_ATTEMPTS {
            let Err(error) = outcome else { break };
            let now = Some(self.directory.segment_names()?);
            if std::mem::replace(&mut names, now) == names {
                return Err(error);
            }
            outcome = self.list_again().and_then(|_| work());
        }
        outcome
    }

    /// Shows `visit` the records that have been written from `position` on, and moves that past each.
    /// Unless `is_thorough`, it looks far beyond the last only if there are signs of damage near it.
    pub fn advance(
        &self,
        position: &mut Lsn,
        is_thorough: bool,
        visit: &mut Visit<'_>,
    ) -> Result<LogEnd> {
        self.retrying(|| {
            let mut scanner = self.list_again()?;
            scanner
                .segment_at(*position)
                .ok_or_else(|| missing(&self.directory.path, *position))?;
            let whole = follow(&mut scanner, *position, &mut |record, payload| {
                visit(record.clone(), payload).map(|()| *position = record.end)
            })?;
            *position = whole.end;
            let until = if is_thorough { Lsn(u64::MAX) } else { whole.end + (64 << 10) };
            let mut beyond = search_beyond(&mut scanner, whole, until)?;
            if !is_thorough && beyond.traces > whole.end {
                beyond = search_beyond(&mut scanner, whole, Lsn(u64::MAX))?;
            }
            let verdict = ensure_undamaged(&mut scanner, self.config, whole, beyond);
            // What looked like a break may have been a write under way.
            let is_suspect = verdict.is_err() || beyond.traces > whole.end;
            if is_suspect && matches!(self.list_again()?.at(whole.end)?, Found::Record(..)) {
                beyond = whole;
            } else {
                verdict?;
            }
            let last = scanner.segments.last().expect("a segment holds the position");
            let (synced, cut_bytes) = (beyond.proven.max(self.from), beyond.traces - whole.end);
            Ok(LogEnd { incarnation: last.name.incarnation, end: whole.end, synced, cut_bytes })
        })
    }

    /// Reads records that [`Follower::advance`] has shown.
    pub fn read(&self, from: Lsn, to: Lsn) -> Reader {
        let chain = self.chain.lock();
        let covering = chain.iter().filter(|segment| from < segment.end && segment.name.start < to);
        Reader::new(
            RecordScanner::new(self.directory.clone(), covering.cloned().collect()),
            from,
            to,
        )
    }
}
