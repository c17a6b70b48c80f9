//! Telling a checker which pages have been allocated or freed since it read the allocation map.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use buddydb_sync::{AtomicBool, Mutex, Ordering};

use crate::{Format, PageId, Pool};

/// The pages whose state has changed since it was made.
#[derive(Debug)]
pub struct StateWatch(Arc<Mutex<BTreeSet<PageId>>>);

impl StateWatch {
    /// Whether `page` is among them.
    pub fn has(&self, page: PageId) -> bool {
        self.0.lock().contains(&page)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    /// All of them, so far.
    pub fn pages(&self) -> Vec<PageId> {
        self.0.lock().iter().copied().collect()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Watches {
    is_any_open: AtomicBool,
    open: Mutex<Vec<Weak<Mutex<BTreeSet<PageId>>>>>,
}

impl Watches {
    /// The caller holds the latch of the page's map. So whoever opens a watch and then reads the
    /// map finds the change in one or the other.
    #[inline]
    pub fn note(&self, page: PageId) {
        if self.is_any_open.load(Ordering::Relaxed) {
            let mut open = self.open.lock();
            open.retain(|watch| watch.upgrade().map(|pages| pages.lock().insert(page)).is_some());
            self.is_any_open.store(!open.is_empty(), Ordering::Relaxed);
        }
    }
}

impl<F: Format> Pool<F> {
    /// Begins to note the pages whose state changes.
    pub fn watch_states(&self) -> StateWatch {
        let (watch, mut open) = (StateWatch(Arc::default()), self.watches.open.lock());
        open.retain(|watch| watch.strong_count() > 0);
        open.push(Arc::downgrade(&watch.0));
        self.watches.is_any_open.store(true, Ordering::Relaxed);
        watch
    }
}
