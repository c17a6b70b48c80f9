//! Any number of temporary files in a few real ones, so that spilling takes few descriptors.

use std::collections::BTreeSet;
use std::io;
use std::sync::{Arc, Weak};

use buddydb_sync::{Mutex, Process};
use buddydb_vfs::{File, Lock};

/// More than one, since a real file gives all its space back only when its last user has gone.
const MOST_FILES: usize = 4;

const EXTENT_BYTES: u64 = 256 << 10;

#[derive(Debug, Default)]
pub(super) struct Temporaries(Mutex<Vec<Weak<RealFile>>>);

#[derive(Debug)]
struct RealFile {
    file: Box<dyn File>,
    extents: Mutex<Extents>,
    process: Process,
}

#[derive(Debug, Default)]
struct Extents {
    count: u64,
    free: BTreeSet<u64>,
}

/// Only what has been written may be read back: the rest holds anything, and takes no space.
#[derive(Debug)]
struct Temporary {
    real: Arc<RealFile>,
    layout: Mutex<Layout>,
}

#[derive(Debug, Default)]
struct Layout {
    /// The numbers of its extents in the real file.
    extents: Vec<u64>,
    bytes: u64,
}

impl Temporaries {
    /// A new temporary file: in a real one from `create`, unless there are enough of those.
    pub fn create(
        &self,
        create: impl FnOnce() -> io::Result<Box<dyn File>>,
    ) -> io::Result<Box<dyn File>> {
        let open: Vec<_> = self.0.lock().iter().filter_map(Weak::upgrade).collect();
        let real = match open.iter().min_by_key(|real| Arc::strong_count(real)) {
            Some(least_shared) if open.len() >= MOST_FILES => Arc::clone(least_shared),
            _ => {
                let (file, process) = (create()?, Process::current());
                let real = Arc::new(RealFile { file, extents: Mutex::default(), process });
                let mut files = self.0.lock();
                files.retain(|file| file.strong_count() > 0);
                files.push(Arc::downgrade(&real));
                real
            }
        };
        Ok(Box::new(Temporary { real, layout: Mutex::default() }))
    }
}

impl Extents {
    fn take(&mut self) -> u64 {
        self.free.pop_first().unwrap_or_else(|| {
            self.count += 1;
            self.count - 1
        })
    }
}

impl Layout {
    /// Where `offset` lies in the real file, and how many of `length` bytes follow it there.
    fn locate(&self, offset: u64, length: usize) -> (u64, usize) {
        let (extent, within) =
            (self.extents[(offset / EXTENT_BYTES) as usize], offset % EXTENT_BYTES);
        (extent * EXTENT_BYTES + within, length.min((EXTENT_BYTES - within) as usize))
    }
}

impl Temporary {
    fn extend(&self, layout: &mut Layout, bytes: u64) {
        while (layout.extents.len() as u64) < bytes.div_ceil(EXTENT_BYTES) {
            layout.extents.push(self.real.extents.lock().take());
        }
    }
}

impl File for Temporary {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let layout = self.layout.lock();
        let Some(left @ 1..) = layout.bytes.checked_sub(offset) else { return Ok(0) };
        let (real_offset, length) = layout.locate(offset, left.min(buffer.len() as u64) as usize);
        drop(layout);
        self.real.file.read_at(&mut buffer[..length], real_offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let mut layout = self.layout.lock();
        self.extend(&mut layout, offset + 1);
        let (real_offset, length) = layout.locate(offset, bytes.len());
        let written = self.real.file.write_at(&bytes[..length], real_offset)?;
        layout.bytes = layout.bytes.max(offset + written as u64);
        Ok(written)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.layout.lock().bytes)
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        let mut layout = self.layout.lock();
        self.extend(&mut layout, bytes);
        layout.bytes = bytes;
        Ok(())
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.set_size(self.size()?.max(bytes))
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self, _lock: Lock) -> io::Result<bool> {
        Ok(true)
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        // A forked child shares the real file with its parent, which still needs all of it.
        if Arc::strong_count(&self.real) == 1 || !self.real.process.is_current() {
            return;
        }
        let extents = &mut *self.real.extents.lock();
        extents.free.extend(&self.layout.get_mut().extents);
        let before = extents.count;
        while extents.count > 0 && extents.free.remove(&(extents.count - 1)) {
            extents.count -= 1;
        }
        if extents.count < before {
            // Only to give the space back.
            let _ = self.real.file.set_size(extents.count * EXTENT_BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use buddydb_vfs::{SimDisk, Vfs};

    use super::*;

    #[test]
    fn many_files_keep_their_own_bytes_in_few_descriptors_and_give_their_space_back() {
        let (disk, temporaries) = (SimDisk::new(0), Temporaries::default());
        let mut rng = fastrand::Rng::with_seed(1);
        let mut files: Vec<(Box<dyn File>, Vec<u8>)> = Vec::new();
        for step in 0..600_u32 {
            let index = rng.usize(..=files.len().min(19));
            if index == files.len() {
                files.push((temporaries.create(|| disk.temporary(".".as_ref())).unwrap(), vec![]));
            }
            let (file, model) = &mut files[index];
            let bytes = step.to_le_bytes().repeat(rng.usize(..30_000));
            file.write_all_at(&bytes, model.len() as u64).unwrap();
            model.extend(bytes);
            if rng.u8(..8) == 0 {
                let (file, model) = files.swap_remove(index);
                let mut found = vec![0; model.len() + 1];
                assert_eq!(file.read_up_to(&mut found, 0).unwrap(), model.len());
                assert!(found[..model.len()] == model);
            }
            assert!(disk.open_files() <= MOST_FILES);
        }
        assert!(files.len() > MOST_FILES);
        drop(files);
        assert_eq!((disk.open_files(), disk.used_bytes()), (0, 0));
    }
}
