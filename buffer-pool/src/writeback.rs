//! Writing dirty pages to the data file, one batch at a time.
//!
//! A batch is copied under the latches, the log is synced past the copies, and only then are they
//! written. A page whose image the log would not give recovery gets one logged first, so a torn
//! write can always be repaired.

use buddydb_sync::{AtomicU64, AtomicUsize, Mutex, Ordering, RwLock, Signal};
use buddydb_wal::{BLOCK_BYTES, Lsn, Result, Urgency};

use crate::entry::{Op, Scope};
use crate::frame::FrameId;
use crate::page::PageMut;
use crate::pool::Source;
use crate::table::Residence;
use crate::{Format, PageId, PageSize, Pool};

const BATCH_BYTES: usize = 2 << 20;

/// A flush syncs this often, or the log's syncs would queue behind one huge one at its end.
const SYNC_BYTES: usize = 8 << 20;

/// More than the headers round a page's image in the log.
const IMAGE_OVERHEAD_BYTES: u64 = 64;

#[derive(Debug)]
pub(crate) struct WriteBack {
    dirty: AtomicUsize,
    pages_written: AtomicU64,
    image_bytes: AtomicU64,
    batch_pages: usize,
    /// The most log that it takes to write one page back: its image, and its share of two syncs.
    page_debt_bytes: u64,
    wanted: Signal,
    /// Held for a whole batch, so whoever takes it knows that no write is in flight.
    flusher: Mutex<Flusher>,
}

#[derive(Debug)]
struct Flusher {
    /// The start of the latest checkpoint. An image logged before it does not count.
    recover_from: Lsn,
    /// The frame at which the search for dirty ones goes on.
    hand: usize,
    copies: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Dirty {
    page: PageId,
    frame: FrameId,
}

impl WriteBack {
    pub fn new(recover_from: Lsn, frames: usize, size: PageSize) -> Self {
        let batch_pages = (BATCH_BYTES / size.bytes()).min(frames / 2);
        let padding_bytes = 2 * BLOCK_BYTES / batch_pages as u64;
        Self {
            batch_pages,
            page_debt_bytes: size.bytes() as u64 + IMAGE_OVERHEAD_BYTES + padding_bytes,
            dirty: AtomicUsize::new(0),
            pages_written: AtomicU64::new(0),
            image_bytes: AtomicU64::new(0),
            wanted: Signal::default(),
            flusher: Mutex::new(Flusher { recover_from, hand: 0, copies: Vec::new() }),
        }
    }

    #[inline]
    pub fn dirty(&self) -> usize {
        self.dirty.load(Ordering::Relaxed)
    }

    pub fn pages_written(&self) -> u64 {
        self.pages_written.load(Ordering::Relaxed)
    }
}

impl<F: Format> Pool<F> {
    /// Readies the log and the cache for a few actions. Writers, not readers, pay for a cache that
    /// is too dirty, so reads go on when writes cannot. The caller holds no latch.
    #[inline]
    pub fn make_room(&self, urgency: Urgency) -> Result<()> {
        self.declare_image_debt();
        self.log.make_room(0, urgency)?;
        self.limit_dirty_pages(urgency)
    }

    /// Rounded up, so that it seldom changes.
    #[inline]
    fn declare_image_debt(&self) {
        let pages = (self.write_back.dirty() + self.pending.count_unimaged()) | 15;
        self.log.set_image_debt(pages as u64 * self.write_back.page_debt_bytes);
    }

    /// The log that it takes to write back a page whose image is there already: its share of two syncs.
    #[inline]
    pub fn rewrite_log_bytes(&self) -> u64 {
        self.write_back.page_debt_bytes - self.page_size().bytes() as u64 - IMAGE_OVERHEAD_BYTES
    }

    /// Gives back the memory and the disk space that only writing needs.
    pub fn rest(&self) -> Result<()> {
        self.write_back.flusher.lock().copies = Vec::new();
        self.pending.shrink();
        self.declare_image_debt();
        self.log.trim()
    }

    #[inline]
    pub(crate) fn limit_dirty_pages(&self, urgency: Urgency) -> Result<()> {
        if self.write_back.dirty() > self.frames.capacity() / 2 {
            self.write_back.wanted.raise();
            let too_dirty = || self.write_back.dirty() > self.dirty_limit(urgency);
            while too_dirty() {
                let mut flusher = self.write_back.flusher.lock();
                if too_dirty() {
                    self.write_next_batch(&mut flusher)?;
                }
            }
        }
        Ok(())
    }

