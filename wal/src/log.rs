//! Appending, writing and syncing.
//!
//! `synced ≤ written ≤ end ≤ limit`, the last give or take what was appended since the last call
//! to [`Log::make_room`].

use std::sync::Arc;

use buddydb_vfs::seam::{self, AtomicBool, Mutex, Ordering, Signal};
use crossbeam_utils::CachePadded;

use crate::group::Group;
use crate::lsn::Watermark;
use crate::record::{HEADER_BYTES, Header, Salt};
use crate::segment::Segment;
use crate::supply::Supply;
use crate::{BLOCK_BYTES, Cause, Directory, Error, Incarnation, Lsn, Reader, Result};

/// Records are handed to the operating system once this much is buffered.
const BUFFER_BYTES: u64 = 256 << 10;

/// [`Log::prepare_ahead`] syncs once this much is written and not synced.
const LONG_STRETCH_BYTES: u64 = 8 << 20;

/// The sizes that shape the log.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// The most that callers expect to append after one call to [`Log::make_room`].
    pub reserve_bytes: u64,
    /// About how much is appended between two calls to [`Log::retire`].
    pub cycle_bytes: u64,
}

impl Config {
    pub(crate) fn first_segment_bytes(&self) -> u64 {
        (4 * self.reserve_bytes).next_power_of_two().max(4 * BLOCK_BYTES)
    }

    /// The segments reach this far past every record written, and few records are longer. So records
    /// that break off nearer than this to the last segment's end show that the next one is lost.
    pub(crate) fn blank_bytes(&self) -> u64 {
        (self.reserve_bytes / 2).max(BLOCK_BYTES)
    }

    pub(crate) fn largest_segment_bytes(&self) -> u64 {
        (self.cycle_bytes / 4).min(16 << 20).next_power_of_two().max(self.first_segment_bytes())
    }
}

/// Who asks for room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// New work, which is refused while there is still room to undo it.
    Normal,
    /// An undo, which may use up that room.
    Undo,
}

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
    supply: Supply,
    running_low: Signal,
    halted: AtomicBool,
    halted_by: Mutex<Option<Error>>,
}

#[derive(Debug)]
struct Tail {
    /// The records that end at `end` and that no writer has taken yet.
    buffer: Mutex<Vec<u8>>,
    end: Watermark,
    /// What the last record appended shows to have been synced.
    proves: Watermark,
}

#[derive(Debug)]
struct Writer {
    /// The segment last written, and a buffer to trade for the tail's.
    state: Mutex<(Arc<Segment>, Vec<u8>)>,
    written: Watermark,
}

