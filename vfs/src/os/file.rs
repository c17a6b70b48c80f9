//! A file of the operating system.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

// Not `buddydb_sync`'s: a model checker cannot run real files, so it has no use for these locks.
use parking_lot::RwLock;

use super::allocate::allocate;
use super::platform::Handle;
use crate::{File, Lock};

#[derive(Debug)]
pub struct OsFile {
    handle: Handle,
    /// Where to ask how much space is free.
    dir: PathBuf,
    /// Shared by writes, and exclusive to `allocate`: its fallback writes zeros and its failure
    /// restores the size, and neither may undo a write that extends the file meanwhile.
    growth: RwLock<()>,
    /// The file is known to have no hole before this, so growing it costs only the increase.
    allocated_bytes: AtomicU64,
    /// The process that took the lock.
    locked_by: OnceLock<u32>,
}

impl OsFile {
    pub fn new(file: fs::File, dir: &Path) -> Self {
        Self {
            handle: Handle::new(file),
            dir: dir.to_owned(),
            growth: RwLock::new(()),
            allocated_bytes: AtomicU64::new(0),
            locked_by: OnceLock::new(),
        }
    }

    /// Extends the file from `size` to `bytes` the slow way, which every file system has.
    fn append_zeros(&self, size: u64, bytes: u64) -> io::Result<()> {
        static ZEROS: [u8; 1 << 16] = [0; 1 << 16];
        if fs2::available_space(&self.dir).is_ok_and(|free| free < bytes.saturating_sub(size)) {
            return Err(ErrorKind::StorageFull.into());
        }
        let mut at = size;
        while at < bytes {
            let length = (bytes - at).min(ZEROS.len() as u64) as usize;
            match self.handle.write_at(&ZEROS[..length], at) {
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
        self.handle.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let _not_allocating = self.growth.read();
        self.handle.write_at(bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.handle.file().metadata()?.len())
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        let _not_allocating = self.growth.read();
        self.allocated_bytes.fetch_min(bytes, Ordering::Relaxed);
        self.handle.file().set_len(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        let _no_writes = self.growth.write();
        let (file, size) = (self.handle.file(), self.size()?);
        let missing = self.allocated_bytes.load(Ordering::Relaxed).min(size)..bytes;
        if missing.is_empty() {
            return Ok(());
        }
        let allocated = match allocate(file, missing, size) {
            Err(error) if error.kind() == ErrorKind::Unsupported => self.append_zeros(size, bytes),
            allocated => allocated,
        };
        match allocated {
            Ok(()) => self.allocated_bytes.store(bytes, Ordering::Relaxed),
            // A failed attempt keeps what it took, which may be all the space that there was.
            Err(_) => drop(file.set_len(size)),
        }
        allocated
    }

    fn sync(&self) -> io::Result<()> {
        self.handle.sync()
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        let result = match lock {
            Lock::Shared => fs2::FileExt::try_lock_shared(self.handle.for_locking()),
            Lock::Exclusive => fs2::FileExt::try_lock_exclusive(self.handle.for_locking()),
        };
        match result {
            Ok(()) => {
                self.locked_by.get_or_init(std::process::id);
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
        // that another thread is spawning holds it until `exec`. But a forked child shares
        // the lock, and must not release it under its parent.
        if self.locked_by.get().is_some_and(|process| *process == std::process::id()) {
            let _ = fs2::FileExt::unlock(self.handle.file());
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

    #[cfg(target_os = "linux")]
    #[test]
    fn growth_fills_the_holes_once_and_then_asks_only_for_the_increase() {
        use std::os::unix::fs::MetadataExt;

        const MIB: u64 = 1 << 20;
        let file = OsFile::new(tempfile::tempfile().unwrap(), &std::env::temp_dir());
        let taken_mib = || file.handle.file().metadata().unwrap().blocks() * 512 / MIB;
        file.set_size(4 * MIB).and_then(|()| file.allocate(5 * MIB)).unwrap();
        assert_eq!(taken_mib(), 5);

        // A hole made behind the handle's back shows whether it goes over the front again.
        let raw = file.handle.file();
        raw.set_len(0).and_then(|()| raw.set_len(5 * MIB)).unwrap();
        file.allocate(6 * MIB).unwrap();
        assert_eq!((file.size().unwrap(), taken_mib()), (6 * MIB, 1));

        file.set_size(0).and_then(|()| file.set_size(MIB)).unwrap();
        file.allocate(2 * MIB).unwrap();
        assert_eq!(taken_mib(), 2);
    }
}
