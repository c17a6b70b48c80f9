//! The registry of open snapshots, which decides when an old version or a deleted record can go.

use std::collections::VecDeque;

use buddydb_access::Stamp;
use buddydb_sync::{self as sync, Mutex, Process};
use crossbeam_utils::CachePadded;

/// The snapshots that are open, in slots that threads seldom share. Each slot is sorted.
#[derive(Debug)]
pub(crate) struct Snapshots {
    slots: Box<[CachePadded<Mutex<VecDeque<Stamp>>>]>,
    /// In a forked child a slot may be locked for good. Its snapshots can read nothing anyway.
    process: Process,
}

/// An open snapshot. Give it back to [`Snapshots::release`], from any thread.
#[derive(Debug)]
pub(crate) struct Registration {
    pub stamp: Stamp,
    slot: usize,
}

/// The stamps that may be read at, now or later: these, and all from the visible one up.
#[derive(Debug)]
pub(crate) struct LiveSnapshots {
    /// Sorted.
    open: Vec<Stamp>,
    pub visible: Stamp,
}

impl LiveSnapshots {
    /// The oldest open snapshot that is no older than `stamp`.
    pub fn first_from(&self, stamp: Stamp) -> Option<Stamp> {
        self.open.get(self.open.partition_point(|open| *open < stamp)).copied()
    }

    /// An open snapshot that sees a version which was written at `from` and replaced at `until`.
    pub fn keeper(&self, from: Stamp, until: Stamp) -> Option<Stamp> {
        self.first_from(from).filter(|open| *open < until)
    }

    /// Whether anyone may need such a version, now or later.
    pub fn sees(&self, from: Stamp, until: Stamp) -> bool {
        until > self.visible || self.keeper(from, until).is_some()
    }

    pub fn is_open(&self, snapshot: Stamp) -> bool {
        self.first_from(snapshot) == Some(snapshot)
    }

    pub fn horizon(&self) -> Stamp {
        self.open.first().map_or(self.visible, |oldest| self.visible.min(*oldest))
    }
}

impl Snapshots {
    pub fn new() -> Self {
        let slots = (0..(2 * sync::cores()).next_power_of_two()).map(|_| CachePadded::default());
        Self { slots: slots.collect(), process: Process::current() }
    }

    /// Opens a snapshot at the visible stamp. That is read under the slot's lock, and whoever
    /// looks for old snapshots reads it before taking any: so it finds this one, or has an older
    /// stamp anyway.
    #[inline]
    pub fn register(&self, visible: impl FnOnce() -> Stamp) -> Registration {
        let slot = sync::thread_number() & (self.slots.len() - 1);
        if !self.process.is_current() {
            return Registration { stamp: visible(), slot };
        }
        let mut open = self.slots[slot].lock();
        let stamp = visible();
        open.push_back(stamp);
        Registration { stamp, slot }
    }

    #[inline]
    pub fn release(&self, registration: &Registration) {
        if !self.process.is_current() {
            return;
        }
        let mut open = self.slots[registration.slot].lock();
        if let Ok(index) = open.binary_search(&registration.stamp) {
            open.remove(index);
        }
    }

    /// No snapshot is, or will be, older than this. `visible` was read before the call.
    pub fn horizon(&self, visible: Stamp) -> Stamp {
        self.slots.iter().filter_map(|slot| slot.lock().front().copied()).fold(visible, Stamp::min)
    }

    /// `visible` was read before the call.
    pub fn live(&self, visible: Stamp) -> LiveSnapshots {
        let mut open = Vec::new();
        self.slots.iter().for_each(|slot| open.extend(&*slot.lock()));
        open.sort_unstable();
        LiveSnapshots { open, visible }
    }
}
