//! The log itself: appending records, writing them to their segments, and syncing.
//!
//! `synced ≤ written ≤ end ≤ limit`, the last give or take what was appended since the last call
//! to [`Log::make_room`].

use std::sync::Arc;

use buddydb_sync::{self as sync, AtomicBool, Mutex, Ordering, Signal};
use crossbeam_utils::CachePadded;

use crate::group::Group;
use crate::lsn::Watermark;
use crate::reader::RecordScanner;
use crate::record::{HEADER_BYTES, Header, Salt};
use crate::segment::Segment;
use crate::segment_pool::SegmentPool;
use crate::{
    BLOCK_BYTES, Cause, Config, Directory, Error, Incarnation, Leases, Lsn, Reader, Result, Urgency,
};

/// Records are handed to the operating system once this much is buffered.
const BUFFER_BYTES: u64 = 256 << 10;

/// [`Log::prepare_ahead`] syncs once this much is written and not synced.
const LONG_STRETCH_BYTES: u64 = 8 << 20;

/// When writes have become small, a segment that was made for large ones is filled this far ahead.
const FILL_AHEAD_BYTES: u64 = 1 << 20;

/// A segment is not added while this many have yet to be synced, since each holds a descriptor.
const MOST_UNSYNCED_SEGMENTS: usize = 4;

/// The write-ahead log.
#[derive(Debug)]
pub struct Log {
    salt: Salt,
    incarnation: Incarnation,
    config: Config,
    tail: CachePadded<Tail>,
    writer: CachePadded<Writer>,
    group: CachePadded<Group>,
    /// Some synced record shows that the log was synced this far.
    proven: Watermark,
    /// The end of the last synced record that is more than a proof.
    synced_work: Watermark,
    idle_work: Signal,
    pool: SegmentPool,
    leases: Leases,
    running_low: Signal,
    halted: AtomicBool,
    halted_by: Mutex<Option<Error>>,
}

#[derive(Debug)]
struct Tail {
    buffer: Mutex<Buffer>,
    end: Watermark,
    /// What the last record appended shows to have been synced.
    proves: Watermark,
}

#[derive(Debug, Default)]
struct Buffer {
    /// The records that end at the log's end, and that no writer has taken yet.
    bytes: Vec<u8>,
    /// The end of the last record that is more than a proof.
    work_end: Lsn,
}

#[derive(Debug)]
struct Writer {
    state: Mutex<WriterState>,
    written: Watermark,
}

#[derive(Debug)]
struct WriterState {
    /// The one that was last written.
    segment: Arc<Segment>,
    /// A buffer to trade for the tail's.
    taken: Vec<u8>,
    /// The size of the recent writes.
    usual_bytes: u64,
    /// How far zeros have been written ahead, in segments that were made without.
    filled_to: Lsn,
}

impl Log {
    pub(crate) fn new(
        leases: Leases,
        directory: Directory,
        config: Config,
        chain: Vec<Arc<Segment>>,
        end: Lsn,
    ) -> Self {
        let pool = SegmentPool::new(directory, config, chain, end);
        let current = pool.last();
        let (salt, incarnation) = (current.salt, current.name.incarnation);
        let state = Mutex::new(WriterState {
            segment: current,
            taken: Vec::new(),
            usual_bytes: 0,
            filled_to: end,
        });
        debug_assert_eq!(end, end.block_end(), "a synced block is never written again");
        Self {
            salt,
            incarnation,
            config,
            tail: Tail {
                buffer: Mutex::default(),
                end: Watermark::new(end),
                proves: Watermark::new(Lsn(0)),
            }
            .into(),
            writer: Writer { state, written: Watermark::new(end) }.into(),
            group: Group::new(end).into(),
            proven: Watermark::new(Lsn(0)),
            synced_work: Watermark::new(Lsn(0)),
            idle_work: Signal::default(),
            pool,
            leases,
            running_low: Signal::default(),
            halted: AtomicBool::new(false),
            halted_by: Mutex::default(),
        }
    }

    /// Where the database's files are.
    pub fn directory(&self) -> &Directory {
        &self.pool.directory
    }

    /// The incarnation being written.
    pub fn incarnation(&self) -> Incarnation {
        self.incarnation
    }

    /// The end of the last record appended.
    #[inline]
    pub fn end(&self) -> Lsn {
        self.tail.end.get()
    }

