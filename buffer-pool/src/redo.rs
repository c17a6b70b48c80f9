//! Reading a page, and redoing on it the changes that the data file lacks.
//!
//! Redo of one page never reads another. So recovery need only index the log, and each page is
//! brought up to date when it is first wanted, or else by the next checkpoint.

use std::ops::Range;

use buddydb_sync::Ordering;
use buddydb_wal::codec::{Decoded, Malformed, ensure};
use buddydb_wal::{Error, Lsn, Reader, Result};

use crate::entry::{self, Op, Scope};
use crate::frame::Slot;
use crate::log_index::Replay;
use crate::page::Kind;
use crate::pending::Pending;
use crate::{Format, LogIndex, Page, PageId, Pool, fragment};

/// Records that lie this close together are read by one call.
const NEAR_BYTES: u64 = 4096;

impl<F: Format> Pool<F> {
    /// Makes every page read as it was at the end of the log, of which `index` has the last
    /// `log_bytes`. Call it before any page is read.
    pub fn recover(&self, index: LogIndex, log_bytes: u64) -> Result<()> {
        self.make_room_for(index.last_whole, log_bytes)?;
        self.count_images(index.image_bytes);
        self.pending.adopt(index);
        Ok(())
    }

    /// A crash may have left the file too short for the `last` page that `log_bytes` of log create.
    pub(crate) fn make_room_for(&self, last: PageId, log_bytes: u64) -> Result<()> {
        // Pages are handed out lowest first, and each takes more than a byte of log to create.
        let page_limit = u64::from(self.file.pages()) + log_bytes + self.frames.capacity() as u64;
        if u64::from(last.0) > page_limit {
            let problem = "a record of the log creates a page far beyond the file";
            return Err(Error::damaged(&self.log.directory().path, problem));
        }
        self.file.make_room(last).map(|()| self.log.fit_to(self.file.bytes()))
    }

    /// Reads the records in `stretch`, of the log that the pool has recovered from or follows.
    pub fn read_log(&self, stretch: Range<Lsn>) -> Result<Reader> {
        match &self.origin {
            Some(origin) => Ok(origin.followed.log.read(stretch.start, stretch.end)),
            None => self.log.read(stretch.start, stretch.end),
        }
    }

    /// How many pages still need the log that recovery found.
    pub fn pages_to_redo(&self) -> usize {
        self.pending.count_logged()
    }

    /// Fills a frame with `page` as it is now.
    pub(crate) fn read_into(&self, page: PageId, slot: &mut Slot) -> Result<()> {
        self.pages_read.fetch_add(1, Ordering::Relaxed);
        // A follower's own file has only the pages that it has changed in private.
        if let Some(origin) = &self.origin
            && self.lsn_table().get(page)? == Lsn(0)
        {
            return self.read_followed(origin, page, slot);
        }
        if let Some(logged) = self.pending.logged(page) {
            let replay = logged.replay(self.log.end());
            if !replay.starts_whole {
                self.read_from_file(page, slot)?;
            }
            return self.redo(page, slot, &replay);
        }
        self.read_from_file(page, slot)?;
        let redone = self.pending.visit(page, |pending| {
            let Pending::Held { entries, lsn } = pending else { return Ok(()) };
            slot.page_mut().set_lsn(*lsn);
            entry::ops(entries).try_for_each(|op| op?.1.apply::<F>(slot.page_mut()))
        });
        redone.unwrap_or(Ok(())).map_err(|problem| self.damaged(page, problem))
    }

    fn read_from_file(&self, page: PageId, slot: &mut Slot) -> Result<()> {
        self.file.read(page, &mut slot.block)?;
        let written =
            self.lsn_table().get(page).or_else(|error| self.tolerate(error).map(|()| Lsn(0)));
        self.file.ensure_current(page, slot.page(), written?)?;
        self.validate(page, slot.page())
    }

    /// Redoes the records that `slot` lacks. It holds a valid copy of `page`, unless they start whole.
    ///
    /// A page that was written since the last checkpoint has an image in the log, and is rebuilt
    /// from that without being read. So a torn write does no harm, and neither does one that a
    /// failed sync left in the operating system's cache.
    pub(crate) fn redo(&self, page: PageId, slot: &mut Slot, replay: &Replay) -> Result<()> {
        let mut is_blank = replay.starts_whole;
        if is_blank {
            slot.block.fill(0);
        }
        let seen = replay.records.partition_point(|record| record.end <= slot.page().lsn());
        let records = &replay.records[seen..];
        let Some((first, last)) = records.first().zip(records.last()) else { return Ok(()) };
        let mut reader = self.read_log(first.start..last.end)?;
        for near in records.chunk_by(|a, b| b.start - a.end < NEAR_BYTES) {
            for record in near {
                reader.jump_to(record.clone(), near[near.len() - 1].end)?;
                self.repeat(page, slot, &reader, record.end, &mut is_blank)?;
            }
        }
        // A change keeps a page safe to change, but only a validated one is safe to search.
        self.validate(page, slot.page())
    }

    /// Applies the entries for `page` of the reader's record, from a whole copy on if it `is_blank`.
    fn repeat(
        &self,
        page: PageId,
        slot: &mut Slot,
        reader: &Reader,
        lsn: Lsn,
        is_blank: &mut bool,
    ) -> Result<()> {
        for op in entry::ops(reader.record()) {
            let (target, op) = op.map_err(|Malformed(problem)| reader.damaged(problem))?;
            if target != page || *is_blank && op.scope() != Scope::Whole {
                continue;
            }
            op.apply::<F>(slot.page_mut()).map_err(|problem| self.damaged(page, problem))?;
            op.scope().stamp(slot.page_mut(), lsn);
            if let Op::Image { lsn, shaped, .. } = op {
                slot.page_mut().set_lsn(lsn);
                slot.page_mut().set_shaped(shaped);
            }
            if op.scope() == Scope::Whole {
                *is_blank = false;
                self.validate(page, slot.page())?;
            }
        }
        Ok(())
    }

    pub(crate) fn validate(&self, id: PageId, page: Page<'_>) -> Result<()> {
        if page.lsn().max(page.imaged()) > self.log.end() {
            self.tolerate(self.damaged(id, "it is newer than the end of the log"))?;
        }
        validate_content::<F>(page).map_err(|problem| self.damaged(id, problem))
    }
}

fn validate_content<F: Format>(page: Page<'_>) -> Decoded<()> {
    ensure(page.shaped() <= page.lsn(), "it was reshaped after its last change")?;
    match page.kind()? {
        Kind::Content => F::validate(page.body()),
        Kind::Cut => fragment::validate(page.body()),
        Kind::Dead | Kind::Map => Ok(()),
    }
}
