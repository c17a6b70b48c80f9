//! Finding the end of the log after a crash, and starting a new incarnation there.
//!
//! | At the first position with no valid record | Verdict |
//! |---|---|
//! | a later record shows a sync beyond it | damage: an error |
//! | the last segment ends too soon after it | the next is missing: an error |
//! | the start of a record, here or later | a torn tail: cut, and reported |
//! | nothing | the end |

use std::ops::Range;
use std::sync::Arc;

use crate::codec::{Decoded, Malformed};
use crate::reader::{Found, RecordScanner, missing};
use crate::record::{HEADER_BYTES, Header};
use crate::reserve::Reserve;
use crate::segment::{Name, Segment};
use crate::{
    BLOCK_BYTES, Config, Directory, Error, Incarnation, Leases, Log, Lsn, Result, Urgency,
};

/// How the log ended when it was opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogEnd {
    /// The incarnation that was last written.
    pub incarnation: Incarnation,
    /// The end of the last whole record.
    pub end: Lsn,
    /// The log was known to be synced this far.
    pub synced: Lsn,
    /// How far past `end` there were traces of records, all of which were cut off.
    pub cut_bytes: u64,
}

/// Is shown each whole record as the log is opened, with where it lies.
pub type Visit<'v> = dyn FnMut(Range<Lsn>, &[u8]) -> Decoded<()> + 'v;

impl Log {
    /// Starts an empty log at position 0, in place of any that is there.
    pub fn create(directory: Directory, config: Config) -> Result<Self> {
        Self::create_at(directory, config, Lsn(0))
    }

    /// The same, at the first block from `start` on.
    pub fn create_at(directory: Directory, config: Config, start: Lsn) -> Result<Self> {
        Reserve::remove_old(&directory);
        let names = directory.segment_names()?;
        let incarnation = names.last().map_or(Incarnation(1), |last| last.incarnation.next());
        let name = Name { incarnation, start: start.block_end() };
        let first = Segment::create(&directory, name, config.first_segment_bytes(), |_| Ok(()))?;
        let segments = adopt(&directory, vec![Arc::new(first)])?;
        Ok(Self::new(Leases::none(directory.clone()), directory, config, segments, name.start))
    }

    /// Opens a log that is needed from `from`, a record boundary that was synced. When this
    /// returns, every record up to the end is durable, and whatever lay beyond is gone for good.
    pub fn open(directory: Directory, config: Config, from: Lsn) -> Result<(Self, LogEnd)> {
        Self::open_and_visit(directory, config, from, &mut |_, _| Ok(()))
    }

    /// As [`Log::open`], and the pass that finds the end serves `visit` too.
    pub fn open_and_visit(
        directory: Directory,
        config: Config,
        from: Lsn,
        visit: &mut Visit<'_>,
    ) -> Result<(Self, LogEnd)> {
        let mut scanner = open_chain(directory, from)?;
        let leases = Leases::inherit(scanner.directory.clone(), from)?;
        let (whole, beyond) = find_end(&mut scanner, from, visit)?;
        ensure_undamaged(&mut scanner, config, whole, beyond)?;
        Self::restart(leases, scanner, config, from, whole, beyond)
    }

    /// As [`Log::open_and_visit`], but damage only ends the log, and is returned beside it.
    pub fn open_damaged(
        directory: Directory,
        config: Config,
        from: Lsn,
        visit: &mut Visit<'_>,
    ) -> Result<(Self, LogEnd, Option<Error>)> {
        let mut scanner = open_chain(directory, from)?;
        let (whole, beyond) = find_end(&mut scanner, from, visit)?;
        let damage = ensure_undamaged(&mut scanner, config, whole, beyond).err();
        let beyond = if damage.is_some() { whole } else { beyond };
        let leases = Leases::none(scanner.directory.clone());
        let (log, log_end) = Self::restart(leases, scanner, config, from, whole, beyond)?;
        Ok((log, log_end, damage))
    }