    /// Everything before this survives the process.
    #[inline]
    pub fn written(&self) -> Lsn {
        self.writer.written.get()
    }

    /// Everything before this survives a power loss.
    #[inline]
    pub fn synced(&self) -> Lsn {
        self.group.synced.get()
    }

    /// The size of the log's files.
    pub fn disk_bytes(&self) -> u64 {
        self.pool.disk_bytes()
    }

    /// The size of the reserve.
    pub fn reserve_bytes(&self) -> u64 {
        self.pool.reserve.bytes()
    }

    /// Keeps the log and the reserve in proportion to a data file of this size.
    pub fn fit_to(&self, data_bytes: u64) {
        self.pool.fit_to(data_bytes);
    }

    /// How much should be appended between two checkpoints.
    #[inline]
    pub fn cycle_bytes(&self) -> u64 {
        self.pool.cycle_bytes()
    }

    /// Whether the disk has lately had no room for the log's usual size.
    pub fn is_short_of_space(&self) -> bool {
        self.pool.is_short_of_space()
    }

    /// Says how much log it would take to write back every dirty page.
    #[inline]
    pub fn set_image_debt(&self, bytes: u64) {
        self.pool.reserve.image_debt.set(bytes);
    }

    /// Has the reserve hold room for an undo of `bytes`, until [`Log::forgive_undo_debt`].
    pub fn add_undo_debt(&self, bytes: u64) {
        self.pool.reserve.undo_debt.add(bytes);
    }

    /// The commit has ended, one way or the other.
    pub fn forgive_undo_debt(&self, bytes: u64) {
        self.pool.reserve.undo_debt.subtract(bytes);
    }

    /// Does whatever could fail in an append, ahead of it: makes sure of disk space for `bytes`
    /// and an action, and keeps the buffer small. Call it with no latch held.
    pub fn make_room(&self, bytes: u64, urgency: Urgency) -> Result<()> {
        self.ensure_running()?;
        if urgency < Urgency::Essential && !self.pool.reserve.is_full() {
            self.fill_reserve().or_else(|_| self.pool.reserve.keep_floor(urgency))?;
        }
        let end = self.end();
        // Essential work leaves room for one action, which another thread may have been let through
        // for. Other work leaves a second, so that a small commit is undone with no new segment.
        let needed = self.limit_for(end + bytes, if urgency < Urgency::Essential { 2 } else { 1 });
        if self.pool.limit.get() < self.comfortable_limit(end).max(needed) {
            self.running_low.raise();
            self.extend_in_step(needed, Some(urgency))?;
        }
        if end - self.written() > BUFFER_BYTES {
            self.write(end)?;
        }
        Ok(())
    }

    #[cold]
    fn fill_reserve(&self) -> Result<()> {
        self.pool.with_spare_room(|| self.pool.reserve.fill())
    }

    /// Does `work`, which takes disk space for good, unless the reserve still lacks some.
    pub fn take_spare_room<T>(&self, work: impl FnMut() -> Result<T>) -> Result<T> {
        if !self.pool.reserve.is_full() {
            self.fill_reserve()?;
        }
        self.pool.with_spare_room(work)
    }

    /// Does `work`, which takes about `bytes` of disk: from the reserve, if there is no other.
    pub fn spend_reserve<T>(
        &self,
        bytes: u64,
        urgency: Urgency,
        work: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        self.pool.reserve.spend(bytes, urgency, work)
    }

    /// Gives back the disk space and the memory that only a busy log needs.
    pub fn trim(&self) -> Result<()> {
        self.writer.state.lock().taken = Vec::new();
        self.tail.buffer.lock().bytes.shrink_to_fit();
        self.pool.trim()
    }

    /// Besides the actions, that takes a block to prove a sync with, and the blank stretch.
    fn limit_for(&self, end: Lsn, actions: u64) -> Lsn {
        end + actions * self.config.action_bytes + BLOCK_BYTES + self.config.blank_bytes()
    }

    fn comfortable_limit(&self, end: Lsn) -> Lsn {
        self.limit_for(end, 2) + self.pool.lead_bytes(end)
    }

    /// Raised when [`Log::prepare_ahead`] has work to do.
    pub fn running_low(&self) -> &Signal {
        &self.running_low
    }

