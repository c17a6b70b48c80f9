//! A file system in which a test can stall a call, or have it panic.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

use buddydb::vfs::{File, Lock, MemoryVfs, OpenMode, Vfs};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Read,
    Write,
    Allocate,
    Sync,
    /// The creation of a file that then goes by the name `temporary`.
    Temporary,
}

type Hook = Arc<dyn Fn(Call, &Path) + Send + Sync>;

#[derive(Clone, Default)]
pub struct Hooked {
    base: MemoryVfs,
    hook: Arc<Mutex<Option<Hook>>>,
}

#[derive(Debug)]
struct HookedFile {
    file: Box<dyn File>,
    path: PathBuf,
    vfs: Hooked,
}

impl Hooked {
    /// Has `hook` run at the start of every call from now on.
    pub fn set(&self, hook: impl Fn(Call, &Path) + Send + Sync + 'static) {
        *self.hook.lock().unwrap() = Some(Arc::new(hook));
    }

    /// Stalls the next such call on `file`. Returns where it says that it has arrived, and what to
    /// drop for it to go on.
    pub fn stall(&self, stalled: Call, file: &'static str) -> (Receiver<()>, Sender<()>) {
        let ((arrived, arrival), (release, go_on)) = (mpsc::channel(), mpsc::channel());
        let once = Mutex::new(Some(go_on));
        self.set(move |call, path| {
            let go_on = once.lock().unwrap().take_if(|_| call == stalled && path.ends_with(file));
            if let Some(go_on) = go_on {
                arrived.send(()).unwrap();
                // A close that waits for this call never says so.
                let _ = go_on.recv_timeout(Duration::from_millis(500));
            }
        });
        (arrival, release)
    }

    fn call(&self, call: Call, path: &Path) {
        let hook = self.hook.lock().unwrap().clone();
        hook.inspect(|hook| hook(call, path));
    }
}

impl fmt::Debug for Hooked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hooked").finish_non_exhaustive()
    }
}

impl File for HookedFile {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.vfs.call(Call::Write, &self.path);
        self.file.write_at(bytes, offset)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.vfs.call(Call::Read, &self.path);
        self.file.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        self.file.set_size(bytes)
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.vfs.call(Call::Allocate, &self.path);
        self.file.allocate(bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.vfs.call(Call::Sync, &self.path);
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
        self.call(Call::Temporary, &path);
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
