//! The two traits that a file system implements.

use std::ffi::OsString;
use std::fmt::Debug;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// How [`Vfs::open`] opens a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    /// An existing file, for reading.
    Read,
    /// An existing file, for reading and writing.
    Write,
    /// As `Write`, but a missing file is created empty. An existing one keeps its content.
    Create,
}

/// The two ways to hold a file's lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// Held together with any number of other shared locks.
    Shared,
    /// Held alone.
    Exclusive,
}

/// A file system.
///
/// Creating, renaming and removing a file are each atomic, but may be lost in a power failure
/// until [`Vfs::sync_dir`] has returned for the file's directory.
///
/// The methods that have a default are for file systems with a current directory, owners or links.
/// A wrapper round such a file system should pass them on.
pub trait Vfs: Debug + Send + Sync {
    /// Opens the file at `path`.
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>>;

    /// Creates a file with no name, which vanishes when it is dropped or the process dies.
    /// It takes its space from the device that holds `dir` if it can.
    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>>;

    /// Creates `dir` and its missing parents, durably. It is no error if `dir` exists.
    fn create_dir(&self, dir: &Path) -> io::Result<()>;

    /// The names of the files and directories in `dir`, sorted.
    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>>;

    /// Renames a file within its directory, replacing any file at `to`, which the engine has closed.
    /// Open handles stay valid.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Removes a file. Open handles stay valid.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Makes the creations, renames and removals in `dir` durable.
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;

    /// Where relative paths start just now, if that can change; by default it cannot. A database
    /// that is opened by one goes on starting there.
    fn current_dir(&self) -> io::Result<Option<PathBuf>> {
        Ok(None)
    }

    /// Creates a file with the owner and the permissions of the file `model`, as far as this process
    /// may give them, or with the usual ones if there is no such file.
    ///
    /// If `path` exists, it either fails with [`ErrorKind::AlreadyExists`] or, as by default, opens
    /// that file and leaves its owner alone.
    fn create_like(&self, path: &Path, model: &Path) -> io::Result<Box<dyn File>> {
        let _ = model;
        self.open(path, OpenMode::Create)
    }

    /// As [`Vfs::temporary`], with the owner and the permissions of the file `model`.
    fn temporary_like(&self, dir: &Path, model: &Path) -> io::Result<Box<dyn File>> {
        let _ = model;
        self.temporary(dir)
    }

    /// As [`Vfs::create_dir`]. If `dir` is new, it takes the owner and the permissions of the
    /// directory `model`.
    fn create_dir_like(&self, dir: &Path, model: &Path) -> io::Result<()> {
        let _ = model;
        self.create_dir(dir)
    }

    /// The file that `path` leads to in the end, if it is a symbolic link. By default nothing is.
    fn link_target(&self, path: &Path) -> io::Result<Option<PathBuf>> {
        let _ = path;
        Ok(None)
    }
}

/// An open file, which many threads use at once.
///
/// Writes and changes of size may be lost, reordered or torn in a power failure until
/// [`File::sync`] has returned.
pub trait File: Debug + Send + Sync {
    /// Reads at `offset` and returns how many bytes it read: perhaps fewer than asked for, but 0
    /// only at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Writes at `offset` and returns how many bytes it wrote, perhaps fewer than given. A gap
    /// between the end of the file and `offset` reads as zeros.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize>;

    /// The file's length in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Cuts the file, or extends it with zeros.
    fn set_size(&self, bytes: u64) -> io::Result<()>;

    /// Extends the file to at least `bytes` and reserves the space, so that writes within it do
    /// not find the disk full.
    fn allocate(&self, bytes: u64) -> io::Result<()>;

    /// Makes the file's content and size durable. After a failure, what was written since the
    /// last good sync may never reach the disk, even if a later sync succeeds.
    fn sync(&self) -> io::Result<()>;

    /// Locks the file until this handle is dropped. Returns `false` at once if another handle, in
    /// this process or another, holds a lock that excludes it.
    fn try_lock(&self, lock: Lock) -> io::Result<bool>;

    /// Reads until `buffer` is full or the file ends, and returns how many bytes it read.
    fn read_up_to(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut done = 0;
        while done < buffer.len() {
            match self.read_at(&mut buffer[done..], offset + done as u64) {
                Ok(0) => break,
                Ok(read) => done += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(done)
    }

    /// Writes all of `bytes`.
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match self.write_at(&bytes[done..], offset + done as u64) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => done += written,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