    /// Readies the next segment before any writer has to wait for it, and syncs a long stretch
    /// before a large commit has to wait for that.
    pub fn prepare_ahead(&self) -> Result<()> {
        self.ensure_running()?;
        self.extend_in_step(self.comfortable_limit(self.end()), None)?;
        let written = self.written();
        if written > self.synced() + LONG_STRETCH_BYTES { self.sync(written) } else { Ok(()) }
    }

    /// Extends the log, and syncs it first if its descriptors would otherwise pile up.
    fn extend_in_step(&self, wanted: Lsn, urgency: Option<Urgency>) -> Result<()> {
        if self.pool.limit.get() < wanted {
            let end = self.end();
            if self.pool.covering(self.synced(), end).len() > MOST_UNSYNCED_SEGMENTS {
                self.sync(end)?;
            }
        }
        self.extend(wanted, urgency)
    }

    fn extend(&self, wanted: Lsn, urgency: Option<Urgency>) -> Result<()> {
        self.pool.extend(wanted, urgency, |error| self.halt(error))
    }

    /// Appends a record, in memory, and returns its LSN. It never fails or waits for I/O.
    pub fn append(&self, payload: &[u8]) -> Lsn {
        let crc = crc32fast::hash(payload);
        let mut buffer = self.tail.buffer.lock();
        let (start, synced) = (self.end(), self.synced());
        Header::new(self.salt, start, synced, payload.len(), crc).encode(&mut buffer.bytes);
        self.tail.proves.set(synced);
        buffer.bytes.extend_from_slice(payload);
        let end = start + (HEADER_BYTES + payload.len()) as u64;
        self.tail.end.set(end);
        if !payload.is_empty() {
            buffer.work_end = end;
        }
        end
    }

    /// Hands the log up to `lsn` to the operating system.
    pub fn write(&self, lsn: Lsn) -> Result<()> {
        let mut state = None;
        // Another thread's write is short, and may well take our records along.
        sync::spin_until(|| {
            self.written() >= lsn || {
                state = self.writer.state.try_lock();
                state.is_some()
            }
        });
        if self.written() < lsn {
            let mut state = state.unwrap_or_else(|| self.writer.state.lock());
            if self.written() < lsn {
                self.write_tail(&mut state, |_| ())?;
            }
        }
        Ok(())
    }

    /// Makes the log durable up to `lsn`. One sync serves every thread that is waiting.
    pub fn sync(&self, lsn: Lsn) -> Result<()> {
        if self.synced() >= lsn {
            return Ok(());
        }
        self.group.wait(lsn, || {
            let (proves, mut work_end) = (self.tail.proves.get(), Lsn(0));
            let end = self.write_tail(&mut self.writer.state.lock(), |buffer| {
                work_end = buffer.work_end;
                self.pad(&mut buffer.bytes);
            })?;
            let segments = self.pool.covering(self.synced(), end);
            segments.iter().try_for_each(|segment| self.or_halt(|| segment.sync()))?;
            if segments.first().is_some_and(|first| first.end <= end) {
                self.pool.close_files_before(end);
            }
            self.proven.set(proves);
            self.synced_work.set(work_end);
            self.idle_work.raise();
            Ok(end)
        })
    }

    /// Raised when [`Log::prove_last_sync`] or [`Log::trim`] may have work to do, once all is quiet.
    pub fn idle_work(&self) -> &Signal {
        &self.idle_work
    }

    /// Has a later record vouch for the last sync, unless one does.
    pub fn prove_last_sync(&self) -> Result<()> {
        let synced_work = self.synced_work.get();
        if self.proven.get() < synced_work {
            self.make_room(0, Urgency::Essential)?;
            self.prove(synced_work)?;
        }
        Ok(())
    }

    /// Makes the log durable up to `lsn`, and a later record that says so: perhaps an empty one.
    /// Damage before `lsn` is then an error when the log is opened, and never taken for a torn tail.
    pub fn prove(&self, lsn: Lsn) -> Result<()> {
        self.sync(lsn)?;
        if self.proven.get() < lsn {
            self.sync(self.append(&[]))?;
        }
        Ok(())
    }

    /// Fills the last block, so that no later write can tear what is about to be synced.
    fn pad(&self, buffer: &mut Vec<u8>) {
        let start = self.end();
        self.tail.end.set(Header::pad(self.salt, start, self.synced(), buffer));
    }

