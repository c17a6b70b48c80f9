//! The data file: an array of pages, the first of which is its preamble.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use buddydb_vfs::File;
use buddydb_vfs::seam::{AtomicBool, AtomicU32, Mutex, Ordering};
use buddydb_wal::codec::Malformed;
use buddydb_wal::preamble::{self, Magic};
use buddydb_wal::{Cause, DatabaseId, Error, IoContext, Result};

use crate::{Page, PageId, PageSize};

const MAGIC: &Magic = b"buddydat";
const MAX_GROWTH_BYTES: usize = 16 << 20;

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
        let size = preamble::read(&*file, &path, MAGIC, |found, mut content| {
            preamble::ensure_same(found, id)?;
            PageSize::new(content.get::<u32>()? as usize)
                .ok_or(Malformed("the page size is invalid"))
        })?;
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

    pub(crate) fn id(&self) -> DatabaseId {
        self.id
    }

    fn offset(&self, page: u32) -> u64 {
        u64::from(page) * self.size.bytes() as u64
    }

    /// Reads a page and verifies its checksum.
    pub(crate) fn read(&self, page: PageId, bytes: &mut [u8]) -> Result<()> {
        let read = self.file.read_up_to(bytes, self.offset(page.0)).doing("read", &self.path)?;
        if self.is_closed.load(Ordering::Acquire) {
            return Err(Cause::Closed.into());
        }
        if self.in_doubt.load(Ordering::Acquire) {
            let cause = std::io::Error::other("a sync of it has failed");
            return Err(cause).doing("read", &self.path);
        }
        if read < bytes.len() {
            return Err(self.damaged(page, "the file ends before it"));
        }
        Page(bytes).verify(self.id, page).map_err(|problem| self.damaged(page, problem))
    }

    /// Writes one or more sealed pages, from `first` on.
    pub(crate) fn write(&self, first: PageId, bytes: &[u8]) -> Result<()> {
        self.file.write_all_at(bytes, self.offset(first.0)).doing("write", &self.path)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let synced = self.file.sync().doing("sync", &self.path);
        synced.inspect_err(|_| self.in_doubt.store(true, Ordering::Release))
    }

    /// Makes every later read fail.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
    }

    /// Reserves disk space for `page`, so that its write-back cannot find the disk full.
    pub(crate) fn make_room(&self, page: PageId) -> Result<()> {
        if page.0 < self.pages() {
            return Ok(());
        }
        let _resizing = self.resizing.lock();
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
