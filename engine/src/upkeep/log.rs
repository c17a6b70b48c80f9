//! The log's records, by name.

use std::fmt;
use std::iter::FusedIterator;
use std::path::Path;

use buddydb_buffer_pool::footprint_of;
use buddydb_wal::Reader;
use buddydb_wal::codec::Malformed;

use crate::error::Stored;
use crate::store::Claim;
use crate::txn::Note;
use crate::{Error, Options, Result};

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
    _claim: Claim,
}

impl Options {
    /// Reads the log of the database in the directory `path`, which no writer has open. A clean close
    /// leaves none, unless it was told to [keep it](Options::keep_log).
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path();
    /// let options = buddydb::Options::new().keep_log(true);
    /// let db = options.create(path)?;
    /// let table = db.create_table("numbers")?;
    /// db.transact(|tx| (0..1000_u32).try_for_each(|n| tx.put(&table, n.to_be_bytes(), "")))?;
    /// db.close()?;
    /// assert!(options.read_log(path)?.any(|record| record.unwrap().name == "split"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Options::open`] for reading.
    pub fn read_log(&self, path: impl AsRef<Path>) -> Result<LogRecords> {
        let claim = Claim::for_reading(self, path.as_ref())?;
        Ok(LogRecords {
            reader: Some(claim.read_log(self).map_err(Error::storage)?),
            _claim: claim,
        })
    }
}

fn next_record(reader: &mut Reader) -> Stored<Option<LogRecord>> {
    let Some(end) = reader.advance()? else { return Ok(None) };
    let footprint =
        footprint_of(reader.record()).map_err(|Malformed(problem)| reader.damaged(problem))?;
    let note = Note::read(reader)?;
    let name = match note {
        Some((_, Note::Committed)) => "commit",
        Some((_, Note::Aborted)) => "abort",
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
