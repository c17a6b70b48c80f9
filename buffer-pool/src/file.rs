//! The data file: an array of pages, the first of which is its preamble.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use buddydb_sync::{AtomicBool, AtomicU32, Mutex, Ordering};
use buddydb_vfs::File;
use buddydb_wal::codec::Malformed;
use buddydb_wal::preamble::{self, Magic};
use buddydb_wal::{Cause, DatabaseId, Error, IoContext, Lsn, Result};

use crate::entry::Scope;
use crate::page::PageMut;
use crate::{LsnTable, Page, PageId, PageSize};

const MAGIC: &Magic = b"buddydat";
const MAX_GROWTH_BYTES: usize = 16 << 20;
const BATCH_BYTES: usize = 1 << 20;

/// The open data file.
#[derive(Debug)]
pub struct DataFile {
    file: Box<dyn File>,
    path: PathBuf,
    id: DatabaseId,
    size: PageSize,
    pages: AtomicU32,
    resizing: Mutex<()>,
    /// After a failed sync the file may hand back old pages, with good checksums.
    in_doubt: AtomicBool,
    /// After a close, another process may be writing it.
    is_closed: AtomicBool,
}

impl DataFile {
    /// Makes `file` the data file of a new database. It is durable after the first checkpoint.
    pub fn create(
        file: Box<dyn File>,
        path: PathBuf,
        id: DatabaseId,
        size: PageSize,
    ) -> Result<Self> {
        let mut first_page = preamble::encode(MAGIC, id, &(size.bytes() as u32).to_le_bytes());
        first_page.resize(size.bytes(), 0);
        file.set_size(0).and_then(|()| file.write_all_at(&first_page, 0)).doing("write", &path)?;
        Self::open(file, path, id)
    }

    /// Opens the data file of the database `id`.
    pub fn open(file: Box<dyn File>, path: PathBuf, id: DatabaseId) -> Result<Self> {
        let (id, size) = read_preamble(&*file, &path, Some(id))?;
        Self::new(file, path, id, size)
    }

    /// Opens a data file of which either the id or the preamble may be lost.
    pub fn open_damaged(
        file: Box<dyn File>,
        path: PathBuf,
        id: Option<DatabaseId>,
    ) -> Result<Self> {
        let (id, size) = read_preamble(&*file, &path, None).or_else(|error| {
            let id = id.filter(|_| !matches!(error.cause(), Cause::NewerFormat { .. }));
            id.and_then(|id| Some((id, infer_page_size(&*file, id)?))).ok_or(error)
        })?;
        Self::new(file, path, id, size)
    }

    fn new(file: Box<dyn File>, path: PathBuf, id: DatabaseId, size: PageSize) -> Result<Self> {
        let pages = file.size().doing("measure", &path)? / size.bytes() as u64;
        let pages = AtomicU32::new(pages.try_into().unwrap_or(u32::MAX));
        Ok(Self {
            file,
            path,
            id,
            size,
            pages,
            resizing: Mutex::new(()),
            in_doubt: AtomicBool::new(false),
            is_closed: AtomicBool::new(false),
        })
    }

    /// The size of its pages.
    #[inline]
    pub fn page_size(&self) -> PageSize {
        self.size
    }

    /// How many pages long it is.
    pub fn pages(&self) -> u32 {
        self.pages.load(Ordering::Acquire)
    }

