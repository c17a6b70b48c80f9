//! Reading the pages of a database that another process may be writing, as they were at one moment.
//!
//! A reader holds a lease on a checkpoint, so the log from there on stays. A page with a whole copy
//! in that log needs nothing else. Any other starts from the data file, which the writer overwrites.
//! So before it first does, it logs the *old copy*, where a reader that finds the page too new looks.

use std::ops::Range;
use std::sync::{Arc, Weak};

use buddydb_sync::{Mutex, RwLock};
use buddydb_wal::codec::ensure;
use buddydb_wal::{Cause, Directory, Follower, Lease, LogEnd, Lsn, Result, Urgency, Visit};
use rustc_hash::FxHashMap;

use crate::frame::Slot;
use crate::{DataFile, Format, LogIndex, LsnRoot, LsnTable, Page, PageId, Pool, entry};

/// A database's files from one checkpoint on. Pools for several moments share it.
#[derive(Debug)]
pub struct Followed {
    /// The log.
    pub log: Follower,
    file: DataFile,
    /// It may look damaged only because a later checkpoint has overwritten it.
    lsns: Result<LsnTable>,
    /// None if a lock keeps writers out instead.
    lease: Weak<Lease>,
    from: Lsn,
    index: RwLock<LogIndex>,
    old_copies: Mutex<OldCopies>,
}

#[derive(Debug, Default)]
struct OldCopies {
    /// How far the log has been searched for them, once the reader has first found its end.
    searched: Option<Lsn>,
    /// The first of each page from there on.
    records: FxHashMap<PageId, Range<Lsn>>,
}

/// Where a follower's pool gets its pages.
#[derive(Debug)]
pub(crate) struct Origin {
    pub followed: Arc<Followed>,
    /// They are as they were at this position.
    pub end: Lsn,
}

impl Followed {
    /// The checkpoint starts at `from`, and has `lsns`, whose file is in `private`.
    pub fn new(
        (log, from): (Follower, Lsn),
        file: DataFile,
        (private, lsns): (Directory, LsnRoot),
        lease: Weak<Lease>,
    ) -> Result<Self> {
        let table = LsnTable::new(private, file.page_size(), 1 << 20);
        let lsns = match table.load(lsns) {
            Err(error) if !error.is_damage() => return Err(error),
            loaded => loaded.map(|()| table),
        };
        let index = RwLock::new(LogIndex { keeps_history: true, ..LogIndex::default() });
        Ok(Self { log, file, lsns, lease, from, index, old_copies: Mutex::default() })
    }

    /// Indexes the records from `position` on, and shows them to `visit`.
    pub fn advance(&self, position: &mut Lsn, visit: &mut Visit<'_>) -> Result<LogEnd> {
        let is_first = self.old_copies.lock().searched.is_none();
        let log_end = self.log.advance(position, is_first, &mut |record, payload| {
            self.index.write().add(&record, payload).and_then(|()| visit(record, payload))
        });
        let log_end = self.or_expired(log_end)?;
        self.old_copies.lock().searched.get_or_insert(log_end.end);
        Ok(log_end)
    }

