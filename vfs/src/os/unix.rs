//! What differs on Linux, macOS and their kin.

use std::fs::{File, Metadata, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;

/// An open file. One descriptor serves any number of threads at once.
#[derive(Debug)]
pub struct Handle(File);

impl Handle {
    pub fn new(file: File) -> Self {
        Self(file)
    }

    pub fn file(&self) -> &File {
        &self.0
    }

    pub fn for_locking(&self) -> &File {
        &self.0
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.0.write_at(bytes, offset)
    }

    pub fn sync(&self) -> io::Result<()> {
        or_fsync(self.0.sync_data(), &self.0)
    }
}

/// On Apple's systems std syncs by `F_FULLFSYNC`, which also empties the drive's cache. Network
/// shares refuse that, and `fsync` is then the most that can be had. A failed sync is never retried.
fn or_fsync(synced: io::Result<()>, file: &File) -> io::Result<()> {
    match synced {
        Err(error) if cfg!(target_vendor = "apple") && is_unsupported(&error) => {
            Ok(rustix::fs::fsync(file)?)
        }
        synced => synced,
    }
}

/// Some network and FUSE file systems have no sync for directories, and are trusted to need none.
pub fn sync_dir(dir: &Path) -> io::Result<()> {
    let dir = File::open(dir)?;
    match or_fsync(dir.sync_all(), &dir) {
        Err(error) if is_unsupported(&error) => Ok(()),
        synced => synced,
    }
}

/// The many ways in which a file system says that it lacks a call.
fn is_unsupported(error: &io::Error) -> bool {
    let codes = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOSYS, libc::ENOTTY, libc::EINVAL];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
pub fn or_unsupported(error: io::Error) -> io::Error {
    if is_unsupported(&error) { ErrorKind::Unsupported.into() } else { error }
}

/// No program can hold a file against another.
pub fn retry_if_held<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    call()
}

/// Lets nobody else open a new file before it has its model's permissions.
pub fn keep_private(options: &mut OpenOptions) {
    options.mode(0o600);
}

/// Gives a new file the owner, the group and the permissions of `model`. Only root can give a file
/// away, and some file systems have no owners, so a refusal is no error.
pub fn imitate(file: &File, model: &Metadata) -> io::Result<()> {
    let unless_refused = |outcome: io::Result<()>| match outcome {
        Err(error) if error.kind() == ErrorKind::PermissionDenied || is_unsupported(&error) => {
            Ok(())
        }
        outcome => outcome,
    };
    let own = file.metadata()?;
    if own.gid() != model.gid() {
        unless_refused(fchown(file, None, Some(model.gid())))?;
    }
    // The copy of a write-protected database has to be written all the same.
    let mode = model.mode() & 0o777 | if own.is_dir() { 0o700 } else { 0o600 };
    unless_refused(file.set_permissions(Permissions::from_mode(mode)))?;
    if own.uid() != model.uid() {
        unless_refused(fchown(file, Some(model.uid()), None))?;
    }
    Ok(())
}

pub fn imitate_dir(dir: &Path, model: &Metadata) -> io::Result<()> {
    let mut options = OpenOptions::new();
    imitate(
        &options.read(true).custom_flags(libc::O_DIRECTORY | libc::O_NOFOLLOW).open(dir)?,
        model,
    )
}
