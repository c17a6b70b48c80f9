//! Immutable images of pages, for readers that take no latch.
//!
//! A reader builds and publishes an image under the page's read latch. A writer withdraws it under
//! the write latch, before the first change. So an image that can be found is the page as it is,
//! and reading one is as good as latching the page for that instant.

use std::collections::VecDeque;

use buddydb_vfs::seam::{AtomicUsize, Mutex, Ordering, RwLock};
use buddydb_wal::{Lsn, Result};

use crate::frame::FrameId;
use crate::pool::Source;
use crate::table::Residence;
use crate::{Format, PageId, Pool};

/// An image, and the page that it was made from.
#[derive(Debug)]
pub struct Imaged<I> {
    /// What the format made of the page.
    pub image: I,
    /// The page's LSN.
    pub lsn: Lsn,
    /// The page's [`shaped`](crate::Page::shaped) LSN.
    pub shaped: Lsn,
    page: PageId,
    bytes: usize,
}

/// Keeps the images within their share of the cache.
#[derive(Debug)]
pub(crate) struct Images {
    budget_bytes: usize,
    bytes: AtomicUsize,
    oldest_first: Mutex<VecDeque<FrameId>>,
}

impl Images {
    pub fn new(budget_bytes: usize) -> Self {
        Self { budget_bytes, bytes: AtomicUsize::new(0), oldest_first: Mutex::default() }
    }
}

impl<F: Format> Pool<F> {
    /// Lends the image of `page` to `visit`, which must not block, or returns `None` if that kind
    /// of page has no image. The caller holds no latch.
    #[inline]
    pub fn with_image<R>(
        &self,
        page: PageId,
        visit: impl Fn(&Imaged<F::Image>) -> R,
    ) -> Result<Option<R>> {
        if let Residence::In(id) = self.table.get(page) {
            let frame = &self.frames[id];
            let seen =
                frame.image.read(|image| image.filter(|image| image.page == page).map(&visit));
            if seen.is_some() {
                frame.touch();
                return Ok(seen);
            }
        }
        self.with_new_image(page, visit)
    }

    fn with_new_image<R>(
        &self,
        id: PageId,
        visit: impl Fn(&Imaged<F::Image>) -> R,
    ) -> Result<Option<R>> {
        let (frame_id, slot) = self.fetch(id, Source::Disk, RwLock::read)?;
        let page = slot.page();
        let Some((image, bytes)) = page.content().and_then(F::image) else { return Ok(None) };
        let image = Imaged { image, lsn: page.lsn(), shaped: page.shaped(), page: id, bytes };
        let seen = visit(&image);

        let frame = &self.frames[frame_id];
        frame.has_image.store(true, Ordering::Relaxed);
        self.swap_image(frame_id, Some(image));
        drop(slot);
        self.keep_images_in_budget(frame_id);
        Ok(Some(seen))
    }

    /// The caller holds the frame's write latch.
    #[inline]
    pub(crate) fn withdraw_image(&self, id: FrameId) {
        let frame = &self.frames[id];
        if frame.has_image.load(Ordering::Relaxed) {
            frame.has_image.store(false, Ordering::Relaxed);
            self.swap_image(id, None);
        }
    }

    fn swap_image(&self, id: FrameId, image: Option<Imaged<F::Image>>) {
        self.images.bytes.fetch_add(image.as_ref().map_or(0, |new| new.bytes), Ordering::Relaxed);
        let freed = self.frames[id].image.replace(image, |old| old.bytes);
        self.images.bytes.fetch_sub(freed.unwrap_or(0), Ordering::Relaxed);
    }

    fn keep_images_in_budget(&self, newest: FrameId) {
        let mut queue = self.images.oldest_first.lock();
        if !self.frames[newest].queued.swap(true, Ordering::Relaxed) {
            queue.push_back(newest);
        }
        while self.images.bytes.load(Ordering::Relaxed) > self.images.budget_bytes
            && let Some(oldest) = queue.pop_front()
        {
            self.frames[oldest].queued.store(false, Ordering::Relaxed);
            self.swap_image(oldest, None);
        }
    }
}
