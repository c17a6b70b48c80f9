//! Reading records back.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use buddydb_vfs::File;

use crate::record::{HEADER_BYTES, Header, MAX_PAYLOAD_BYTES};
use crate::segment::{Name, Segment};
use crate::{Directory, Error, Lsn, Result};

const READ_AHEAD_BYTES: u64 = 128 << 10;

/// What lies at a position in the log.
pub(crate) enum Found<'a> {
    Record(Header, &'a [u8]),
    /// The start of a record that does not verify.
    Torn(Header),
    Nothing,
}

/// Looks for records anywhere in a chain of segments.
#[derive(Debug)]
pub(crate) struct RecordScanner {
    pub directory: Directory,
    pub segments: Vec<Arc<Segment>>,
    /// The segment last read. No other is opened for this.
    opened: Option<(Name, Arc<dyn File>)>,
    buffer: Vec<u8>,
    buffer_start: Lsn,
    /// Nothing beyond this is read ahead.
    wanted_to: Lsn,
}

impl RecordScanner {
    pub fn new(directory: Directory, segments: Vec<Arc<Segment>>) -> Self {
        let (buffer, buffer_start, wanted_to) = (Vec::new(), Lsn(0), Lsn(u64::MAX));
        Self { directory, segments, opened: None, buffer, buffer_start, wanted_to }
    }

    pub fn segment_at(&self, position: Lsn) -> Option<&Arc<Segment>> {
        let index = self.segments.partition_point(|segment| segment.end <= position);
        self.segments.get(index).filter(|segment| segment.holds(position))
    }

    pub fn at(&mut self, start: Lsn) -> Result<Found<'_>> {
        let Some(salt) = self.segment_at(start).map(|segment| segment.salt) else {
            return Ok(Found::Nothing);
        };
        let header = self.bytes(start, HEADER_BYTES)?.map(Header::decode);
        let Some(header) = header.filter(|header| header.belongs_at(salt, start)) else {
            return Ok(Found::Nothing);
        };
        if header.payload_bytes() > MAX_PAYLOAD_BYTES {
            return Ok(Found::Torn(header));
        }
        Ok(match self.bytes(start + HEADER_BYTES as u64, header.payload_bytes())? {
            Some(payload) if header.verifies(salt, start, payload) => {
                Found::Record(header, payload)
            }
            _ => Found::Torn(header),
        })
    }

    /// `count` bytes of the log from `start`, if the segments hold them all.
    fn bytes(&mut self, start: Lsn, count: usize) -> Result<Option<&[u8]>> {
        let buffer_end = self.buffer_start + self.buffer.len() as u64;
        if start < self.buffer_start || start + count as u64 > buffer_end {
            self.refill(start, count.max((self.wanted_to - start).min(READ_AHEAD_BYTES) as usize))?;
        }
        let offset = (start - self.buffer_start) as usize;
        Ok(self.buffer.get(offset..offset + count))
    }

    fn refill(&mut self, start: Lsn, count: usize) -> Result<()> {
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.resize(count, 0);
        let mut filled = 0;
        while filled < count {
            let position = start + filled as u64;
            let Some(segment) = self.segment_at(position).cloned() else { break };
            self.opened.take_if(|(name, _)| *name != segment.name);
            let (_, file) = match &mut self.opened {
                Some(opened) => opened,
                none => none.insert((segment.name, segment.for_reading(&*self.directory.vfs)?)),
            };
            match segment.read(&**file, position, &mut buffer[filled..])? {
                0 => break,
                read => filled += read,
            }
        }
        buffer.truncate(filled);
        (self.buffer, self.buffer_start) = (buffer, start);
        Ok(())
    }

    /// An error for damage at `position`, naming its segment, or else the directory.
    pub fn damaged(&self, position: Lsn, problem: &str) -> Error {
        match self.segment_at(position) {
            Some(segment) => {
                let offset = segment.offset(position);
                Error::damaged(&segment.path, format_args!("at byte {offset}, {problem}"))
            }
            None => missing(&self.directory.path, position),
        }
    }
}

/// The error for a log in which no segment holds `position`.
pub(crate) fn missing(directory: &Path, Lsn(position): Lsn) -> Error {
    let problem = format_args!("the log segment that holds position {position:#x} is missing");
    Error::damaged(directory, problem)
}

/// Reads a stretch of the log that is known to be whole.
#[derive(Debug)]
pub struct Reader {
    scanner: RecordScanner,
    record: Vec<u8>,
    record_start: Lsn,
    position: Lsn,
    end: Lsn,
}

impl Reader {
    pub(crate) fn new(scanner: RecordScanner, from: Lsn, end: Lsn) -> Self {
        Self { scanner, record: Vec::new(), record_start: from, position: from, end }
    }

    /// Moves to the next record and returns its LSN, or `None` at the end.
    pub fn advance(&mut self) -> Result<Option<Lsn>> {
        while self.position < self.end {
            self.record_start = self.position;
            let Found::Record(header, payload) = self.scanner.at(self.position)? else {
                return Err(self.damaged("a record's checksum does not match"));
            };
            self.position = self.position + (HEADER_BYTES + payload.len()) as u64;
            if !header.is_padding() {
                self.record.clear();
                self.record.extend_from_slice(payload);
                return Ok(Some(self.position));
            }
        }
        Ok(None)
    }

    /// Moves to the record that lies in `record`. Those up to `wanted_to` are read along with it.
    pub fn jump_to(&mut self, record: Range<Lsn>, wanted_to: Lsn) -> Result<()> {
        (self.position, self.scanner.wanted_to) = (record.start, wanted_to);
        match self.advance()? {
            Some(end) if end == record.end => Ok(()),
            _ => Err(self.damaged("a record has changed since the log was opened")),
        }
    }

    /// The current record.
    pub fn record(&self) -> &[u8] {
        &self.record
    }

    /// An error that names the file and the place of the current record.
    pub fn damaged(&self, problem: &str) -> Error {
        self.scanner.damaged(self.record_start, problem)
    }
}