    /// Short of three quarters by what the writers that have just been let through may add. An undo
    /// may go further, since writing pages back would take the log space that it needs.
    fn dirty_limit(&self, urgency: Urgency) -> usize {
        let frames = self.frames.capacity();
        match urgency {
            Urgency::Normal | Urgency::Freeing => frames * 3 / 4 - (frames / 4).min(8),
            Urgency::Essential => frames * 7 / 8 - (frames / 8).min(8),
        }
    }

    /// Raised when [`Pool::clean_ahead`] has work to do.
    pub fn cleaning_wanted(&self) -> &Signal {
        &self.write_back.wanted
    }

    /// Keeps frames ready for use. Writes one batch if the cache is getting dirty, and says whether it did.
    pub fn clean_ahead(&self) -> Result<bool> {
        self.frames.prefault();
        let wanted = self.write_back.dirty() > self.frames.capacity() * 3 / 8;
        if wanted {
            self.clean_batch()?;
        }
        Ok(wanted)
    }

    /// How much of the log, from where recovery started, is page images.
    #[inline]
    pub fn image_bytes(&self) -> u64 {
        self.write_back.image_bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn count_images(&self, bytes: u64) {
        self.write_back.image_bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    /// From now on, a page is written only with an image logged after `position`. When this returns,
    /// no write that relied on an earlier one is in flight.
    pub fn forget_images_before(&self, position: Lsn) {
        self.write_back.flusher.lock().recover_from = position;
    }

    /// Makes durable in the data file every change logged before `recover_from`, while writers go on.
    pub fn flush(&self, recover_from: Lsn) -> Result<()> {
        self.flush_in_steps(recover_from, |_| {})
    }

    /// As [`Pool::flush`], and tells `advanced` after each batch what share of the pages is written.
    pub fn flush_in_steps(&self, recover_from: Lsn, mut advanced: impl FnMut(f64)) -> Result<()> {
        // In this order, since a page is dirty before it stops being pending.
        let mut dirty = self.pending.pages();
        dirty.extend(self.frames.iter().filter_map(|(id, _)| Some(self.dirty_at(id)?.page)));
        dirty.sort_unstable();
        dirty.dedup();
        let (mut written, mut synced) = (0, 0);
        for batch in dirty.chunks(self.write_back.batch_pages) {
            self.write_pages(batch)?;
            written += batch.len();
            if (written - synced) * self.page_size().bytes() >= SYNC_BYTES {
                self.sync_file()?;
                synced = written;
            }
            advanced(written as f64 / dirty.len() as f64);
        }
        // Only now: the older images protect those writes until the sync, which the next checkpoint
        // depends on.
        self.forget_images_before(recover_from);
        self.declare_image_debt();
        self.sync_file()
    }

    /// Writes those of `pages`, which are sorted, that the data file lacks, cached or not.
    fn write_pages(&self, pages: &[PageId]) -> Result<()> {
        let mut batch = Vec::with_capacity(pages.len());
        for &page in pages {
            if self.pending.has(page) {
                if self.write_back.dirty() >= self.dirty_limit(Urgency::Essential) {
                    self.write_batch(&mut self.write_back.flusher.lock(), &batch)?;
                    batch.clear();
                    self.limit_dirty_pages(Urgency::Essential)?;
                }
                let (frame, _latched) = self.fetch(page, Source::Disk, RwLock::write)?;
                self.mark_dirty(frame, page);
            }
            if let Residence::In(frame) = self.table.get(page) {
                batch.push(Dirty { page, frame });
            }
        }
        self.write_batch(&mut self.write_back.flusher.lock(), &batch)
    }

    fn sync_file(&self) -> Result<()> {
        self.log.ensure_running()?;
        self.file.sync().inspect_err(|error| self.log.halt(error))
    }

    /// Lets go of the data file and the log: waits for a write-back under way, which even a reader
    /// may have begun, and makes every later read or write fail.
    pub fn close(&self) {
        self.log.close();
        let _none_in_flight = self.write_back.flusher.lock();
        self.file.close();
    }

    /// The entries of `record` have changed `page`, whose write latch the caller holds. Makes it
    /// dirty or else holds those entries, and says whether it holds them.
    #[inline]
    pub(crate) fn note_change(
        &self,
        id: FrameId,
        page: PageId,
        scope: Scope,
        record: &[u8],
    ) -> bool {
        if self.frames[id].is_dirty() {
            return false;
        }
        // A smaller database can be dirty all over, and is then written only by checkpoints. Each
        // page that is held back takes room in the reserve.
        let is_worth_it = scope == Scope::Content
            && self.file.pages() as usize > self.frames.capacity() / 2
            && !self.log.is_short_of_space();
        let is_held = is_worth_it && self.pending.hold(page, record, self.page_size().bytes() / 4);
        if !is_held {
            self.mark_dirty(id, page);
        }
        is_held
    }

    /// The caller holds the frame's write latch.
    #[inline]
    fn mark_dirty(&self, id: FrameId, page: PageId) {
        let frame = &self.frames[id];
        if !frame.is_dirty() {
            frame.dirty.store(true, Ordering::Release);
            self.write_back.dirty.fetch_add(1, Ordering::Relaxed);
            self.pending.remove(page);
        }
    }

    pub(crate) fn clean_batch(&self) -> Result<()> {
        self.write_next_batch(&mut self.write_back.flusher.lock())
    }

    fn dirty_at(&self, id: FrameId) -> Option<Dirty> {
        let frame = &self.frames[id];
        frame.is_dirty().then(|| Dirty { page: frame.latch.read().id, frame: id })
    }

    fn write_next_batch(&self, flusher: &mut Flusher) -> Result<()> {
        let (mut batch, used) = (Vec::new(), self.frames.used());
        for _ in 0..used {
            flusher.hand = (flusher.hand + 1) % used;
            batch.extend(self.dirty_at(FrameId(flusher.hand as u32)));
            if batch.len() == self.write_back.batch_pages {
                break;
            }
        }
        batch.sort_unstable_by_key(|dirty| dirty.page);
        self.write_batch(flusher, &batch)
    }

    /// Writes those pages of `batch`, which is sorted, that are still dirty.
    fn write_batch(&self, flusher: &mut Flusher, batch: &[Dirty]) -> Result<()> {
        let page_bytes = self.page_size().bytes();
        flusher.copies.clear();
        let (mut copied, mut logged) = (Vec::with_capacity(batch.len()), Lsn(0));
        let mut room = Ok(());
        for &dirty in batch {
            // If the log is full, the images that did fit should not be wasted.
            room = self.log.make_room(0, Urgency::Essential);
            if room.is_err() {
                break;
            }
            if let Some((lsn, imaged)) = self.copy(flusher, dirty) {
                copied.push((dirty, lsn));
                logged = logged.max(lsn).max(imaged);
            }
        }
        // Were that part of the log ever cut as a torn tail, these pages would outlive their records.
        self.log.prove(logged)?;
        if !copied.is_empty() {
            self.keep_for_readers(copied.iter().map(|(dirty, _)| dirty.page))?;
        }
        self.log.ensure_running()?;

        let mut copies = &mut flusher.copies[..];
        for run in copied.chunk_by(|(a, _), (b, _)| a.page.0 + 1 == b.page.0) {
            let bytes = copies.split_off_mut(..run.len() * page_bytes).expect("one copy a page");
            for (copy, (dirty, _)) in bytes.chunks_mut(page_bytes).zip(run) {
                PageMut(copy).seal(self.file.id(), dirty.page);
            }
            self.file.write(run[0].0.page, bytes)?;
            self.lsn_table().record(run.iter().map(|(dirty, lsn)| (dirty.page, *lsn)));
            run.iter().for_each(|(dirty, lsn)| self.mark_clean(dirty.frame, *lsn));
            self.write_back.pages_written.fetch_add(run.len() as u64, Ordering::Relaxed);
        }
        room
    }

    /// Adds a copy of the page to the batch, and returns the LSNs of its last change and its image.
    fn copy(&self, flusher: &mut Flusher, dirty: Dirty) -> Option<(Lsn, Lsn)> {
        let frame = &self.frames[dirty.frame];
        let mut slot = frame.latch.write();
        if slot.id != dirty.page || !frame.is_dirty() {
            return None;
        }
        if slot.page().imaged() <= flusher.recover_from {
            let mut record = Vec::with_capacity(slot.block.len() + 64);
            Op::image::<F>(slot.page()).encode(dirty.page, &mut record);
            slot.page_mut().set_imaged(self.log.append(&record));
            self.count_images(record.len() as u64);
        }
        flusher.copies.extend_from_slice(&slot.block);
        Some((slot.page().lsn(), slot.page().imaged()))
    }

    fn mark_clean(&self, id: FrameId, written: Lsn) {
        let frame = &self.frames[id];
        let slot = frame.latch.read();
        if slot.page().lsn() == written {
            frame.dirty.store(false, Ordering::Release);
            self.write_back.dirty.fetch_sub(1, Ordering::Relaxed);
        }
    }
}
