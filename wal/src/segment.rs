//! Segment files: their names, and how one is made.
//!
//! A segment is a header block and then a stretch of the log. Its *name* says which stretch, so
//! recycling one is a rename, and its header is never written twice.

use std::ffi::OsStr;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use buddydb_vfs::{File, OpenMode, Vfs};

use crate::codec::ensure;
use crate::preamble::{self, Magic};
use crate::record::Salt;
use crate::{BLOCK_BYTES, Cause, DatabaseId, IoContext, Lsn, Result};

const MAGIC: &Magic = b"buddylog";
const DRAFT_NAME: &str = "log.new";

/// Larger writes make Linux cache the file in large folios, which slows every small write after.
const FILL_BYTES: usize = 32 << 10;

/// Counts the times that the log has been restarted. From its first position on, a later
/// incarnation supersedes all earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Incarnation(pub u64);

impl Incarnation {
    /// The incarnation after this one.
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Where a database keeps its files.
#[derive(Clone, Debug)]
pub struct Directory {
    /// The file system.
    pub vfs: Arc<dyn Vfs>,
    /// The database's directory.
    pub path: PathBuf,
    /// The id that each of its files bears.
    pub id: DatabaseId,
}

impl Directory {
    /// Makes the creations, renames and removals so far durable.
    pub fn sync(&self) -> Result<()> {
        self.vfs.sync_dir(&self.path).doing("sync", &self.path)
    }

    /// The segments present, oldest incarnation first and then in log order.
    pub(crate) fn segment_names(&self) -> Result<Vec<Name>> {
        let files = self.vfs.list(&self.path).doing("list", &self.path)?;
        let mut names: Vec<Name> = files.iter().filter_map(|file| Name::parse(file)).collect();
        names.sort();
        Ok(names)
    }

    /// The segments that hold the log from `from` on, in order.
    pub(crate) fn chain_names(&self, from: Lsn) -> Result<Vec<Name>> {
        let mut names: Vec<Name> = Vec::new();
        for name in self.segment_names()? {
            names.retain(|earlier| earlier.start < name.start && from < name.start);
            names.push(name);
        }
        Ok(names)
    }

    /// The files that hold the log from `from` on.
    pub fn segment_paths(&self, from: Lsn) -> Result<Vec<PathBuf>> {
        Ok(self.chain_names(from)?.into_iter().map(|name| name.path(self)).collect())
    }

    pub(crate) fn remove(&self, name: Name) -> Result<()> {
        let path = name.path(self);
        self.vfs.remove(&path).doing("remove", &path)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub incarnation: Incarnation,
    pub start: Lsn,
}

impl Name {
    fn parse(file: &OsStr) -> Option<Self> {
        let (incarnation, start) = file.to_str()?.strip_prefix("log-")?.split_once('-')?;
        let number = |digits| i64::from_str_radix(digits, 16).ok().and_then(|n| n.try_into().ok());
        let name =
            Self { incarnation: Incarnation(number(incarnation)?), start: Lsn(number(start)?) };
        (*file == *name.file()).then_some(name)
    }

    fn file(self) -> String {
        format!("log-{:08x}-{:016x}", self.incarnation.0, self.start.0)
    }

    pub fn path(self, directory: &Directory) -> PathBuf {
        directory.path.join(self.file())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub name: Name,
    pub path: PathBuf,
    pub salt: Salt,
    /// The size of the file after its header block.
    pub bytes: u64,
    /// Where its part of the log ends: short of the file's end if a later incarnation took over.
    pub end: Lsn,
    /// Whether its space is only reserved, and has never been written.
    pub is_unfilled: bool,
    /// Only while it may be written, or has yet to be synced.
    file: Option<Arc<dyn File>>,
}

impl Segment {
    fn new(directory: &Directory, name: Name, bytes: u64, file: Option<Arc<dyn File>>) -> Self {
        let salt = Salt::new(directory.id, name.incarnation);
        let end = name.start.block_start() + bytes;
        Self { name, path: name.path(directory), salt, bytes, end, is_unfilled: false, file }
    }

    /// Verifies the header of a segment, and leaves it closed.
    pub fn inspect(directory: &Directory, name: Name) -> Result<Self> {
        let path = name.path(directory);
        let file = directory.vfs.open(&path, OpenMode::Read).doing("open", &path)?;
        let size = file.size().doing("measure", &path)?;
        let bytes = preamble::read(&*file, &path, MAGIC, |id, mut content| {
            preamble::ensure_same(id, directory.id)?;
            let bytes: u64 = content.get()?;
            ensure(size.checked_sub(BLOCK_BYTES) == Some(bytes), "the size is not the file's")?;
            Ok(bytes)
        })?;
        Ok(Self::new(directory, name, bytes, None))
    }

