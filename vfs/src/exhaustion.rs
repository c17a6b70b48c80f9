//! The errors that say that the host has run out of something. They leave nothing in doubt, and the
//! same call may succeed later.

use std::io::{self, ErrorKind};

/// For this process, and for the whole system.
#[cfg(unix)]
const OUT_OF_DESCRIPTORS: &[i32] = &[libc::EMFILE, libc::ENFILE];
#[cfg(windows)]
const OUT_OF_DESCRIPTORS: &[i32] =
    &[windows_sys::Win32::Foundation::ERROR_TOO_MANY_OPEN_FILES as _];

/// Whether a call failed because the disk is full, or the user's quota is.
pub fn is_disk_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

/// Whether a call failed because no more files can be opened just now.
pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    error.raw_os_error().is_some_and(|code| OUT_OF_DESCRIPTORS.contains(&code))
}

pub(crate) fn out_of_descriptors() -> io::Error {
    io::Error::from_raw_os_error(OUT_OF_DESCRIPTORS[0])
}