    /// Its size.
    pub fn bytes(&self) -> u64 {
        self.offset(self.pages())
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// An error for damage to `page`.
    #[cold]
    pub fn damaged(&self, page: PageId, detail: impl Display) -> Error {
        Cause::Damaged { file: self.path.clone(), page: Some(page.0), detail: detail.to_string() }
            .into()
    }

    /// The id of its database.
    pub fn id(&self) -> DatabaseId {
        self.id
    }

    pub(crate) fn ensure_open(&self) -> Result<()> {
        if self.is_closed.load(Ordering::Acquire) { Err(Cause::Closed.into()) } else { Ok(()) }
    }

    fn offset(&self, page: u32) -> u64 {
        u64::from(page) * self.size.bytes() as u64
    }

    /// Reads a page and verifies its checksum.
    pub(crate) fn read(&self, page: PageId, bytes: &mut [u8]) -> Result<()> {
        let read = self.file.read_up_to(bytes, self.offset(page.0)).doing("read", &self.path)?;
        self.ensure_open()?;
        if self.in_doubt.load(Ordering::Acquire) {
            let cause = std::io::Error::other("a sync of it has failed");
            return Err(cause).doing("read", &self.path);
        }
        if read < bytes.len() {
            return Err(self.damaged(page, "the file ends before it"));
        }
        Page(bytes).verify(self.id, page).map_err(|problem| self.damaged(page, problem))
    }

    /// Fails if `found` is older than the copy that was last `written`.
    pub(crate) fn ensure_current(&self, page: PageId, found: Page<'_>, written: Lsn) -> Result<()> {
        let (Lsn(found), Lsn(written)) = (found.lsn(), written);
        if found >= written {
            return Ok(());
        }
        let problem = "it is an older copy, so the disk has lost a write";
        Err(self.damaged(page, format_args!("{problem}: its LSN is {found}, not {written}")))
    }

    /// Writes one or more sealed pages, from `first` on.
    pub(crate) fn write(&self, first: PageId, bytes: &[u8]) -> Result<()> {
        self.file.write_all_at(bytes, self.offset(first.0)).doing("write", &self.path)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let synced = self.file.sync().doing("sync", &self.path);
        synced.inspect_err(|_| self.in_doubt.store(true, Ordering::Release))
    }

    /// Sets every page's LSNs to 0, durably, in a file that no pool is using and that has all its
    /// changes. The file then suits any log of its database that has nothing to replay.
    /// `written` is the table of the pool that wrote it.
    pub fn forget_log(&self, written: &LsnTable) -> Result<()> {
        let (page_bytes, mut bytes) = (self.size.bytes(), vec![0; BATCH_BYTES]);
        for first in (1..self.pages()).step_by(BATCH_BYTES / page_bytes) {
            let read =
                self.file.read_up_to(&mut bytes, self.offset(first)).doing("read", &self.path)?;
            for (page, id) in bytes[..read].chunks_exact_mut(page_bytes).zip((first..).map(PageId))
            {
                self.ensure_current(id, Page(page), written.get(id)?)?;
                // A free page need never have been written.
                if page.iter().any(|byte| *byte != 0) {
                    Page(page).verify(self.id, id).map_err(|problem| self.damaged(id, problem))?;
                    Scope::Whole.stamp(PageMut(page), Lsn(0));
                    PageMut(page).seal(self.id, id);
                }
            }
            self.write(PageId(first), &bytes[..read])?;
        }
        self.sync()
    }

    /// Waits for a change of size that is under way, and makes every later one, or read, fail.
    pub(crate) fn close(&self) {
        let _none_under_way = self.resizing.lock();
        self.is_closed.store(true, Ordering::Release);
    }

    /// Reserves disk space for `page`, so that its write-back cannot find the disk full.
    pub(crate) fn make_room(&self, page: PageId) -> Result<()> {
        if page.0 < self.pages() {
            return Ok(());
        }
        let _resizing = self.resizing.lock();
        self.ensure_open()?;
        let needed = page.0.saturating_add(1).max(self.pages());
        let ahead = (needed / 8).clamp(4, (MAX_GROWTH_BYTES / self.size.bytes()) as u32);
        let extend = |pages| self.file.allocate(self.offset(pages)).map(|()| pages);
        let pages = extend(needed.saturating_add(ahead)).or_else(|_| extend(needed));
        self.pages.store(pages.doing("extend", &self.path)?, Ordering::Release);
        Ok(())
    }

    pub(crate) fn truncate(&self, pages: u32) -> Result<()> {
        let _resizing = self.resizing.lock();
        if pages < self.pages() {
            self.file.set_size(self.offset(pages)).doing("truncate", &self.path)?;
            self.pages.store(pages, Ordering::Release);
        }
        Ok(())
    }
}

fn read_preamble(
    file: &dyn File,
    path: &Path,
    id: Option<DatabaseId>,
) -> Result<(DatabaseId, PageSize)> {
    preamble::read(file, path, MAGIC, |found, mut content| {
        preamble::ensure_same(found, id.unwrap_or(found))?;
        let size = PageSize::new(content.get::<u32>()? as usize);
        Ok((found, size.ok_or(Malformed("the page size is invalid"))?))
    })
}

/// The page size at which one of some pages, spread over the file, passes its checksum.
fn infer_page_size(file: &dyn File, id: DatabaseId) -> Option<PageSize> {
    let pages = (1..8).chain((3..u32::BITS).map(|power| 1 << power)).map(PageId);
    let sizes = || (0..usize::BITS).filter_map(|power| PageSize::new(1 << power));
    let passes = |page: PageId, size: PageSize| {
        let mut bytes = vec![0; size.bytes()];
        file.read_up_to(&mut bytes, u64::from(page.0) * size.bytes() as u64).is_ok()
            && Page(&bytes).verify(id, page).is_ok()
    };
    pages.into_iter().find_map(|page| sizes().find(|size| passes(page, *size)))
}
