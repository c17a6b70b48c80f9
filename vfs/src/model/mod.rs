//! The parts of a file system, for those that this crate keeps in memory.

pub mod blocks;
pub mod locks;
pub mod names;

use std::io::{self, ErrorKind};

use crate::OpenMode;

/// Refuses a change through a handle that was opened for reading.
pub fn check_writable(mode: OpenMode) -> io::Result<()> {
    if mode == OpenMode::Read {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "the file is open for reading"));
    }
    Ok(())
}

/// Where `length` bytes at `offset` end, if a file can be that long.
pub fn checked_end(offset: u64, length: usize) -> io::Result<u64> {
    let end = offset.checked_add(length as u64).filter(|&end| i64::try_from(end).is_ok());
    end.ok_or_else(|| ErrorKind::FileTooLarge.into())
}