    /// Once the lease has been broken, no failure is a sign of damage.
    pub fn or_expired<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| match self.lease.upgrade().is_some_and(|lease| lease.is_broken()) {
            true => Cause::LeaseExpired.into(),
            false => error,
        })
    }

    /// The LSN that the file's copy of `page` has at least. Later checkpoints overwrite the table.
    fn written(&self, page: PageId) -> Result<Lsn> {
        let written = self.lsns.as_ref().map_err(Clone::clone).and_then(|lsns| lsns.get(page));
        written.or_else(|error| {
            match self.lease.upgrade().is_some_and(|lease| lease.is_outdated()) {
                true => Ok(Lsn(0)),
                false => Err(error),
            }
        })
    }

    /// Reads a copy of `page` that has every change before the checkpoint, and none after `end`.
    fn read_base(&self, page: PageId, end: Lsn, bytes: &mut [u8]) -> Result<()> {
        let is_old_enough = |bytes: &[u8]| {
            let is_old = Page(bytes).lsn().max(Page(bytes).imaged()) <= end;
            ensure(is_old, "it is newer than the end of the log")
                .map_err(|problem| self.file.damaged(page, problem))
        };
        match self.file.read(page, bytes).and_then(|()| is_old_enough(bytes)) {
            // It may have been overwritten, even while it was read.
            Err(error) if error.is_damage() => {
                let record = self.find_old_copy(page)?.ok_or(error)?;
                let mut reader = self.log.read(record.start, record.end);
                reader.jump_to(record.clone(), record.end)?;
                let copy = entry::old_copy_in(reader.record()).map(|(_, copy)| copy);
                let copy = copy.filter(|copy| copy.len() == bytes.len());
                bytes.copy_from_slice(
                    copy.ok_or_else(|| reader.damaged("a page has the wrong size"))?,
                );
                is_old_enough(bytes)
            }
            outcome => outcome,
        }
    }

    fn find_old_copy(&self, page: PageId) -> Result<Option<Range<Lsn>>> {
        let OldCopies { searched, records } = &mut *self.old_copies.lock();
        if let Some(position) = searched.as_mut().filter(|_| !records.contains_key(&page)) {
            self.log.advance(position, false, &mut |record, payload| {
                entry::old_copy_in(payload).map(|(page, _)| records.entry(page).or_insert(record));
                Ok(())
            })?;
        }
        Ok(records.get(&page).cloned())
    }
}

impl<F: Format> Pool<F> {
    /// Makes a new pool, whose own file and log are private, show `followed` as it was at `end`.
    pub fn following(mut self, followed: Arc<Followed>, end: Lsn) -> Result<Self> {
        let last_whole = followed.index.read().last_whole;
        self.make_room_for(last_whole, end - followed.from)?;
        self.origin = Some(Origin { followed, end });
        Ok(self)
    }

    /// The size of the files of the log that it writes, or else follows.
    pub fn log_bytes(&self) -> u64 {
        self.origin
            .as_ref()
            .map_or_else(|| self.log.disk_bytes(), |origin| origin.followed.log.disk_bytes())
    }

    pub(crate) fn read_followed(
        &self,
        origin: &Origin,
        page: PageId,
        slot: &mut Slot,
    ) -> Result<()> {
        let Origin { followed, end } = origin;
        self.file.ensure_open()?;
        let logged = followed.index.read().pages.get(&page).map(|logged| logged.replay(*end));
        let replay = logged.unwrap_or_default();
        followed.or_expired(followed.log.retrying(|| {
            if !replay.starts_whole {
                followed.read_base(page, *end, &mut slot.block)?;
                let written =
                    followed.written(page).or_else(|error| self.tolerate(error).map(|()| Lsn(0)));
                self.file.ensure_current(page, slot.page(), written?)?;
                self.validate(page, slot.page())?;
            }
            self.redo(page, slot, &replay)
        }))
    }

    /// For a writer that has logged the images of `pages`, and is about to write them. A reader that
    /// takes its lease from now on finds those images. One that cannot be served loses its lease.
    pub(crate) fn keep_for_readers(&self, pages: impl Iterator<Item = PageId>) -> Result<()> {
        let Some(leased) = self.log.leases().latest_held() else { return Ok(()) };
        self.log_old_copies(pages, leased).or_else(|_| self.log.leases().break_all())
    }

    fn log_old_copies(&self, pages: impl Iterator<Item = PageId>, leased: Lsn) -> Result<()> {
        let (mut bytes, mut record) = (vec![0; self.page_size().bytes()], Vec::new());
        for page in pages {
            match self.file.read(page, &mut bytes) {
                // A copy that was written after the latest lease's checkpoint is nobody's start.
                Ok(()) if Page(&bytes).imaged() <= leased => {}
                Err(error) if !error.is_damage() => return Err(error),
                _ => continue,
            }
            self.log.make_room(0, Urgency::Normal)?;
            record.clear();
            entry::put_old_copy(&mut record, page, &bytes);
            self.log.append(&record);
            self.count_images(record.len() as u64);
        }
        self.log.write(self.log.end())
    }
}
