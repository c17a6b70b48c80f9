//! A file of the operating system.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

// Not the seam's: a model checker cannot run real files, so it has no use for these locks.
use parking_lot::RwLock;

use super::platform;
use crate::{File, Lock};

#[derive(Debug)]
pub struct OsFile {
    file: fs::File,
    /// Where to ask how much space is free.
    dir: PathBuf,
    /// Shared by writes, and exclusive to `allocate`: its fallback writes zeros and its failure
    /// restores the size, and neither may undo a write that extends the file meanwhile.
    growth: RwLock<()>,
    locked: AtomicBool,
}

impl OsFile {
    pub fn new(file: fs::File, dir: &Path) -> Self {
        Self { file, dir: dir.to_owned(), growth: RwLock::new(()), locked: AtomicBool::new(false) }
    }

    /// Extends the file from `size` to `bytes` the slow way, which every file system has.
    fn append_zeros(&self, size: u64, bytes: u64) -> io::Result<()> {
        static ZEROS: [u8; 1 << 16] = [0; 1 << 16];
        if fs2::available_space(&self.dir).is_ok_and(|free| free < bytes - size) {
            return Err(ErrorKind::StorageFull.into());
        }
        let mut at = size;
        while at < bytes {
            let length = (bytes - at).min(ZEROS.len() as u64) as usize;
            match platform::write_at(&self.file, &ZEROS[..length], at) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => at += written as u64,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl File for OsFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        platform::read_at(&self.file, buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let _not_allocating = self.growth.read();
        platform::write_at(&self.file, bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        let _not_allocating = self.growth.read();
        self.file.set_len(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        let _no_writes = self.growth.write();
        let size = self.size()?;
        // fs2 reports `errno`, which `posix_fallocate` does not set, so its error cannot tell a
        // full disk from a file system that lacks the call. The fallback finds out.
        if bytes == 0 || fs2::FileExt::allocate(&self.file, bytes).is_ok() || bytes <= size {
            return Ok(());
        }
        // A failed attempt keeps what it took, which may be all the space that there was.
        self.file.set_len(size)?;
        self.append_zeros(size, bytes).inspect_err(|_| drop(self.file.set_len(size)))
    }

    fn sync(&self) -> io::Result<()> {
        // On Apple's systems std makes this `F_FULLFSYNC`, which also empties the drive's cache.
        self.file.sync_data()
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        let result = match lock {
            Lock::Shared => fs2::FileExt::try_lock_shared(&self.file),
            Lock::Exclusive => fs2::FileExt::try_lock_exclusive(&self.file),
        };
        match result {
            Ok(()) => {
                self.locked.store(true, Ordering::Relaxed);
                Ok(true)
            }
            Err(error) if error.raw_os_error() == fs2::lock_contended_error().raw_os_error() => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }
}

impl Drop for OsFile {
    fn drop(&mut self) {
        // Closing is not enough: Windows releases the lock some time later, and on Unix a child
        // that another thread is spawning holds it until `exec`.
        if *self.locked.get_mut() {
            let _ = fs2::FileExt::unlock(&self.file);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fallback_allocation_appends_zeros_and_refuses_what_cannot_fit() {
        let file = OsFile::new(tempfile::tempfile().unwrap(), &std::env::temp_dir());
        file.write_all_at(b"kept", 0).unwrap();
        file.append_zeros(4, 100_000).unwrap();
        let mut content = vec![1; 100_001];
        assert_eq!(file.read_up_to(&mut content, 0).unwrap(), 100_000);
        assert!(content.starts_with(b"kept") && content[4..100_000].iter().all(|&byte| byte == 0));

        let error = file.append_zeros(100_000, u64::MAX).unwrap_err();
        assert_eq!((error.kind(), file.size().unwrap()), (ErrorKind::StorageFull, 100_000));
    }
}