impl Log {
    pub(crate) fn new(
        directory: Directory,
        config: Config,
        chain: Vec<Arc<Segment>>,
        end: Lsn,
    ) -> Self {
        let supply = Supply::new(directory, config, chain, end);
        let current = supply.last();
        let (salt, incarnation) = (current.salt, current.name.incarnation);
        let state = Mutex::new((current, Vec::new()));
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
            supply,
            running_low: Signal::default(),
            halted: AtomicBool::new(false),
            halted_by: Mutex::default(),
        }
    }

    /// Where the database's files are.
    pub fn directory(&self) -> &Directory {
        &self.supply.directory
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
        self.supply.disk_bytes()
    }

    /// Does whatever could fail in an append, ahead of it: makes sure of disk space for `bytes`
    /// and the reserve, and keeps the buffer small. Call it with no latch held.
    pub fn make_room(&self, bytes: u64, urgency: Urgency) -> Result<()> {
        self.ensure_running()?;
        let end = self.end();
        let reserves = match urgency {
            Urgency::Normal => 2,
            // Refusing an undo halts the log as surely as running out of it would.
            Urgency::Undo => 0,
        };
        let needed = self.limit_for(end + bytes, reserves);
        if self.supply.limit.get() < self.comfortable_limit(end).max(needed) {
            self.running_low.raise();
            self.extend(needed)?;
        }
        if end - self.written() > BUFFER_BYTES {
            self.write(end)?;
        }
        Ok(())
    }

    /// Besides the reserves, that takes a block to prove a sync with, and the blank stretch.
    fn limit_for(&self, end: Lsn, reserves: u64) -> Lsn {
        end + reserves * self.config.reserve_bytes + BLOCK_BYTES + self.config.blank_bytes()
    }

    fn comfortable_limit(&self, end: Lsn) -> Lsn {
        self.limit_for(end, 2) + self.supply.lead_bytes(end)
    }

    /// Raised when [`Log::prepare_ahead`] has work to do.
    pub fn running_low(&self) -> &Signal {
        &self.running_low
    }

    /// Readies the next segment before any writer has to wait for it, and syncs a long stretch
    /// before a large commit has to wait for that.
    pub fn prepare_ahead(&self) -> Result<()> {
        self.ensure_running()?;
        self.extend(self.comfortable_limit(self.end()))?;
        let written = self.written();
        if written > self.synced() + LONG_STRETCH_BYTES { self.sync(written) } else { Ok(()) }
    }

    fn extend(&self, wanted: Lsn) -> Result<()> {
        self.supply.extend(wanted, |error| self.halt(error))
    }

    /// Appends a record, in memory, and returns its LSN. It never fails or waits for I/O.
    pub fn append(&self, payload: &[u8]) -> Lsn {
        let crc = crc32fast::hash(payload);
        let mut buffer = self.tail.buffer.lock();
        let (start, synced) = (self.end(), self.synced());
        Header::new(self.salt, start, synced, payload.len(), crc).encode(&mut buffer);
        self.tail.proves.set(synced);
        buffer.extend_from_slice(payload);
        let end = start + (HEADER_BYTES + payload.len()) as u64;
        self.tail.end.set(end);
        end
    }

    /// Hands the log up to `lsn` to the operating system.
    pub fn write(&self, lsn: Lsn) -> Result<()> {
        let mut state = None;
        // Another thread's write is short, and may well take our records along.
        seam::spin_until(|| {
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
            let proves = self.tail.proves.get();
            let end = self.write_tail(&mut self.writer.state.lock(), |buffer| self.pad(buffer))?;
            for segment in self.supply.covering(self.synced(), end) {
                self.or_halt(|| segment.sync())?;
            }
            self.proven.set(proves);
            Ok(end)
        })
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
    fn write_tail(
        &self,
        (segment, taken): &mut (Arc<Segment>, Vec<u8>),
        finish: impl FnOnce(&mut Vec<u8>),
    ) -> Result<Lsn> {
        self.ensure_running()?;
        taken.clear();
        {
            let mut buffer = self.tail.buffer.lock();
            finish(&mut buffer);
            std::mem::swap(&mut *buffer, taken);
        }
        let end = self.or_halt(|| self.write_out(segment, taken))?;
        self.writer.written.set(end);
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
        self.extend(position + bytes.len() as u64 + self.config.blank_bytes())?;
        while !bytes.is_empty() {
            if !segment.holds(position) {
                *segment = self.supply.covering(position, position + 1).remove(0);
            }
            let count = segment.write(position, bytes)?;
            (position, bytes) = (position + count as u64, &bytes[count..]);
        }
        Ok(position)
    }

    /// Reads the records from `from`, a record boundary that has not been retired, up to `to`.
    pub fn read(&self, from: Lsn, to: Lsn) -> Result<Reader> {
        self.write(to)?;
        Ok(Reader::new(self.supply.covering(from, to), self.directory().path.clone(), from, to))
    }

    /// Lets go of the log before `position`, which no recovery can need any more.
    pub fn retire(&self, position: Lsn) -> Result<()> {
        self.supply.retire(position)
    }

    /// Refuses all later writes and syncs, because of `cause`. There is no way back but to reopen.
    #[cold]
    pub fn halt(&self, cause: &Error) {
        self.halted_by.lock().get_or_insert_with(|| cause.clone());
        self.halted.store(true, Ordering::Release);
    }

    /// Halts the log, and waits for a write or a new segment that is under way.
    pub fn close(&self) {
        self.halt(&Cause::Closed.into());
        let _none_in_flight = self.writer.state.lock();
        self.supply.close();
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
