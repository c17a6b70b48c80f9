//! Reading the log of a database, for people: each record by name.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;
use std::path::Path;

use buddydb_buffer_pool::footprint_of;
use buddydb_wal::codec::Malformed;
use buddydb_wal::{Lsn, Reader};

use crate::commit::TxnRecord;
use crate::config::Config;
use crate::error::StorageResult;
use crate::files::LockedDirectory;
use crate::lifecycle::Trail;
use crate::{Error, Result};

/// One atomic action, as the log has it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogRecord {
    /// Where in the log it ends: its LSN.
    pub position: u64,
    /// Its size.
    pub bytes: usize,
    /// What it did, such as `write`, `commit`, `split`, `post` or `consolidate`. Later releases may
    /// have more names.
    pub name: String,
    /// The number of the commit that it is part of.
    pub commit: Option<u64>,
    /// The pages that it changed or made, in order.
    pub pages: Vec<u32>,
    /// The pages that it freed.
    pub freed_pages: Vec<u32>,
}

/// The records that the next open would replay, in order. After an error it ends.
#[must_use = "iterators are lazy"]
pub struct LogRecords {
    reader: Option<Reader>,
    /// The end of the last record read.
    position: Lsn,
    /// Keeps the log.
    trail: Trail,
}

pub(crate) fn read_log(config: &Config, path: &Path) -> Result<LogRecords> {
    let mut trail = Trail::begin(config, &LockedDirectory::look_at(config, path)?.0)?;
    trail.advance().map_err(Error::storage)?;
    let Range { start, end } = trail.stretch();
    Ok(LogRecords { reader: Some(trail.followed.log.read(start, end)), position: start, trail })
}

fn next_record(reader: &mut Reader) -> StorageResult<Option<LogRecord>> {
    let Some(end) = reader.advance()? else { return Ok(None) };
    let footprint =
        footprint_of(reader.record()).map_err(|Malformed(problem)| reader.damaged(problem))?;
    let note = TxnRecord::read(reader)?;
    let name = match note {
        Some((_, TxnRecord::Committed(_))) => "commit",
        Some((_, TxnRecord::Aborted)) => "abort",
        _ if reader.record().is_empty() => "proof",
        _ => footprint.name.unwrap_or("write"),
    };
    Ok(Some(LogRecord {
        position: end.0,
        bytes: reader.record().len(),
        name: name.to_owned(),
        commit: note.map(|(stamp, _)| stamp.0),
        pages: footprint.changed.iter().map(|page| page.0).collect(),
        freed_pages: footprint.freed.iter().map(|page| page.0).collect(),
    }))
}

impl Iterator for LogRecords {
    type Item = Result<LogRecord>;

    fn next(&mut self) -> Option<Self::Item> {
        let (reader, followed) = (self.reader.as_mut()?, &self.trail.followed);
        // A writer that starts meanwhile moves the last records to another segment.
        let record = next_record(reader).or_else(|_| {
            followed.log.retrying(|| {
                *reader = followed.log.read(self.position, self.trail.stretch().end);
                next_record(reader)
            })
        });
        let record = followed.or_expired(record).map_err(Error::storage).transpose();
        record.iter().flatten().for_each(|record| self.position = Lsn(record.position));
        self.reader.take_if(|_| !matches!(record, Some(Ok(_))));
        record
    }
}

impl FusedIterator for LogRecords {}

impl fmt::Debug for LogRecords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogRecords").finish_non_exhaustive()
    }
}
