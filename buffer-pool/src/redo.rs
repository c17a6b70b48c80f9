//! Redo: replaying the log into the pages after a crash. No other thread uses the pool meanwhile.

use buddydb_sync::{RwLock, RwLockReadGuard};
use buddydb_wal::codec::Malformed;
use buddydb_wal::{Cause, Lsn, Reader, Result, Urgency};

use crate::entry::{self, Op, Scope};
use crate::frame::Slot;
use crate::pool::Source;
use crate::{Format, Page, PageId, Pool};

impl<F: Format> Pool<F> {
    /// Brings every page to its state at `to`, the end of the log, and shows each record to `visit`.
    ///
    /// A page that was written since `from` has an image in the log, and is rebuilt from that
    /// without being read. So a torn write does no harm, and neither does one that a failed sync
    /// left in the operating system's cache.
    pub fn recover(
        &self,
        from: Lsn,
        to: Lsn,
        mut visit: impl FnMut(Lsn, &Reader) -> Result<()>,
    ) -> Result<()> {
        // Pages are handed out lowest first, and each takes more than a byte of log to create.
        let page_limit = u64::from(self.file.pages()) + (to - from) + self.frames.capacity() as u64;
        let mut reader = self.log.read(from, to)?;
        while let Some(lsn) = reader.advance()? {
            for (page, op) in ops(&reader)?.into_iter().filter(|(_, op)| op.scope() == Scope::Whole)
            {
                if u64::from(page.0) > page_limit {
                    return Err(reader.damaged("a record creates a page far beyond the file"));
                }
                self.restore(page, op, lsn)?;
            }
        }

        let mut reader = self.log.read(from, to)?;
        while let Some(lsn) = reader.advance()? {
            self.repeat(ops(&reader)?, lsn)?;
            visit(lsn, &reader)?;
        }
        self.log.fit_to(self.file.bytes());
        self.validate_cached_pages()
    }

    fn restore(&self, page: PageId, op: Op<'_>, lsn: Lsn) -> Result<()> {
        self.limit_dirty_pages(Urgency::Normal)?;
        self.file.make_room(page)?;
        let (frame, mut slot) = self.fetch(page, Source::Blank, RwLock::write)?;
        self.mark_dirty(frame);
        op.apply::<F>(slot.page_mut()).map_err(|problem| self.damaged(page, problem))?;
        // A new page stays just short of its record, whose other entries may yet change it.
        let just_before = Lsn(lsn.0 - 1);
        let (changed, shaped) = match op {
            Op::Image { lsn, shaped, .. } => (lsn, shaped),
            _ => (just_before, just_before),
        };
        slot.page_mut().set_lsn(changed);
        slot.page_mut().set_shaped(shaped);
        slot.page_mut().set_imaged(lsn);
        self.validate(page, slot.page())
    }

    /// Applies the entries of one record to each page that has not seen it.
    fn repeat(&self, mut ops: Vec<(PageId, Op<'_>)>, lsn: Lsn) -> Result<()> {
        ops.retain(|(_, op)| !matches!(op, Op::Image { .. }));
        ops.sort_by_key(|(page, _)| *page);
        for entries in ops.chunk_by(|(a, _), (b, _)| a == b) {
            let page = entries[0].0;
            self.limit_dirty_pages(Urgency::Normal)?;
            let (frame, mut slot) = match self.fetch(page, Source::Disk, RwLock::write) {
                Ok(fetched) => fetched,
                // It stays damaged, and what it held is then known to be lost.
                Err(error)
                    if self.is_salvaging() && matches!(error.cause(), Cause::Damaged { .. }) =>
                {
                    continue;
                }
                Err(error) => {
                    self.tolerate(error)?;
                    continue;
                }
            };
            if slot.page().lsn() < lsn {
                self.mark_dirty(frame);
                for (_, op) in entries {
                    op.apply::<F>(slot.page_mut())
                        .map_err(|problem| self.damaged(page, problem))?;
                    op.scope().stamp(slot.page_mut(), lsn);
                }
            }
        }
        Ok(())
    }

    /// Shows `visit`, under the latch, each page that is in memory: after recovery, the recent ones.
    pub fn for_each_cached(&self, mut visit: impl FnMut(PageId, Page<'_>)) {
        self.cached().for_each(|slot| visit(slot.id, slot.page()));
    }

    /// Latches each page that is in memory, in turn.
    fn cached(&self) -> impl Iterator<Item = RwLockReadGuard<'_, Slot>> {
        let slots = self.frames.iter().map(|(_, frame)| frame.latch.read());
        slots.filter(|slot| slot.id != PageId::NONE)
    }

    /// A change keeps a page safe to change, but only a validated one is safe to search. One that
    /// has been written back meanwhile is clean, but still here.
    fn validate_cached_pages(&self) -> Result<()> {
        self.cached().try_for_each(|slot| self.validate(slot.id, slot.page()))
    }
}

fn ops(reader: &Reader) -> Result<Vec<(PageId, Op<'_>)>> {
    entry::ops(reader.record()).map_err(|Malformed(problem)| reader.damaged(problem))
}
