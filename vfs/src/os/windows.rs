//! What differs on Windows.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_INVALID_FUNCTION, ERROR_INVALID_PARAMETER, ERROR_LOCK_VIOLATION,
    ERROR_NOT_SUPPORTED, ERROR_SHARING_VIOLATION, GENERIC_READ, GENERIC_WRITE,
    INVALID_HANDLE_VALUE, WIN32_ERROR,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_SHARE_DELETE, FILE_SHARE_READ, FILE_SHARE_WRITE, ReOpenFile,
};

/// How many calls on one file can be under way at once.
const MOST_HANDLES: usize = 8;

/// How long a file that another program holds is waited for.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// An open file. Windows does one call at a time on a handle, so a read would wait for another
/// thread's sync. A call that finds the first handle busy uses another, which is opened on demand.
#[derive(Debug)]
pub struct Handle {
    first: File,
    /// `None` if it could not be opened.
    others: [OnceLock<Option<File>>; MOST_HANDLES - 1],
    busy: [Mutex<()>; MOST_HANDLES],
    /// A lock shuts out every other handle, ours too.
    is_locked: AtomicBool,
}

impl Handle {
    pub fn new(first: File) -> Self {
        let (others, busy, is_locked) = Default::default();
        Self { first, others, busy, is_locked }
    }

    pub fn file(&self) -> &File {
        &self.first
    }

    pub fn for_locking(&self) -> &File {
        self.is_locked.store(true, Ordering::Relaxed);
        &self.first
    }

    // Both calls move the handle's cursor, on which nothing depends.

    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.on_idle_handle(|file| file.seek_read(buffer, offset))
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.on_idle_handle(|file| file.seek_write(bytes, offset))
    }

    /// It flushes the file, whichever handle wrote to it.
    pub fn sync(&self) -> io::Result<()> {
        self.on_idle_handle(File::sync_data)
    }

    fn on_idle_handle<T>(&self, call: impl FnOnce(&File) -> T) -> T {
        let usable = if self.is_locked.load(Ordering::Relaxed) { 1 } else { MOST_HANDLES };
        let idle = (0..usable).find_map(|index| Some((index, self.busy[index].try_lock()?)));
        let other = idle.as_ref().and_then(|(index, _)| {
            self.others[index.checked_sub(1)?].get_or_init(|| self.reopen()).as_ref()
        });
        call(other.unwrap_or(&self.first))
    }

    /// Another handle to the same file, whatever it is called by now, with the first one's rights.
    #[allow(unsafe_code)]
    fn reopen(&self) -> Option<File> {
        let may_write = self.first.seek_write(&[], 0).is_ok();
        let access = GENERIC_READ | if may_write { GENERIC_WRITE } else { 0 };
        let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
        // SAFETY: `first` is open for as long as `self` lives.
        let handle = unsafe { ReOpenFile(self.first.as_raw_handle(), access, sharing, 0) };
        // SAFETY: the handle is new and valid, and nothing else owns it.
        (handle != INVALID_HANDLE_VALUE).then(|| unsafe { File::from_raw_handle(handle) })
    }
}

fn is_among(error: &io::Error, codes: &[WIN32_ERROR]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&code.cast_unsigned()))
}

/// A directory opens only with backup semantics, and flushes only with write access. Network shares
/// have no such flush, and are trusted to need none.
pub fn sync_dir(dir: &Path) -> io::Result<()> {
    const UNSUPPORTED: &[WIN32_ERROR] =
        &[ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED, ERROR_INVALID_PARAMETER];
    let mut options = OpenOptions::new();
    options.write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
    match retry_if_held(|| options.open(dir))?.sync_all() {
        Err(error) if is_among(&error, UNSUPPORTED) => Ok(()),
        synced => synced,
    }
}

/// Virus scanners and indexers open a file that has just been written, and share it with nobody.
pub fn retry_if_held<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    const HELD: &[WIN32_ERROR] =
        &[ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION, ERROR_ACCESS_DENIED];
    let start = Instant::now();
    loop {
        match call() {
            Err(error) if is_among(&error, HELD) && start.elapsed() < LONGEST_WAIT => {
                std::thread::sleep(Duration::from_millis(1) + start.elapsed() / 4);
            }
            outcome => return outcome,
        }
    }
}

// A new file inherits who may use it from its directory.

pub fn keep_private(_options: &mut OpenOptions) {}

pub fn imitate(_file: &File, _model: &Metadata) -> io::Result<()> {
    Ok(())
}

pub fn imitate_dir(_dir: &Path, _model: &Metadata) -> io::Result<()> {
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{OsVfs, Vfs};

    #[test]
    fn a_call_waits_for_a_file_that_a_scanner_holds() {
        let dir = tempfile::tempdir().unwrap();
        let (draft, name) = (dir.path().join("draft"), dir.path().join("name"));
        let scanner = OpenOptions::new().write(true).create_new(true).share_mode(0).open(&draft);
        let mut scanner = Some(scanner.unwrap());
        let mut attempts = 0;
        retry_if_held(|| {
            attempts += 1;
            std::fs::rename(&draft, &name).inspect_err(|_| scanner = None)
        })
        .unwrap();
        assert_eq!((attempts, OsVfs.list(dir.path()).unwrap()), (2, vec!["name".into()]));
    }

    #[test]
    fn a_call_takes_another_handle_while_the_first_is_busy() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let handle = Handle::new(file.reopen().unwrap());
        handle.on_idle_handle(|first| {
            assert!(handle.on_idle_handle(|second| !std::ptr::eq(first, second)));
            handle.write_at(b"both", 0).and_then(|_| handle.sync()).unwrap();
        });
        let mut text = [0; 4];
        assert_eq!((handle.read_at(&mut text, 0).unwrap(), &text), (4, b"both"));
    }
}
