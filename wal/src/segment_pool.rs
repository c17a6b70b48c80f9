//! Keeping segments ready ahead of the log's end, and recycling those behind its start.
//!
//! A segment holds a descriptor from when it is made ready until all of it is synced. So a write of
//! the log never has to open a file, and a long log takes no more descriptors than a short one.

// A mere hint, which the model checkers need not follow.
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use buddydb_sync::Mutex;

use crate::gauge::Gauge;
use crate::lsn::Watermark;
use crate::reserve::Reserve;
use crate::segment::{Name, Segment};
use crate::{BLOCK_BYTES, Cause, Config, Directory, Error, Lsn, Result, Urgency};

/// The log is streaming if its writes are this large on average.
const STREAMING_BYTES: u64 = 64 << 10;

/// A smaller segment is always filled with zeros.
const LEAST_UNFILLED_BYTES: u64 = 1 << 20;

#[derive(Debug)]
pub(crate) struct SegmentPool {
    pub directory: Directory,
    /// The end of the last segment.
    pub limit: Watermark,
    pub reserve: Reserve,
    config: Config,
    data_bytes: Gauge,
    is_streaming: AtomicBool,
    /// Whether the disk had no room, at the last attempt, for the reserve or for a whole segment.
    is_short_of_space: AtomicBool,
    opened_at: Lsn,
    /// The segments in use or ready for it, in log order. Never empty.
    chain: Mutex<Vec<Arc<Segment>>>,
    /// Held while the chain is extended, which does I/O.
    stock: Mutex<Stock>,
    /// The size of all segment files.
    disk_bytes: Gauge,
}

/// The segments that are not in the chain.
#[derive(Debug, Default)]
struct Stock {
    /// Waiting to be recycled.
    spares: Vec<Segment>,
    /// The next of the chain, if it has its name but the directory could not be synced.
    next: Option<Segment>,
    /// The directory may then have another owner.
    is_closed: bool,
}

impl SegmentPool {
    pub fn new(directory: Directory, config: Config, chain: Vec<Arc<Segment>>, end: Lsn) -> Self {
        let pool = Self {
            limit: Watermark::new(chain.last().map_or(end, |last| last.end)),
            reserve: Reserve::new(directory.clone()),
            directory,
            config,
            data_bytes: Gauge::default(),
            is_streaming: AtomicBool::new(false),
            is_short_of_space: AtomicBool::new(false),
            opened_at: end,
            disk_bytes: Gauge::default(),
            stock: Mutex::default(),
            chain: Mutex::new(chain),
        };
        pool.disk_bytes.set(pool.chain.lock().iter().map(|segment| segment.file_bytes()).sum());
        pool.fit_to(0);
        pool
    }

    pub fn fit_to(&self, data_bytes: u64) {
        self.data_bytes.set(data_bytes);
        self.reserve.cushion_bytes.set(self.config.cushion_bytes(data_bytes));
    }

    #[inline]
    pub fn is_short_of_space(&self) -> bool {
        self.is_short_of_space.load(Ordering::Relaxed)
    }

    /// Takes in the usual size of a write, and says whether the log is streaming.
    #[inline]
    pub fn note_writes(&self, usual_bytes: u64) -> bool {
        let is_streaming = usual_bytes >= STREAMING_BYTES;
        if self.is_streaming.load(Ordering::Relaxed) != is_streaming {
            self.is_streaming.store(is_streaming, Ordering::Relaxed);
        }
        is_streaming
    }

    /// Short of space, the log has to turn over within what the reserve can lend it.
    #[inline]
    pub fn cycle_bytes(&self) -> u64 {
        let usual = self.config.cycle_bytes(self.data_bytes.get());
        match self.is_short_of_space() {
            true => usual.min(self.reserve.cushion_bytes.get() / 4),
            false => usual,
        }
    }

    pub fn disk_bytes(&self) -> u64 {
        self.disk_bytes.get()
    }

    /// The segments that hold any of `from..to`.
    pub fn covering(&self, from: Lsn, to: Lsn) -> Vec<Arc<Segment>> {
        let chain = self.chain.lock();
        let first = chain.partition_point(|segment| segment.end <= from);
        chain[first..].iter().take_while(|segment| segment.name.start < to).cloned().collect()
    }

    /// Whether readers may have the log from `leased` kept, though recovery starts at `needed`.
    pub fn can_keep(&self, leased: Lsn, needed: Lsn) -> bool {
        let kept =
            self.covering(leased, needed).into_iter().filter(|segment| segment.end <= needed);
        let bytes: u64 = kept.map(|segment| segment.file_bytes()).sum();
        !self.is_short_of_space() && bytes <= self.config.lease_bytes(self.data_bytes.get())
    }

    pub fn last(&self) -> Arc<Segment> {
        Arc::clone(self.chain.lock().last().expect("the chain is never empty"))
    }

    /// Gives up the descriptors of the segments that end at or before `synced`.
    pub fn close_files_before(&self, synced: Lsn) {
        let mut chain = self.chain.lock();
        let count = chain.partition_point(|segment| segment.end <= synced);
        for segment in chain[..count].iter_mut().rev().take_while(|segment| segment.is_open()) {
            *segment = Arc::new(segment.closed());
        }
    }

    #[inline]
    fn largest_segment_bytes(&self) -> u64 {
        self.config.largest_segment_bytes(self.data_bytes.get())
    }

    /// The size for a new segment: they start small, and double with use.
    #[inline]
    fn next_segment_bytes(&self, end: Lsn) -> u64 {
        let wanted = (end - self.opened_at).next_power_of_two();
        wanted.clamp(self.config.first_segment_bytes(), self.largest_segment_bytes())
    }