    /// Starts a new incarnation after the records that are `whole`.
    fn restart(
        leases: Leases,
        mut scanner: RecordScanner,
        config: Config,
        from: Lsn,
        whole: Evidence,
        beyond: Evidence,
    ) -> Result<(Self, LogEnd)> {
        let incarnation = scanner.segments.last().expect("a segment holds `from`").name.incarnation;
        // The rest may be only in the operating system's cache, where a failed sync can strand it.
        let name = Name { incarnation: incarnation.next(), start: beyond.proven.max(from) };
        let tail_bytes = whole.end.block_end() - name.start.block_start();
        let (directory, mut end) = (scanner.directory.clone(), whole.end);
        let chain = scanner.segments.clone();
        let mut segments = match leases.earliest().filter(|earliest| *earliest < from) {
            Some(earliest) => open_chain(directory.clone(), earliest).map(|leased| leased.segments),
            None => Ok(chain.clone()),
        }
        .or_else(|_| leases.break_all().map(|()| chain.clone()))?;
        let mut create = |room_bytes| {
            Segment::create(&directory, name, tail_bytes + room_bytes, |fresh| {
                copy_tail(&mut scanner, fresh, whole.end)?;
                let mut padding = Vec::new();
                end = Header::pad(fresh.salt, whole.end, name.start, &mut padding);
                fresh.write(whole.end, &padding).map(drop)
            })
        };
        Reserve::remove_old(&directory);
        let fresh = match create(config.first_segment_bytes()) {
            Err(error) if error.is_disk_full() => {
                // Spare and retired segments would otherwise go only afterwards.
                if segments.len() > chain.len() {
                    leases.break_all()?;
                }
                segments = adopt(&directory, chain)?;
                create(BLOCK_BYTES + config.blank_bytes().next_multiple_of(BLOCK_BYTES))?
            }
            fresh => fresh?,
        };

        supersede(&mut segments, name.start);
        segments.push(Arc::new(fresh));
        let segments = adopt(&directory, segments)?;
        let cut_bytes = beyond.traces - whole.end;
        let log_end = LogEnd { incarnation, end: whole.end, synced: name.start, cut_bytes };
        Ok((Self::new(leases, directory, config, segments, end), log_end))
    }

    /// Replaces the log, none of which is needed any more unless by readers, by one small segment of
    /// the next incarnation. Nothing may be appended afterwards.
    pub fn shrink(&self) -> Result<()> {
        let name = Name { incarnation: self.incarnation().next(), start: self.end() };
        let bytes = 2 * BLOCK_BYTES;
        let create = || Segment::create(self.directory(), name, bytes, |_| Ok(()));
        let stub = self.spend_reserve(BLOCK_BYTES + bytes, Urgency::Essential, create)?;
        adopt(self.directory(), [self.leased_segments(), vec![Arc::new(stub)]].concat()).map(drop)
    }
}

/// What the unbroken run of records from `from` shows, and what all records together do.
fn find_end(
    scanner: &mut RecordScanner,
    from: Lsn,
    visit: &mut Visit<'_>,
) -> Result<(Evidence, Evidence)> {
    scanner.segment_at(from).ok_or_else(|| missing(&scanner.directory.path, from))?;
    let whole = follow(scanner, from, visit)?;
    Ok((whole, search_beyond(scanner, whole, Lsn(u64::MAX))?))
}

pub(crate) fn ensure_undamaged(
    scanner: &mut RecordScanner,
    config: Config,
    whole: Evidence,
    beyond: Evidence,
) -> Result<()> {
    let limit = scanner.segments.last().map_or(whole.end, |last| last.end);
    // Each segment is durable before the next is made, so no crash leaves a gap.
    if let Some(pair) = scanner.segments.windows(2).find(|pair| pair[0].end < pair[1].name.start) {
        return Err(missing(&scanner.directory.path, pair[0].end));
    }

    if beyond.proven > whole.end {
        let record = describe_record(scanner, whole.end)?;
        let problem = format!("{record} is unreadable, though later ones show it was synced");
        return Err(scanner.damaged(whole.end, &problem));
    }
    // The segment that a clean close leaves has no record, and less room than a record needs.
    let blank_bytes = if whole.traces > whole.end { config.blank_bytes() } else { BLOCK_BYTES };
    if whole.end + blank_bytes > limit {
        return Err(missing(&scanner.directory.path, limit));
    }

    Ok(())
}

/// Finds the segments that hold the log from `from` on.
fn open_chain(directory: Directory, from: Lsn) -> Result<RecordScanner> {
    open_chain_again(directory, from, &[])
}

/// Those that are `known` are not inspected again.
pub(crate) fn open_chain_again(
    directory: Directory,
    from: Lsn,
    known: &[Arc<Segment>],
) -> Result<RecordScanner> {
    let mut segments = Vec::new();
    for name in directory.chain_names(from)? {
        supersede(&mut segments, name.start);
        segments.push(match known.binary_search_by_key(&name, |segment| segment.name) {
            Ok(index) => Arc::clone(&known[index]),
            Err(_) => Arc::new(Segment::inspect(&directory, name)?),
        });
    }
    Ok(RecordScanner::new(directory, segments))
}

