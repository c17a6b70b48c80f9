//! For tests: a file system that runs a hook just before each call on a file, so that a test can
//! watch the call, stall it, make it fail or have it panic.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

use buddydb_vfs::{CallKind, File, Lock, MemoryVfs, OpenMode, Vfs};

/// A read, write, allocation or sync that is about to be made, or the creation of a temporary file.
#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    /// Which of those.
    pub kind: CallKind,
    /// The name under which the file was opened. A temporary file is called `temporary`.
    pub path: &'a Path,
    /// Where a write starts.
    pub offset: u64,
    /// What it writes.
    pub bytes: &'a [u8],
}

type Hook = Arc<dyn Fn(Call<'_>) + Send + Sync>;

/// Wraps another file system: by default, a new one in memory. Clones share the hook.
#[derive(Clone)]
pub struct Hooked {
    base: Arc<dyn Vfs>,
    hook: Arc<Mutex<Hook>>,
}

impl Default for Hooked {
    fn default() -> Self {
        Self::new(&MemoryVfs::new(), |_| ())
    }
}

#[derive(Debug)]
struct HookedFile {
    file: Box<dyn File>,
    path: PathBuf,
    vfs: Hooked,
}

impl Hooked {
    /// Runs `hook` before every call on `base`.
    pub fn new(
        base: &(impl Vfs + Clone + 'static),
        hook: impl Fn(Call<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { base: Arc::new(base.clone()), hook: Arc::new(Mutex::new(Arc::new(hook))) }
    }

    /// Has `hook` run at the start of every call from now on.
    pub fn set(&self, hook: impl Fn(Call<'_>) + Send + Sync + 'static) {
        *self.hook.lock().unwrap() = Arc::new(hook);
    }

    /// Stalls the next such call on `file`. Returns where it says that it has arrived, and what to
    /// drop for it to go on.
    pub fn stall(&self, stalled: CallKind, file: &'static str) -> (Receiver<()>, Sender<()>) {
        let ((arrived, arrival), (release, go_on)) = (mpsc::channel(), mpsc::channel());
        let once = Mutex::new(Some(go_on));
        self.set(move |Call { kind, path, .. }| {
            let go_on = once.lock().unwrap().take_if(|_| kind == stalled && path.ends_with(file));
            if let Some(go_on) = go_on {
                arrived.send(()).unwrap();
                // A close that waits for this call never says so.
                let _ = go_on.recv_timeout(Duration::from_millis(500));
            }
        });
        (arrival, release)
    }

    fn call(&self, kind: CallKind, path: &Path) {
        self.run_hook(Call { kind, path, offset: 0, bytes: &[] });
    }

    fn run_hook(&self, call: Call<'_>) {
        let hook = self.hook.lock().unwrap().clone();
        hook(call);
    }
}

impl fmt::Debug for Hooked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hooked").finish_non_exhaustive()
    }
}

impl File for HookedFile {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.vfs.run_hook(Call { kind: CallKind::Write, path: &self.path, offset, bytes });
        self.file.write_at(bytes, offset)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.vfs.call(CallKind::Read, &self.path);
        self.file.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        self.file.set_size(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.vfs.call(CallKind::Allocate, &self.path);
        self.file.allocate(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.vfs.call(CallKind::Sync, &self.path);
        self.file.sync()
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        self.file.try_lock(lock)
    }
}

impl Vfs for Hooked {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let file = self.base.open(path, mode)?;
        Ok(Box::new(HookedFile { file, path: path.to_owned(), vfs: self.clone() }))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        let (file, path) = (self.base.temporary(dir)?, dir.join("temporary"));
        self.call(CallKind::Temporary, &path);
        Ok(Box::new(HookedFile { file, path, vfs: self.clone() }))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.base.create_dir(dir)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.base.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.base.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.base.remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.base.sync_dir(dir)
    }
}