    /// How far ahead of `end` the segments should reach: a whole one, once the log is in heavy use.
    #[inline]
    pub fn lead_bytes(&self, end: Lsn) -> u64 {
        let next_bytes = self.next_segment_bytes(end);
        ((end - self.opened_at) / 2).clamp(next_bytes / 4, next_bytes)
    }

    /// Adds segments until the chain reaches `wanted`; on a full disk, only for work that has an
    /// `urgency`. Calls `halt` if the directory is left in doubt. Any other failure leaves the chain
    /// as it was, and may be tried again.
    pub fn extend(
        &self,
        wanted: Lsn,
        urgency: Option<Urgency>,
        halt: impl Fn(&Error),
    ) -> Result<()> {
        while self.limit.get() < wanted {
            let mut stock = self.stock.lock();
            if stock.is_closed {
                return Err(Cause::Closed.into());
            }
            let last = self.last();
            if last.end >= wanted {
                break;
            }
            let name = Name { start: last.end, ..last.name };
            let segment = match (stock.next.take(), stock.spares.last()) {
                (Some(next), _) => next,
                (None, Some(spare)) => {
                    let recycled = spare.recycle(&self.directory, name);
                    // One that is at fault itself is left for the next open to remove.
                    if !recycled.as_ref().is_err_and(Error::is_out_of_descriptors) {
                        stock.spares.pop();
                    }
                    recycled?
                }
                (None, None) => self.create(name, urgency)?,
            };
            if let Err(error) = self.directory.sync() {
                // With no descriptor for the directory, the sync was never tried.
                if !error.is_out_of_descriptors() {
                    halt(&error);
                }
                stock.next = Some(segment);
                return Err(error);
            }
            let end = segment.end;
            self.chain.lock().push(Arc::new(segment));
            self.limit.set(end);
        }
        Ok(())
    }

    /// On a full disk segments are small, since the room of one comes back only when all of it is
    /// retired.
    fn create(&self, name: Name, urgency: Option<Urgency>) -> Result<Segment> {
        let create = |bytes| match bytes >= LEAST_UNFILLED_BYTES
            && self.is_streaming.load(Ordering::Relaxed)
        {
            true => Segment::create_unfilled(&self.directory, name, bytes),
            false => Segment::create(&self.directory, name, bytes, |_| Ok(())),
        };
        let filled = self.reserve.fill().or_else(|error| match urgency {
            Some(Urgency::Essential) if !error.is_disk_full() => Ok(()),
            _ => Err(error),
        });
        let usual = filled.and_then(|()| create(self.next_segment_bytes(name.start)));
        let is_full = usual.as_ref().is_err_and(Error::is_disk_full);
        self.is_short_of_space.store(is_full, Ordering::Relaxed);
        let segment = match urgency.filter(|_| is_full) {
            Some(urgency) => {
                // The reserve may never have got the whole cushion.
                let cushion = self.reserve.cushion_bytes.get();
                let held = cushion.min(self.reserve.bytes().max(self.config.cushion_bytes(0)));
                let eighth = (held / 8).next_multiple_of(BLOCK_BYTES);
                let mut bytes = eighth.min(self.next_segment_bytes(name.start));
                loop {
                    match self.reserve.spend(BLOCK_BYTES + bytes, urgency, || create(bytes)) {
                        Err(error) if error.is_disk_full() && bytes > 4 * BLOCK_BYTES => {
                            bytes = (bytes / 4).next_multiple_of(4 * BLOCK_BYTES);
                        }
                        created => break created?,
                    }
                }
            }
            None => usual?,
        };
        self.disk_bytes.add(segment.file_bytes());
        Ok(segment)
    }

    /// Does `work`. If it finds the disk full, gives back the room that is held for no need, and
    /// tries once more.
    pub fn with_spare_room<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        match work() {
            Err(error) if error.is_disk_full() => {
                self.is_short_of_space.store(true, Ordering::Relaxed);
                self.trim().and_then(|()| work())
            }
            outcome => outcome,
        }
    }

    /// Removes the spare segments, and what the reserve has too much.
    pub fn trim(&self) -> Result<()> {
        self.remove_spares(&mut self.stock.lock(), 0)?;
        self.reserve.trim()
    }

    /// Gives up the segments that end at or before `position`.
    pub fn retire(&self, position: Lsn) -> Result<()> {
        let mut stock = self.stock.lock();
        let mut chain = self.chain.lock();
        let count = chain.partition_point(|segment| segment.end <= position).min(chain.len() - 1);
        stock.spares.extend(chain.drain(..count).map(|segment| segment.closed()));
        drop(chain);

        // Those that are worth keeping go to the front, and the rest are removed from the back.
        let largest = self.largest_segment_bytes();
        stock.spares.sort_by_key(|spare| spare.bytes != largest);
        let reusable = stock.spares.partition_point(|spare| spare.bytes == largest);
        let wanted = match self.is_short_of_space() {
            true => 0,
            false => self.cycle_bytes().div_ceil(largest) as usize,
        };
        self.remove_spares(&mut stock, reusable.min(wanted))
    }

    fn remove_spares(&self, stock: &mut Stock, kept: usize) -> Result<()> {
        while !stock.is_closed
            && stock.spares.len() > kept
            && let Some(spare) = stock.spares.pop()
        {
            self.disk_bytes.subtract(spare.file_bytes());
            self.directory.remove(spare.name)?;
        }
        Ok(())
    }

    /// Waits for a change to the files that is under way, and refuses to make another.
    pub fn close(&self) {
        self.stock.lock().is_closed = true;
        self.reserve.close();
        // A handle may live on, and must not keep the room of removed files.
        self.close_files_before(Lsn(u64::MAX));
    }
}
