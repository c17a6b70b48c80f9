//! Cache eviction: choosing which frame to reuse, after the S3-FIFO algorithm.
//!
//! A page enters a short probation queue, and moves on to the main queue only if it is used again
//! there, or returns soon after its eviction. A scan therefore churns the probation queue alone.

use std::collections::VecDeque;

use buddydb_sync::{Ordering, RwLockWriteGuard};

use crate::Format;
use crate::frame::{FrameId, Slot};
use crate::frames::Frames;
use crate::table::Tick;

/// A frame that is clean, unpinned and write-latched.
pub(crate) struct Victim<'p> {
    pub id: FrameId,
    pub slot: RwLockWriteGuard<'p, Slot>,
    pub now: Tick,
}

#[derive(Debug, Default)]
pub(crate) struct Replacement {
    probation: VecDeque<FrameId>,
    main: VecDeque<FrameId>,
    now: Tick,
}

impl Replacement {
    /// Finds a frame for a page that was last evicted at `left`, unless all are dirty or in use.
    pub fn admit<'p, F: Format>(
        &mut self,
        frames: &'p Frames<F>,
        left: Tick,
    ) -> Option<Victim<'p>> {
        let (id, slot) = match frames.add() {
            // Only a walk over all frames can have its latch, and briefly.
            Some(id) => (id, frames[id].latch.write()),
            None => self.evict(frames)?,
        };
        let returning = left.is_within(frames.capacity(), self.now);
        if returning { &mut self.main } else { &mut self.probation }.push_back(id);
        self.now = self.now.next();
        Some(Victim { id, slot, now: self.now })
    }

    /// The other frames are never used again.
    pub fn retain(&mut self, keep: impl Fn(FrameId) -> bool) {
        self.probation.retain(|id| keep(*id));
        self.main.retain(|id| keep(*id));
    }

    fn evict<'p, F: Format>(
        &mut self,
        frames: &'p Frames<F>,
    ) -> Option<(FrameId, RwLockWriteGuard<'p, Slot>)> {
        for step in 0..4 * frames.capacity() {
            let main_is_spent = step > 2 * frames.capacity() || self.main.is_empty();
            let on_probation = self.probation.len() > frames.capacity() / 10 || main_is_spent;
            let id = on_probation.then(|| self.probation.pop_front()).flatten();
            let id = id.or_else(|| self.main.pop_front())?;
            let frame = &frames[id];
            if !frame.referenced.swap(false, Ordering::Relaxed)
                && !frame.is_dirty()
                && let Some(slot) = frame.try_vacate()
            {
                return Some((id, slot));
            }
            self.main.push_back(id);
        }
        None
    }
}
