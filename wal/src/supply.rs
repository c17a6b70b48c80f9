//! Keeping segments ready ahead of the log's end, and recycling those behind its start.

use std::sync::Arc;

use buddydb_vfs::seam::{AtomicBool, Mutex, Ordering};

use crate::lsn::Watermark;
use crate::segment::{Name, Segment};
use crate::{Cause, Config, Directory, Error, Lsn, Result};

#[derive(Debug)]
pub(crate) struct Supply {
    pub directory: Directory,
    /// The end of the last segment.
    pub limit: Watermark,
    config: Config,
    opened_at: Lsn,
    /// The segments in use or ready for it, in log order. Never empty.
    chain: Mutex<Vec<Arc<Segment>>>,
    /// Segments waiting to be recycled. Held while the chain is extended, which does I/O.
    spares: Mutex<Vec<Arc<Segment>>>,
    /// Set under the lock of `spares`. The directory may then have another owner.
    is_closed: AtomicBool,
}

impl Supply {
    pub fn new(directory: Directory, config: Config, chain: Vec<Arc<Segment>>, end: Lsn) -> Self {
        let limit = Watermark::new(chain.last().map_or(end, |last| last.end));
        let (chain, spares) = (Mutex::new(chain), Mutex::default());
        Self {
            directory,
            limit,
            config,
            opened_at: end,
            chain,
            spares,
            is_closed: AtomicBool::new(false),
        }
    }

    /// The segments that hold any of `from..to`.
    pub fn covering(&self, from: Lsn, to: Lsn) -> Vec<Arc<Segment>> {
        let chain = self.chain.lock();
        let first = chain.partition_point(|segment| segment.end <= from);
        chain[first..].iter().take_while(|segment| segment.name.start < to).cloned().collect()
    }

    pub fn last(&self) -> Arc<Segment> {
        Arc::clone(self.chain.lock().last().expect("the chain is never empty"))
    }

    /// The size for a new segment: they start small, and double with use.
    pub fn next_segment_bytes(&self, end: Lsn) -> u64 {
        let wanted = (end - self.opened_at).next_power_of_two();
        wanted.clamp(self.config.first_segment_bytes(), self.config.largest_segment_bytes())
    }

    /// How far ahead of `end` the segments should reach: a whole one, once the log is in heavy use.
    #[inline]
    pub fn lead_bytes(&self, end: Lsn) -> u64 {
        let next_bytes = self.next_segment_bytes(end);
        ((end - self.opened_at) / 2).clamp(next_bytes / 4, next_bytes)
    }

    /// Adds segments until the chain reaches `wanted`. Calls `halt` if the directory is left in
    /// doubt; any other failure leaves the chain as it was, and may be tried again.
    pub fn extend(&self, wanted: Lsn, halt: impl Fn(&Error)) -> Result<()> {
        while self.limit.get() < wanted {
            let mut spares = self.spares.lock();
            if self.is_closed.load(Ordering::Relaxed) {
                return Err(Cause::Closed.into());
            }
            let last = self.last();
            if last.end >= wanted {
                break;
            }
            let name = Name { start: last.end, ..last.name };
            let segment = match spares.pop() {
                Some(spare) => spare.recycle(&self.directory, name)?,
                None => {
                    let bytes = self.next_segment_bytes(last.end);
                    Segment::create(&self.directory, name, bytes, |_| Ok(()))?
                }
            };
            self.directory.sync().inspect_err(&halt)?;
            let end = segment.end;
            self.chain.lock().push(Arc::new(segment));
            self.limit.set(end);
        }
        Ok(())
    }

    /// Waits for a segment that is being made, and refuses to make another.
    pub fn close(&self) {
        let _none_in_the_making = self.spares.lock();
        self.is_closed.store(true, Ordering::Relaxed);
    }

    /// Gives up the segments that end at or before `position`.
    pub fn retire(&self, position: Lsn) -> Result<()> {
        let mut spares = self.spares.lock();
        let retired: Vec<_> = {
            let mut chain = self.chain.lock();
            let count =
                chain.partition_point(|segment| segment.end <= position).min(chain.len() - 1);
            chain.drain(..count).collect()
        };
        let incarnation = self.last().name.incarnation;
        for segment in retired {
            // Those of earlier incarnations were opened for reading only.
            let reusable = segment.name.incarnation == incarnation
                && segment.bytes == self.config.largest_segment_bytes();
            if reusable && spares.len() as u64 * segment.bytes < self.config.cycle_bytes {
                spares.push(segment);
            } else {
                self.directory.remove(segment.name)?;
            }
        }
        Ok(())
    }

    /// The size of all segment files.
    pub fn disk_bytes(&self) -> u64 {
        let size = |segments: &[Arc<Segment>]| -> u64 {
            segments.iter().map(|segment| segment.bytes + crate::BLOCK_BYTES).sum()
        };
        let spares = size(&self.spares.lock());
        spares + size(&self.chain.lock())
    }
}