    /// Takes the buffered records, after `finish` has seen them under the lock, and writes them.
    fn write_tail(&self, state: &mut WriterState, finish: impl FnOnce(&mut Buffer)) -> Result<Lsn> {
        let WriterState { segment, taken, usual_bytes, filled_to } = state;
        self.ensure_running()?;
        taken.clear();
        {
            let mut buffer = self.tail.buffer.lock();
            finish(&mut buffer);
            std::mem::swap(&mut buffer.bytes, taken);
        }
        let end = self.or_halt(|| self.write_out(segment, taken))?;
        self.writer.written.set(end);
        *usual_bytes = (7 * *usual_bytes + taken.len() as u64) / 8;
        if !self.pool.note_writes(*usual_bytes) && segment.is_unfilled && *filled_to <= end {
            *filled_to = segment.end.min(end + FILL_AHEAD_BYTES);
            // The zeros only make the syncs to come quicker.
            let _ = segment.write_zeros(segment.offset(end)..segment.offset(*filled_to));
        }
        Ok(end)
    }

    /// Does I/O that leaves the log in doubt unless it succeeds, so that a panic halts it too.
    fn or_halt<T>(&self, io: impl FnOnce() -> Result<T>) -> Result<T> {
        struct Unwinding<'l>(&'l Log);
        impl Drop for Unwinding<'_> {
            fn drop(&mut self) {
                self.0.halt(&Cause::Limit("a panic interrupted a write of the log").into());
            }
        }
        let unwinding = Unwinding(self);
        let outcome = io();
        std::mem::forget(unwinding);
        outcome.inspect_err(|error| self.halt(error))
    }

    fn write_out(&self, segment: &mut Arc<Segment>, mut bytes: &[u8]) -> Result<Lsn> {
        let mut position = self.written();
        let wanted = position + bytes.len() as u64 + self.config.blank_bytes();
        self.extend(wanted, Some(Urgency::Essential))?;
        while !bytes.is_empty() {
            if !segment.holds(position) {
                *segment = self.pool.covering(position, position + 1).remove(0);
            }
            let count = segment.write(position, bytes)?;
            (position, bytes) = (position + count as u64, &bytes[count..]);
        }
        Ok(position)
    }

    /// Reads the records from `from`, a record boundary that has not been retired, up to `to`.
    pub fn read(&self, from: Lsn, to: Lsn) -> Result<Reader> {
        self.write(to)?;
        let scanner = RecordScanner::new(self.directory().clone(), self.pool.covering(from, to));
        Ok(Reader::new(scanner, from, to))
    }

    /// Lets go of the log before `position`, which no recovery can need any more, unless a reader
    /// does and that is affordable.
    pub fn retire(&self, position: Lsn) -> Result<()> {
        self.leases.release(position, |leased| self.pool.can_keep(leased, position));
        let kept_from = self.leases.earliest().map_or(position, |earliest| earliest.min(position));
        self.pool.retire(kept_from).inspect(|()| self.idle_work.raise())
    }

    /// What is offered to readers in other processes.
    pub fn leases(&self) -> &Leases {
        &self.leases
    }

    /// Whether a reader may need any of the log that there is so far.
    pub fn is_leased(&self) -> bool {
        !self.leased_segments().is_empty()
    }

    pub(crate) fn leased_segments(&self) -> Vec<Arc<Segment>> {
        let earliest = self.leases.earliest().filter(|earliest| *earliest < self.end());
        earliest.map(|earliest| self.pool.covering(earliest, self.end())).unwrap_or_default()
    }

    /// Refuses all later writes and syncs, because of `cause`. There is no way back but to reopen.
    #[cold]
    pub fn halt(&self, cause: &Error) {
        self.halted_by.lock().get_or_insert_with(|| cause.clone());
        self.halted.store(true, Ordering::Release);
    }

    /// Halts the log, waits for a change to its files that is under way, and gives the reserve back.
    pub fn close(&self) {
        self.halt(&Cause::Closed.into());
        let WriterState { segment, .. } = &mut *self.writer.state.lock();
        *segment = Arc::new(segment.closed());
        self.pool.close();
    }

    /// Fails if the log has halted.
    #[inline]
    pub fn ensure_running(&self) -> Result<()> {
        if self.halted.load(Ordering::Acquire)
            && let Some(cause) = self.halted_by.lock().clone()
        {
            return Err(Cause::Halted(cause).into());
        }
        Ok(())
    }
}
