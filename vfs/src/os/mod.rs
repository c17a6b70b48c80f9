//! The operating system's files.

mod allocate;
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
/// [`File::sync`] is `fdatasync` on Linux, `F_FULLFSYNC` on macOS (or `fsync` where the file system
/// lacks that) and `FlushFileBuffers` on Windows. On Windows a call waits up to two seconds for a
/// file that another program, such as a virus scanner, is holding.
///
/// Locks are advisory on Unix but mandatory on Windows, where only the handle that holds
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
        let mut options = OpenOptions::new();
        options.read(true).write(mode != OpenMode::Read).create(mode == OpenMode::Create);
        let file = platform::retry_if_held(|| options.truncate(false).open(path))?;
        if file.metadata()?.is_dir() {
            return Err(ErrorKind::IsADirectory.into());
        }
        Ok(Box::new(OsFile::new(file, dir_of(path))))
    }

    fn create_like(&self, path: &Path, model: &Path) -> io::Result<Box<dyn File>> {
        let model = metadata_if_any(model)?;
        // Never an existing file: root must not give away whatever a planted link leads to.
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true);
        if model.is_some() {
            platform::keep_private(&mut options);
        }
        let file = platform::retry_if_held(|| options.open(path))?;
        model.map_or(Ok(()), |model| platform::imitate(&file, &model))?;
        Ok(Box::new(OsFile::new(file, dir_of(path))))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        create_temporary(dir, None)
    }

    fn temporary_like(&self, dir: &Path, model: &Path) -> io::Result<Box<dyn File>> {
        create_temporary(dir, metadata_if_any(model)?.as_ref())
    }

    fn create_dir_like(&self, dir: &Path, model: &Path) -> io::Result<()> {
        if let Some(model) = metadata_if_any(or_current(model))?
            && !or_current(dir).try_exists()?
        {
            fs::create_dir_all(dir)?;
            platform::imitate_dir(dir, &model)?;
        }
        self.create_dir(dir)
    }

    fn link_target(&self, path: &Path) -> io::Result<Option<PathBuf>> {
        path.is_symlink().then(|| fs::canonicalize(path)).transpose()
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
        // Systems differ in what they call this.
        let or_not_a_directory =
            |error| if dir.is_file() { io::ErrorKind::NotADirectory.into() } else { error };
        let entries = fs::read_dir(or_current(dir))
            .map_err(or_not_a_directory)?
            .map(|entry| Ok(entry?.file_name()));
        let mut names = entries.collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        platform::retry_if_held(|| fs::rename(from, to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        platform::retry_if_held(|| fs::remove_file(path))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        platform::sync_dir(or_current(dir))
    }

    fn current_dir(&self) -> io::Result<Option<PathBuf>> {
        std::env::current_dir().map(Some)
    }
}

fn create_temporary(dir: &Path, model: Option<&fs::Metadata>) -> io::Result<Box<dyn File>> {
    let create = |dir: &Path| {
        let file = tempfile::tempfile_in(dir)?;
        model.map_or(Ok(()), |model| platform::imitate(&file, model))?;
        Ok::<_, io::Error>(OsFile::new(file, dir))
    };
    let file = create(or_current(dir))
        .or_else(|error| create(&std::env::temp_dir()).map_err(|_| error))?;
    Ok(Box::new(file))
}

fn metadata_if_any(path: &Path) -> io::Result<Option<fs::Metadata>> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        metadata => metadata.map(Some),
    }
}

fn dir_of(file: &Path) -> &Path {
    or_current(file.parent().unwrap_or(file))
}

/// The parent of `x.db` is the empty path, which the operating system does not accept.
fn or_current(dir: &Path) -> &Path {
    if dir.as_os_str().is_empty() { Path::new(".") } else { dir }
}

fn is_closed(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
}