/// Ends the chain at `position`.
fn supersede(segments: &mut Vec<Arc<Segment>>, position: Lsn) {
    segments.retain(|segment| segment.name.start < position);
    if let Some(last) = segments.last_mut().filter(|last| last.end > position) {
        Arc::make_mut(last).end = position;
    }
}

/// Makes the names of `segments` durable, and then removes every other segment.
fn adopt(directory: &Directory, segments: Vec<Arc<Segment>>) -> Result<Vec<Arc<Segment>>> {
    directory.sync()?;
    for name in directory.segment_names()? {
        if !segments.iter().any(|segment| segment.name == name) {
            directory.remove(name)?;
        }
    }
    Ok(segments)
}

/// What a stretch of records shows.
#[derive(Clone, Copy)]
pub(crate) struct Evidence {
    /// The end of the last valid record.
    pub end: Lsn,
    /// The end of the last trace of a record, valid or not.
    pub traces: Lsn,
    /// The furthest position known to have been synced.
    pub proven: Lsn,
}

/// Follows valid records from `start` for as long as they last.
pub(crate) fn follow(
    scanner: &mut RecordScanner,
    start: Lsn,
    visit: &mut Visit<'_>,
) -> Result<Evidence> {
    let (mut end, mut proven) = (start, Lsn(0));
    loop {
        match scanner.at(end)? {
            Found::Record(header, payload) => {
                proven = proven.max(header.proves(end));
                let record = end..end + (HEADER_BYTES + payload.len()) as u64;
                if !header.is_padding()
                    && let Err(Malformed(problem)) = visit(record.clone(), payload)
                {
                    return Err(scanner.damaged(record.start, problem));
                }
                end = record.end;
            }
            Found::Torn(_) => {
                return Ok(Evidence { end, proven, traces: end + HEADER_BYTES as u64 });
            }
            Found::Nothing => return Ok(Evidence { end, proven, traces: end }),
        }
    }
}

/// Adds what can be found after the break, in the blocks up to `until`. A sync pads to a block's end, so the records that
/// follow any sync can be picked up at the start of a block.
pub(crate) fn search_beyond(
    scanner: &mut RecordScanner,
    whole: Evidence,
    until: Lsn,
) -> Result<Evidence> {
    let mut all = whole;
    let mut block = whole.end.block_start() + BLOCK_BYTES;
    // In the block of the break, a record may start anywhere.
    for start in (whole.end.0 + 1..block.0).map(Lsn) {
        if let Found::Record(_, payload) = scanner.at(start)? {
            all.traces = all.traces.max(start + (HEADER_BYTES + payload.len()) as u64);
        }
    }
    for segment in scanner.segments.clone() {
        block = block.max(segment.name.start.block_end());
        while block < segment.end.min(until) {
            let run = follow(scanner, block, &mut |_, _| Ok(()))?;
            if run.traces > block {
                all.traces = all.traces.max(run.traces);
                all.proven = all.proven.max(run.proven);
            }
            block = run.end.block_start() + BLOCK_BYTES;
        }
    }
    Ok(all)
}

/// A record that begins in one segment may be damaged in the next, so an error names that too.
fn describe_record(scanner: &mut RecordScanner, start: Lsn) -> Result<String> {
    let payload_bytes = match scanner.at(start)? {
        Found::Torn(header) => header.payload_bytes(),
        _ => 0,
    };
    let last_byte = start + (HEADER_BYTES + payload_bytes - 1) as u64;
    Ok(match scanner.segment_at(last_byte).filter(|segment| !segment.holds(start)) {
        Some(next) => format!("a record that runs on into {}", next.path.display()),
        None => "a record".to_owned(),
    })
}

/// Copies the records from the start of `fresh` up to `end` into it, under its own salt.
fn copy_tail(scanner: &mut RecordScanner, fresh: &Segment, end: Lsn) -> Result<()> {
    const CHUNK_BYTES: usize = 64 << 10;
    let (mut chunk, mut chunk_start) = (Vec::new(), fresh.name.start);
    while chunk_start < end {
        let start = chunk_start + chunk.len() as u64;
        let Found::Record(header, payload) = scanner.at(start)? else {
            return Err(scanner.damaged(start, "a record changed while it was read"));
        };
        header.sealed(fresh.salt, start, header.crc(payload)).encode(&mut chunk);
        chunk.extend_from_slice(payload);
        let chunk_end = chunk_start + chunk.len() as u64;
        if chunk.len() >= CHUNK_BYTES || chunk_end >= end {
            fresh.write(chunk_start, &chunk)?;
            chunk.clear();
            chunk_start = chunk_end;
        }
    }
    Ok(())
}
