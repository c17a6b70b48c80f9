//! Reading the log of a closed database, for people: each record by name.

use std::fmt;
use std::iter::FusedIterator;
use std::path::Path;

use buddydb_buffer_pool::footprint_of;
use buddydb_wal::Reader;
use buddydb_wal::codec::Malformed;

use crate::commit::TxnRecord;
use crate::config::Config;
use crate::error::StorageResult;
use crate::files::LockedDirectory;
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
    /// Keeps writers out.
    _locked: LockedDirectory,
}

pub(crate) fn read_log(config: &Config, path: &Path) -> Result<LogRecords> {
    let locked = LockedDirectory::for_reading(config, path)?;
    let reader = Some(locked.read_log(config).map_err(Error::storage)?);
    Ok(LogRecords { reader, _locked: locked })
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
        let record = next_record(self.reader.as_mut()?).map_err(Error::storage).transpose();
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
