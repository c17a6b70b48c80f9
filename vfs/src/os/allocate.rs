//! Reserving disk space, which each system does in its own way.
//!
//! `allocate(file, missing, size)` reserves the bytes `missing` of a file that is `size` long, and
//! extends it to their end. It fails as `Unsupported` where the file system has no call for that.

use std::fs::File;
use std::io;
use std::ops::Range;

/// The system call itself: where that is unsupported, the C library's version touches every block.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub fn allocate(file: &File, missing: Range<u64>, _size: u64) -> io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};

    let length = missing.end - missing.start;
    rustix::io::retry_on_intr(|| fallocate(file, FallocateFlags::empty(), missing.start, length))
        .map_err(|errno| super::platform::or_unsupported(errno.into()))
}

/// `F_PREALLOCATE` adds to the file's end, so it takes the increase and cannot fill a hole.
#[cfg(target_vendor = "apple")]
#[allow(unsafe_code)]
pub fn allocate(file: &File, missing: Range<u64>, size: u64) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    if missing.end <= size {
        return Ok(());
    }
    let mut request = libc::fstore_t {
        fst_flags: libc::F_ALLOCATEALL,
        fst_posmode: libc::F_PEOFPOSMODE,
        fst_offset: 0,
        fst_length: (missing.end - size).try_into().or(Err(io::ErrorKind::FileTooLarge))?,
        fst_bytesalloc: 0,
    };
    // SAFETY: the descriptor is open, and `request` is the structure that this command takes.
    if unsafe { libc::fcntl(file.as_raw_fd(), libc::F_PREALLOCATE, &raw mut request) } == -1 {
        return Err(super::platform::or_unsupported(io::Error::last_os_error()));
    }
    file.set_len(missing.end)
}

/// A file has no holes unless it asks for them, so extending it takes the space.
#[cfg(windows)]
pub fn allocate(file: &File, missing: Range<u64>, size: u64) -> io::Result<()> {
    if missing.end > size { file.set_len(missing.end) } else { Ok(()) }
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple", windows)))]
pub fn allocate(_file: &File, _missing: Range<u64>, _size: u64) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
