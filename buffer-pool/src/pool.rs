//! Finding a page in memory, or bringing it there.

use std::fmt::Display;
use std::ops::Deref;

use buddydb_sync::{self as sync, AtomicU64, Mutex, Ordering, Process, RwLock};
use buddydb_wal::{Cause, Error, IoContext, Log, Lsn, Result};
use crossbeam_utils::CachePadded;

use crate::allocator::Allocator;
use crate::followed::Origin;
use crate::fragment::Vacancies;
use crate::frame::{Frame, FrameId, Slot};
use crate::frames::Frames;
use crate::parsed::ParsedPages;
use crate::pending::PendingPages;
use crate::pin::Permits;
use crate::prefetch::{ReadAhead, prefetch_value};
use crate::replacement::{Replacement, Victim};
use crate::table::{PageTable, Residence, Tick};
use crate::watch::Watches;
use crate::writeback::WriteBack;
use crate::{DataFile, Format, LsnRoot, LsnTable, PageGuard, PageId, PageSize};

/// The fewest frames that a pool works with, whatever its budget.
pub const MIN_FRAMES: usize = 16;

/// At the default page size, that is half a terabyte.
const MOST_FRAMES: usize = 1 << 26;

/// The cache of one data file, and the log of its changes.
pub struct Pool<F: Format> {
    pub(crate) file: DataFile,
    pub(crate) log: Log,
    pub(crate) frames: Frames<F>,
    pub(crate) table: PageTable,
    lsn_table: CachePadded<LsnTable>,
    /// A forked child must not read a file that its parent goes on writing.
    process: Process,
    pub(crate) replacement: CachePadded<Mutex<Replacement>>,
    pub(crate) pages_read: CachePadded<AtomicU64>,
    pub(crate) pending: PendingPages,
    pub(crate) parsed_pages: CachePadded<ParsedPages>,
    pub(crate) permits: CachePadded<Permits>,
    pub(crate) write_back: CachePadded<WriteBack>,
    pub(crate) allocator: CachePadded<Allocator>,
    pub(crate) vacancies: CachePadded<Vacancies>,
    pub(crate) watches: Watches,
    /// Only in a reader of files that another process may write.
    pub(crate) origin: Option<Origin>,
    /// Only when salvaging: the first sign that pages and log do not agree, which was passed over.
    inconsistency: Option<Mutex<Option<Error>>>,
}

/// What a pool holds and has done since it was opened.
#[derive(Clone, Copy, Debug)]
pub struct PoolStats {
    /// How many pages it can hold.
    pub frames: usize,
    /// How many pages have changes that the data file lacks, cached or not.
    pub dirty: usize,
    /// About how many times a page that was to be latched was in memory.
    pub hits: u64,
    /// How many it has read from the data file or the log.
    pub pages_read: u64,
    /// How many it has written to it.
    pub pages_written: u64,
}

/// Where the bytes of a page that is not in memory come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Disk,
    /// Nowhere: the caller is about to replace them all. Until it does, the page is dead.
    Blank,
}

impl<F: Format> Pool<F> {
    /// A pool of about `cache_bytes`, over a log that recovery would replay from `recover_from`.
    pub fn new(file: DataFile, log: Log, cache_bytes: usize, recover_from: Lsn) -> Result<Self> {
        let size = file.page_size();
        let parsed_bytes = cache_bytes / 8;
        let count = (cache_bytes - parsed_bytes) / (size.bytes() + size_of::<Frame<F>>());
        let count = count.clamp(MIN_FRAMES, MOST_FRAMES);
        log.fit_to(file.bytes());
        Ok(Self {
            frames: Frames::new(count, size).doing("get memory to cache", file.path())?,
            table: PageTable::default(),
            lsn_table: LsnTable::new(log.directory().clone(), size, cache_bytes / 32).into(),
            process: Process::current(),
            replacement: Mutex::default().into(),
            pages_read: AtomicU64::new(0).into(),
            pending: PendingPages::default(),
            parsed_pages: ParsedPages::new(parsed_bytes.max(MIN_FRAMES * size.bytes())).into(),
            permits: Permits::new(count).into(),
            write_back: WriteBack::new(recover_from, count, size).into(),
            allocator: Allocator::default().into(),
            vacancies: Vacancies::default().into(),
            watches: Watches::default(),
            origin: None,
            inconsistency: None,
            file,
            log,
        })
    }

    /// Gives the pool that much memory for the changes of pages that it evicts without a write.
    pub fn holding_changes(mut self, budget_bytes: usize) -> Self {
        self.pending.budget_bytes = budget_bytes;
        self
    }

    /// Makes the pool take pages that are newer than the log, or whose last LSN is not known. Its
    /// files are then fit only to be copied from.
    pub fn for_salvage(self) -> Self {
        Self { inconsistency: Some(Mutex::default()), ..self }
    }

    /// Makes the pool refuse a page that is older than `root` says. Call it before any is read.
    pub fn expect_lsns(&self, root: LsnRoot) -> Result<()> {
        self.lsn_table.load(root).or_else(|error| self.tolerate(error))
    }