    /// Writes a whole segment, lets `fill` put records in it, syncs it and only then names it.
    /// The caller syncs the directory.
    pub fn create(
        directory: &Directory,
        name: Name,
        bytes: u64,
        fill: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Self> {
        Self::make(directory, name, bytes, false, fill)
    }

    /// As [`Segment::create`], but only reserves the space: for writes so large that a sync costs
    /// little beside them.
    pub fn create_unfilled(directory: &Directory, name: Name, bytes: u64) -> Result<Self> {
        Self::make(directory, name, bytes, true, |_| Ok(()))
    }

    fn make(
        directory: &Directory,
        name: Name,
        bytes: u64,
        is_unfilled: bool,
        fill: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Self> {
        let draft = directory.path.join(DRAFT_NAME);
        let file = directory.vfs.open(&draft, OpenMode::Create).doing("create", &draft)?;
        let segment = Self { is_unfilled, ..Self::new(directory, name, bytes, Some(file.into())) };
        let made = segment.write_blank(directory.id).and_then(|()| fill(&segment)).and_then(|()| {
            segment.sync()?;
            segment.rename_from(directory, &draft)
        });
        if made.is_err() {
            // Only to give the space back: the next attempt would overwrite the draft.
            let _ = directory.vfs.remove(&draft);
        }
        made.map(|()| segment)
    }

    fn write_blank(&self, id: DatabaseId) -> Result<()> {
        let (file, size) = (self.file()?, self.file_bytes());
        file.set_size(0).and_then(|()| file.allocate(size)).doing("extend", &self.path)?;
        if !self.is_unfilled {
            self.write_zeros(0..size)?;
        }
        let header = preamble::encode(MAGIC, id, &self.bytes.to_le_bytes());
        file.write_all_at(&header, 0).doing("write", &self.path)
    }

    /// Space that is only reserved costs a metadata update at its first sync; zeros do not.
    pub fn write_zeros(&self, offsets: Range<u64>) -> Result<()> {
        let (file, zeros) = (self.file()?, vec![0; FILL_BYTES]);
        for offset in offsets.clone().step_by(FILL_BYTES) {
            let count = (offsets.end - offset).min(FILL_BYTES as u64) as usize;
            file.write_all_at(&zeros[..count], offset).doing("write", &self.path)?;
        }
        Ok(())
    }

    /// Gives this segment a new stretch of the log. The caller syncs the directory.
    pub fn recycle(&self, directory: &Directory, name: Name) -> Result<Self> {
        let file = directory.vfs.open(&self.path, OpenMode::Write).doing("open", &self.path)?;
        let segment = Self::new(directory, name, self.bytes, Some(file.into()));
        segment.rename_from(directory, &self.path)?;
        Ok(segment)
    }

    fn rename_from(&self, directory: &Directory, from: &Path) -> Result<()> {
        directory.vfs.rename(from, &self.path).doing("rename", from)
    }

    pub fn file_bytes(&self) -> u64 {
        BLOCK_BYTES + self.bytes
    }

    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    /// The same segment, with no descriptor.
    pub fn closed(&self) -> Self {
        Self { file: None, ..self.clone() }
    }

    /// A segment is open until all of it is synced, or the log is closed.
    fn file(&self) -> Result<&dyn File> {
        self.file.as_deref().ok_or_else(|| Cause::Closed.into())
    }

    /// Its file: the one that it has open, if it has.
    pub fn for_reading(&self, vfs: &dyn Vfs) -> Result<Arc<dyn File>> {
        let open = || vfs.open(&self.path, OpenMode::Read).map(Arc::from).doing("open", &self.path);
        self.file.clone().map_or_else(open, Ok)
    }

    pub fn holds(&self, position: Lsn) -> bool {
        (self.name.start..self.end).contains(&position)
    }

    pub fn offset(&self, position: Lsn) -> u64 {
        BLOCK_BYTES + (position - self.name.start.block_start())
    }

    /// Reads from `position` as far as this segment goes, and returns how many bytes that was.
    pub fn read(&self, file: &dyn File, position: Lsn, buffer: &mut [u8]) -> Result<usize> {
        let count = (self.end - position).min(buffer.len() as u64) as usize;
        file.read_up_to(&mut buffer[..count], self.offset(position)).doing("read", &self.path)
    }

    /// Writes from `position`, no further than this segment goes, and returns how many bytes that was.
    pub fn write(&self, position: Lsn, bytes: &[u8]) -> Result<usize> {
        let most = if self.is_unfilled { bytes.len().min(FILL_BYTES) } else { bytes.len() };
        let count = (self.end - position).min(most as u64) as usize;
        self.file()?
            .write_all_at(&bytes[..count], self.offset(position))
            .doing("write", &self.path)?;
        Ok(count)
    }

    pub fn sync(&self) -> Result<()> {
        self.file()?.sync().doing("sync", &self.path)
    }
}
