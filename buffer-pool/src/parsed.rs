//! Parsed, immutable copies of pages, for readers that take no latch.
//!
//! A reader makes and publishes a copy under the page's read latch. A writer withdraws it under the
//! write latch, before the first change. So a copy that can be found is the page as it is, and
//! reading one is as good as latching the page for that instant.

use std::collections::VecDeque;

use buddydb_sync::{AtomicUsize, Mutex, Ordering, RwLock};
use buddydb_wal::{Lsn, Result};

use crate::frame::FrameId;
use crate::pool::Source;
use crate::table::Residence;
use crate::{Format, PageId, Pool};

/// A parsed copy of a page.
#[derive(Debug)]
pub struct Parsed<I> {
    /// What the format made of the page.
    pub form: I,
    /// The page's LSN.
    pub lsn: Lsn,
    /// The page's [`shaped`](crate::Page::shaped) LSN.
    pub shaped: Lsn,
    page: PageId,
    bytes: usize,
}

/// Keeps the parsed copies within their share of the cache.
#[derive(Debug)]
pub(crate) struct ParsedPages {
    budget_bytes: usize,
    bytes: AtomicUsize,
    oldest_first: Mutex<VecDeque<FrameId>>,
}

impl ParsedPages {
    pub fn new(budget_bytes: usize) -> Self {
        Self { budget_bytes, bytes: AtomicUsize::new(0), oldest_first: Mutex::default() }
    }
}

impl<F: Format> Pool<F> {
    /// Lends the parsed copy of `page` to `visit`, which must not block, or returns `None` if that kind
    /// of page has none. The caller holds no latch.
    #[inline]
    pub fn with_parsed<R>(
        &self,
        page: PageId,
        visit: impl Fn(&Parsed<F::Parsed>) -> R,
    ) -> Result<Option<R>> {
        if let Residence::In(id) = self.table.get(page) {
            let frame = &self.frames[id];
            let seen =
                frame.parsed.read(|parsed| parsed.filter(|parsed| parsed.page == page).map(&visit));
            if seen.is_some() {
                frame.touch();
                return Ok(seen);
            }
        }
        self.with_newly_parsed(page, visit)
    }

    fn with_newly_parsed<R>(
        &self,
        id: PageId,
        visit: impl Fn(&Parsed<F::Parsed>) -> R,
    ) -> Result<Option<R>> {
        let (frame_id, slot) = self.fetch(id, Source::Disk, RwLock::read)?;
        let page = slot.page();
        let Some((form, bytes)) = page.content().and_then(F::parse) else { return Ok(None) };
        let parsed = Parsed { form, lsn: page.lsn(), shaped: page.shaped(), page: id, bytes };
        let seen = visit(&parsed);

        let frame = &self.frames[frame_id];
        frame.is_parsed.store(true, Ordering::Relaxed);
        self.swap_parsed(frame_id, Some(parsed));
        drop(slot);
        self.keep_parsed_in_budget(frame_id);
        Ok(Some(seen))
    }

    /// The caller holds the frame's write latch.
    #[inline]
    pub(crate) fn withdraw_parsed(&self, id: FrameId) {
        let frame = &self.frames[id];
        if frame.is_parsed.load(Ordering::Relaxed) {
            frame.is_parsed.store(false, Ordering::Relaxed);
            self.swap_parsed(id, None);
        }
    }

    fn swap_parsed(&self, id: FrameId, parsed: Option<Parsed<F::Parsed>>) {
        self.parsed_pages
            .bytes
            .fetch_add(parsed.as_ref().map_or(0, |new| new.bytes), Ordering::Relaxed);
        let freed = self.frames[id].parsed.replace(parsed, |old| old.bytes);
        self.parsed_pages.bytes.fetch_sub(freed.unwrap_or(0), Ordering::Relaxed);
    }

    fn keep_parsed_in_budget(&self, newest: FrameId) {
        let mut queue = self.parsed_pages.oldest_first.lock();
        if !self.frames[newest].queued.swap(true, Ordering::Relaxed) {
            queue.push_back(newest);
        }
        while self.parsed_pages.bytes.load(Ordering::Relaxed) > self.parsed_pages.budget_bytes
            && let Some(oldest) = queue.pop_front()
        {
            self.frames[oldest].queued.store(false, Ordering::Relaxed);
            self.swap_parsed(oldest, None);
        }
    }
}
