//! The operating system's files.

mod file;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;

use std::ffi::OsString;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::{File, OpenMode, Vfs};
use file::OsFile;

/// The operating system's file system, on Linux, macOS and Windows.
///
/// [`File::sync`] is `fdatasync` on Linux, `F_FULLFSYNC` on macOS and `FlushFileBuffers` on
/// Windows. Locks are advisory on Unix but mandatory on Windows, where only the handle that holds
/// an exclusive lock can use the file, and none can write under a shared one: take the lock first,
/// once, through the handle that does the I/O.
///
/// ```
/// use buddydb_vfs::{OpenMode, OsVfs, Vfs};
///
/// let dir = tempfile::tempdir()?;
/// let file = OsVfs.open(&dir.path().join("greeting"), OpenMode::Create)?;
/// file.write_all_at(b"hello", 0)?;
/// file.sync()?; // The content is durable,
/// OsVfs.sync_dir(dir.path())?; // and now the name is too.
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct OsVfs;

impl Vfs for OsVfs {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        // On Windows std shares reading, writing and deletion, so open files can be renamed and
        // removed as they can on Unix.
        let file = OpenOptions::new()
            .read(true)
            .write(mode != OpenMode::Read)
            .create(mode == OpenMode::Create)
            .truncate(false)
            .open(path)?;
        if file.metadata()?.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        Ok(Box::new(OsFile::new(file, or_current(path.parent().unwrap_or(path)))))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        let create = |dir: &Path| tempfile::tempfile_in(dir).map(|file| OsFile::new(file, dir));
        let file = create(or_current(dir))
            .or_else(|error| create(&std::env::temp_dir()).map_err(|_| error))?;
        Ok(Box::new(file))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        let dir = or_current(dir);
        fs::create_dir_all(dir)?;
        // Any ancestor may be the work of a process that died before it could sync.
        for parent in fs::canonicalize(dir)?.ancestors().skip(1) {
            match self.sync_dir(parent) {
                // A directory that is closed to us holds no entry of our making.
                Err(error) if is_closed(&error) => {}
                result => result?,
            }
        }
        Ok(())
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        let entries = fs::read_dir(or_current(dir))?.map(|entry| Ok(entry?.file_name()));
        let mut names = entries.collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        match platform::open_dir(or_current(dir))?.sync_all() {
            Err(error) if platform::cannot_sync_dirs(&error) => Ok(()),
            result => result,
        }
    }

    fn current_dir(&self) -> io::Result<Option<PathBuf>> {
        std::env::current_dir().map(Some)
    }
}

/// The parent of `x.db` is the empty path, which the operating system does not accept.
fn or_current(dir: &Path) -> &Path {
    if dir.as_os_str().is_empty() { Path::new(".") } else { dir }
}

fn is_closed(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
}
