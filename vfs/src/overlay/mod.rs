//! A private, writable view of files that must not change.

mod layer;
mod store;
mod view;

use std::ffi::OsString;
use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::model::{check_writable, checked_end};
use crate::{File, Lock, OpenMode, Vfs};
use buddydb_sync::{Process, RwLock};
use view::{NodeId, View};

/// A copy-on-write view of another file system, on which the engine recovers a database that it
/// may not or cannot write. Internal: it may change in any release.
///
/// The base's files are opened only for reading, and every change is private. Syncs do nothing. A
/// lock of either kind is a shared lock on the base's file, which keeps its writers out but not
/// other overlays. The base must not change under a file once the overlay has changed that file.
///
/// Written blocks stay in memory up to 32 MiB. The rest go to a temporary file of the base's, or
/// stay in memory too if it has no room. Blocks of zeros take no space in either.
///
/// ```
/// use std::sync::Arc;
/// use buddydb_vfs::{OpenMode, OverlayVfs, SimDisk, Vfs};
///
/// let base = SimDisk::new(0);
/// base.open("data".as_ref(), OpenMode::Create)?.write_all_at(b"stale", 0)?;
///
/// let file = OverlayVfs::new(Arc::new(base.clone())).open("data".as_ref(), OpenMode::Write)?;
/// file.write_all_at(b"r", 3)?;
///
/// let mut text = [0; 5];
/// file.read_up_to(&mut text, 0)?;
/// assert_eq!(&text, b"stare");
/// assert_eq!(base.contents("data")?, b"stale");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct OverlayVfs {
    base: Arc<dyn Vfs>,
    view: Arc<RwLock<View>>,
}

struct OverlayFile {
    view: Arc<RwLock<View>>,
    node: NodeId,
    /// This handle's own, so that it reads through what it locks, and unlocks when it is dropped.
    under: Option<Box<dyn File>>,
    mode: OpenMode,
    process: Process,
}

impl OverlayVfs {
    /// A view that starts out equal to `base`.
    pub fn new(base: Arc<dyn Vfs>) -> Self {
        Self { view: Arc::new(RwLock::new(View::new(Arc::clone(&base)))), base }
    }
}

impl fmt::Debug for OverlayVfs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("OverlayVfs").field("base", &self.base).finish_non_exhaustive()
    }
}

impl Vfs for OverlayVfs {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let (node, under) = self.view.write().open(path, mode)?;
        Ok(Box::new(OverlayFile {
            view: Arc::clone(&self.view),
            node,
            under,
            mode,
            process: Process::current(),
        }))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        self.base.temporary(dir)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.view.write().create_dir(dir)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.view.read().list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.view.write().rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.view.write().remove(path)
    }

    fn sync_dir(&self, _dir: &Path) -> io::Result<()> {
        Ok(())
    }

    fn current_dir(&self) -> io::Result<Option<PathBuf>> {
        self.base.current_dir()
    }
}

impl OverlayFile {
    fn resize(&self, new_size: impl FnOnce(u64) -> u64) -> io::Result<()> {
        check_writable(self.mode)?;
        let mut view = self.view.write();
        let (layer, store) = view.layer_mut(self.node);
        let size = checked_end(new_size(layer.size(self.under.as_deref())?), 0)?;
        layer.set_size(store, self.under.as_deref(), size)
    }
}

impl fmt::Debug for OverlayFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("OverlayFile").field("under", &self.under).finish_non_exhaustive()
    }
}

impl File for OverlayFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let view = self.view.read();
        let (layer, store) = view.layer(self.node);
        layer.read(store, self.under.as_deref(), buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        check_writable(self.mode)?;
        checked_end(offset, bytes.len())?;
        let mut view = self.view.write();
        let (layer, store) = view.layer_mut(self.node);
        layer.write(store, self.under.as_deref(), bytes, offset)?;
        Ok(bytes.len())
    }

    fn size(&self) -> io::Result<u64> {
        self.view.read().layer(self.node).0.size(self.under.as_deref())
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        self.resize(|_| bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.resize(|size| size.max(bytes))
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self, _lock: Lock) -> io::Result<bool> {
        self.under.as_ref().map_or(Ok(true), |file| file.try_lock(Lock::Shared))
    }
}

impl Drop for OverlayFile {
    fn drop(&mut self) {
        // In a forked child, a thread that is gone may hold the lock for good.
        let is_inherited = !self.process.is_current();
        let view = if is_inherited { self.view.try_write() } else { Some(self.view.write()) };
        if let Some(mut view) = view {
            view.release(self.node);
        }
    }
}
