//! What differs on Linux, macOS and their kin.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

pub fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    file.write_at(bytes, offset)
}

pub fn open_dir(dir: &Path) -> io::Result<File> {
    File::open(dir)
}

/// Whether the file system has no sync for directories, as some network and FUSE ones do not.
pub fn cannot_sync_dirs(error: &io::Error) -> bool {
    // Apple's ENOTSUP differs from EOPNOTSUPP, and has no `ErrorKind`.
    const APPLE_ENOTSUP: i32 = 45;
    matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
        || (cfg!(target_vendor = "apple") && error.raw_os_error() == Some(APPLE_ENOTSUP))
}
