//! Holding pages in memory ahead of an action, so that nothing can fail under its latches.

use buddydb_sync::{Condvar, Mutex, Ordering, RwLock};
use buddydb_wal::Result;

use crate::frame::FrameId;
use crate::pool::Source;
use crate::{Extent, Format, MIN_FRAMES, PageId, Pool};

/// Bounds the threads that hold pins, so that together they never pin the whole cache.
#[derive(Debug)]
pub(crate) struct Permits {
    left: Mutex<usize>,
    returned: Condvar,
}

impl Permits {
    pub fn new(frames: usize) -> Self {
        Self { left: Mutex::new(frames / MIN_FRAMES), returned: Condvar::new() }
    }
}

/// The right to pin the few pages of one action. A thread holds one at a time.
pub struct Permit<'p, F: Format>(pub(crate) &'p Pool<F>);

impl<F: Format> Pool<F> {
    /// Waits for a permit. The caller holds no latch and no other permit.
    pub fn permit(&self) -> Permit<'_, F> {
        let mut left = self.permits.left.lock();
        while *left == 0 {
            self.permits.returned.wait(&mut left);
        }
        *left -= 1;
        Permit(self)
    }
}

impl<F: Format> Drop for Permit<'_, F> {
    fn drop(&mut self) {
        *self.0.permits.left.lock() += 1;
        self.0.permits.returned.notify_one();
    }
}

impl<F: Format> Permit<'_, F> {
    /// Keeps `page` in memory.
    pub fn pin(&self, page: PageId) -> Result<Pin<'_, F>> {
        self.pin_from(page, Source::Disk)
    }

    pub(crate) fn pin_from(&self, page: PageId, source: Source) -> Result<Pin<'_, F>> {
        let (frame, _latched) = self.0.fetch(page, source, RwLock::read)?;
        self.0.frames[frame].pins.fetch_add(1, Ordering::Relaxed);
        Ok(Pin { pool: self.0, frame, page })
    }

    /// Keeps in memory what records the state of `extent`: a part of the allocation map and, for a
    /// fragment, its own page.
    pub fn pin_map(&self, extent: impl Into<Extent>) -> Result<MapPin<'_, F>> {
        let extent = extent.into();
        let map = self.pin(self.0.map_layout().map_of(extent.page))?;
        let cut = extent.is_fragment().then(|| self.pin(extent.page)).transpose()?;
        // Now, since the action that uses the pin has no way to report that they record no such thing.
        self.0.state(extent.page)?;
        extent.is_fragment().then(|| self.0.state(extent)).transpose()?;
        Ok(MapPin { map, cut, extent })
    }

    /// Sets a free page aside, with disk space and a frame. It is allocated by the action that
    /// [creates](crate::Action::create) it, and is free again if none does.
    pub fn reserve(&self) -> Result<ReservedPage<'_, F>> {
        let reservation = Reservation { pool: self.0, page: self.reserve_free_page()? };
        let page = reservation.page;
        self.0.extend_file_to(page)?;
        let (pin, map) = (self.pin_from(page, Source::Blank)?, self.pin_map(page)?);
        Ok(ReservedPage { pin, map, _reservation: reservation })
    }
}

/// A page that stays in its frame.
pub struct Pin<'p, F: Format> {
    pool: &'p Pool<F>,
    pub(crate) frame: FrameId,
    pub(crate) page: PageId,
}

impl<F: Format> Drop for Pin<'_, F> {
    fn drop(&mut self) {
        self.pool.frames[self.frame].pins.fetch_sub(1, Ordering::Release);
    }
}

/// The pins that it takes to change the state of a page or a fragment.
pub struct MapPin<'p, F: Format> {
    pub(crate) map: Pin<'p, F>,
    /// The fragment's page.
    pub(crate) cut: Option<Pin<'p, F>>,
    pub(crate) extent: Extent,
}

impl<F: Format> MapPin<'_, F> {
    /// Whose state this can change.
    pub fn extent(&self) -> Extent {
        self.extent
    }
}

/// A free page that no other thread will be given.
pub struct ReservedPage<'p, F: Format> {
    pub(crate) pin: Pin<'p, F>,
    pub(crate) map: MapPin<'p, F>,
    _reservation: Reservation<'p, F>,
}

impl<F: Format> ReservedPage<'_, F> {
    /// The page's number.
    pub fn page(&self) -> PageId {
        self.pin.page
    }
}

struct Reservation<'p, F: Format> {
    pool: &'p Pool<F>,
    page: PageId,
}

impl<F: Format> Drop for Reservation<'_, F> {
    fn drop(&mut self) {
        self.pool.end_reservation(self.page);
    }
}
