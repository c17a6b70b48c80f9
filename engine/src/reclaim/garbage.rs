//! The pages that commits have put on the to-free list, until no snapshot needs them.

use std::collections::BTreeMap;

use buddydb_access::Stamp;
use buddydb_buffer_pool::Extent;

use crate::catalog::Trees;
use crate::mvcc::LiveSnapshots;

/// Pages that every snapshot before some stamp may read.
#[derive(Debug, Default)]
pub(crate) struct Garbage {
    pub pages: Vec<Extent>,
    /// The tables whose roots are among them.
    pub tables: Vec<Trees>,
}

/// A large value that has been replaced, which only the snapshots in its lifetime may read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OldValue {
    pub first: Extent,
    pub from: Stamp,
    pub until: Stamp,
}

#[derive(Debug, Default)]
pub(super) struct Waiting {
    /// By the stamp from which no snapshot needs it.
    garbage: BTreeMap<Stamp, Garbage>,
    /// By the commit that replaced them.
    values: BTreeMap<Stamp, Vec<OldValue>>,
    /// By an open snapshot that sees them.
    parked: BTreeMap<Stamp, Vec<OldValue>>,
    /// How many pages and values there are, the parked ones apart.
    pub backlog: usize,
}

impl Waiting {
    pub fn add(&mut self, stamp: Stamp, garbage: Garbage) {
        self.backlog += garbage.pages.len();
        let all = self.garbage.entry(stamp).or_default();
        // What a step has left over may be long.
        if all.pages.is_empty() {
            all.pages = garbage.pages;
        } else {
            all.pages.extend(garbage.pages);
        }
        all.tables.extend(garbage.tables);
    }

    pub fn add_values(&mut self, values: Vec<OldValue>) {
        self.backlog += values.len();
        for same in values.chunk_by(|a, b| a.until == b.until) {
            self.values.entry(same[0].until).or_default().extend(same);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.backlog == 0 && self.parked.is_empty()
    }

    /// Takes out something that nobody needs. `live` was taken after the last call.
    pub fn take_due(&mut self, live: &LiveSnapshots) -> Option<Garbage> {
        let due = self.garbage.first_entry().filter(|first| *first.key() <= live.horizon());
        if let Some(garbage) = due.map(|first| first.remove()) {
            self.backlog -= garbage.pages.len();
            return Some(garbage);
        }
        let mut values = Vec::new();
        self.parked.retain(|snapshot, parked| {
            live.is_open(*snapshot) || {
                values.append(parked);
                false
            }
        });
        while let Some(first) =
            self.values.first_entry().filter(|first| *first.key() <= live.visible)
        {
            self.backlog -= first.get().len();
            values.extend(first.remove());
        }
        let mut pages = Vec::new();
        for value in values {
            match live.keeper(value.from, value.until) {
                Some(snapshot) => self.parked.entry(snapshot).or_default().push(value),
                None => pages.push(value.first),
            }
        }
        (!pages.is_empty()).then(|| Garbage { pages, tables: Vec::new() })
    }
}