    /// The LSN with which each page was last written.
    pub fn lsn_table(&self) -> &LsnTable {
        &self.lsn_table
    }

    /// Why the pages that a salvage has read may not be of one moment.
    pub fn inconsistency(&self) -> Option<Error> {
        self.inconsistency.as_ref()?.lock().clone()
    }

    /// Fails with `error`, unless salvaging.
    pub(crate) fn tolerate(&self, error: Error) -> Result<()> {
        let Some(inconsistency) = &self.inconsistency else { return Err(error) };
        inconsistency.lock().get_or_insert(error);
        Ok(())
    }

    /// The log.
    #[inline]
    pub fn log(&self) -> &Log {
        &self.log
    }

    /// The data file.
    pub fn file(&self) -> &DataFile {
        &self.file
    }

    /// The size of a page.
    #[inline]
    pub fn page_size(&self) -> PageSize {
        self.file.page_size()
    }

    /// An error for damage to `page`.
    #[cold]
    pub fn damaged(&self, page: PageId, detail: impl Display) -> Error {
        self.file.damaged(page, detail)
    }

    /// Counters, for people to read.
    pub fn stats(&self) -> PoolStats {
        PoolStats {
            frames: self.frames.capacity(),
            dirty: self.write_back.dirty() + self.pending.count(),
            hits: self.frames.iter().map(|(_, frame)| frame.hits.load(Ordering::Relaxed)).sum(),
            pages_read: self.pages_read.load(Ordering::Relaxed),
            pages_written: self.write_back.pages_written(),
        }
    }

    /// Latches a page for reading. The caller holds no other latch.
    #[inline]
    pub fn read(&self, page: PageId) -> Result<PageGuard<'_>> {
        self.fetch(page, Source::Disk, RwLock::read).map(|(_, slot)| PageGuard(slot))
    }

    /// Starts moving the front of a page into the processor's cache, if the page is in memory.
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        if let Residence::In(id) = self.table.get(page) {
            prefetch_value(self.frames.prefetched(id));
        }
    }

    /// The way to have all of a page in the processor's cache by the time that it is wanted.
    #[inline]
    pub fn read_ahead(&self, page: PageId) -> ReadAhead {
        let Residence::In(id) = self.table.get(page) else { return ReadAhead::default() };
        self.frames.read_ahead(id)
    }

    /// Finds or loads `page`, and takes its latch with `latch`.
    ///
    /// The frame may go to another page between the look-up and the latch, so we may wait for a
    /// stranger's latch. That is why a thread that holds a latch may not call this.
    #[inline]
    pub(crate) fn fetch<'p, G: Deref<Target = Slot>>(
        &'p self,
        page: PageId,
        source: Source,
        latch: impl Fn(&'p RwLock<Slot>) -> G,
    ) -> Result<(FrameId, G)> {
        if !self.process.is_current() {
            return Err(Cause::Forked.into());
        }
        let mut was_resident = true;
        loop {
            match self.table.get(page) {
                Residence::In(id) => {
                    let frame = self.frames.prefetched(id);
                    let slot = latch(&frame.latch);
                    if slot.id == page {
                        if was_resident {
                            frame.touch();
                            frame.count_hit();
                        }
                        return Ok((id, slot));
                    }
                }
                Residence::Out(left) => {
                    self.load(page, left, source)?;
                    was_resident = false;
                }
            }
        }
    }

    #[cold]
    fn load(&self, page: PageId, left: Tick, source: Source) -> Result<()> {
        if page == PageId::NONE || page.0 >= self.file.pages() {
            return Err(self.damaged(page, "it is wanted, but lies outside the file"));
        }
        let Victim { id, mut slot, now } = self.vacant_frame(left)?;
        if !self.table.claim(page, left, id) {
            return Ok(());
        }
        // Others who want the page now find this frame, and wait for its latch.
        match source {
            Source::Blank => slot.block.fill(0),
            Source::Disk => {
                self.read_into(page, &mut slot).inspect_err(|_| self.table.release(page, now))?;
            }
        }
        slot.id = page;
        Ok(())
    }

    /// Takes a frame away from whatever page it holds.
    fn vacant_frame(&self, left: Tick) -> Result<Victim<'_>> {
        loop {
            let victim = self.replacement.lock().admit(&self.frames, left);
            if let Some(mut victim) = victim {
                if victim.slot.id == PageId::NONE && self.frames.is_due_for_prefault(victim.id) {
                    self.cleaning_wanted().raise();
                }
                self.withdraw_parsed(victim.id);
                if let Some(evicted) = std::mem::take(&mut victim.slot.id).some() {
                    self.table.release(evicted, victim.now);
                }
                return Ok(victim);
            }
            // Writers leave a quarter of the frames clean, so only a tiny, busy cache gets here.
            if self.write_back.dirty() > self.frames.capacity() / 2 {
                self.clean_batch()?;
            }
            sync::yield_now();
        }
    }
}
