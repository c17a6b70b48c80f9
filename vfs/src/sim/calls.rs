//! [`Vfs`] and [`File`] on the simulated disk.

use std::ffi::OsString;
use std::fmt;
use std::io;
use std::path::Path;

use super::directory::FileId;
use super::machine::{Fate, Machine, Target, crashed_error};
use super::outage::{below, happens};
use super::{CallKind, SimDisk};
use crate::model::blocks::readable;
use crate::model::names::normal;
use crate::model::{check_writable, checked_end};
use crate::{File, Lock, OpenMode, Vfs};

struct SimFile {
    disk: SimDisk,
    file: FileId,
    mode: OpenMode,
    /// The number of the call that opened it, which no other handle shares.
    handle: u64,
    life: u64,
}

impl SimDisk {
    fn call<T>(
        &self,
        kind: CallKind,
        path: &Path,
        work: impl FnOnce(&mut Machine, &Path) -> io::Result<T>,
    ) -> io::Result<T> {
        let path = normal(path);
        self.machine.lock().atomic_call(kind, Target::Path(&path), |machine| {
            if !matches!(kind, CallKind::Rename | CallKind::Remove) {
                machine.ensure_free_descriptor()?;
            }
            work(machine, &path)
        })
    }

    fn open_with(
        &self,
        kind: CallKind,
        path: &Path,
        mode: OpenMode,
        find: impl FnOnce(&mut Machine, &Path) -> io::Result<FileId>,
    ) -> io::Result<Box<dyn File>> {
        let (file, handle, life) = self.call(kind, path, |machine, path| {
            let file = find(machine, path)?;
            machine.volume.open(file);
            Ok((file, machine.calls, machine.life))
        })?;
        // Built outside the call: dropping it takes the machine's lock.
        Ok(Box::new(SimFile { disk: self.clone(), file, mode, handle, life }))
    }
}

impl Vfs for SimDisk {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        self.open_with(CallKind::Open, path, mode, |machine, path| machine.volume.find(path, mode))
    }

    fn temporary(&self, dir: &Path) -> io::Result<Box<dyn File>> {
        self.open_with(CallKind::Temporary, dir, OpenMode::Write, |machine, dir| {
            Ok(machine.volume.create_unnamed(dir))
        })
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        self.call(CallKind::CreateDir, dir, |machine, dir| {
            machine.volume.directories.create_dir(dir)
        })
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>> {
        self.call(CallKind::List, dir, |machine, dir| machine.volume.directories.cache().list(dir))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call(CallKind::Rename, from, |machine, from| machine.volume.rename(from, &normal(to)))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call(CallKind::Remove, path, |machine, path| machine.volume.remove(path))
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.call(CallKind::SyncDir, dir, |machine, dir| {
            machine.volume.directories.cache().check_dir(dir)?;
            if !machine.faults.lying_sync {
                machine.volume.sync_dir(dir);
            }
            Ok(())
        })
    }
}

impl SimFile {
    /// Runs `call` on the machine, unless this handle died in a crash.
    fn if_alive<T>(
        &self,
        offset: u64,
        length: u64,
        call: impl FnOnce(&mut Machine, Target) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut machine = self.disk.machine.lock();
        if machine.life != self.life {
            return Err(crashed_error());
        }
        call(&mut machine, Target::File { file: self.file, offset, length })
    }

    fn atomic_call<T>(
        &self,
        kind: CallKind,
        offset: u64,
        length: u64,
        work: impl FnOnce(&mut Machine) -> io::Result<T>,
    ) -> io::Result<T> {
        self.if_alive(offset, length, |machine, target| machine.atomic_call(kind, target, work))
    }

    fn write(
        &self,
        machine: &mut Machine,
        fate: Fate,
        bytes: &[u8],
        offset: u64,
    ) -> io::Result<usize> {
        check_writable(self.mode)?;
        checked_end(offset, bytes.len())?;
        let mut length = bytes.len();
        if fate != Fate::Completes {
            length = match machine.rng.u8(..4) {
                0 => 0,
                1 => length,
                _ => below(&mut machine.rng, length + 1),
            };
        } else if happens(&mut machine.rng, machine.faults.lost_writes) {
            machine.counts.lost_writes += 1;
            return Ok(length);
        } else if length > 1 && happens(&mut machine.rng, machine.faults.short_writes) {
            machine.counts.short_writes += 1;
            length = 1 + below(&mut machine.rng, length - 1);
        }
        machine.volume.write(self.file, &bytes[..length], offset)
    }
}

impl fmt::Debug for SimFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("SimFile").field("file", &self.file).finish_non_exhaustive()
    }
}

impl File for SimFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.atomic_call(CallKind::Read, offset, buffer.len() as u64, |machine| {
            let cache = machine.volume.inode(self.file).content.cache();
            let mut length = readable(cache.size(), offset, buffer.len());
            if length > 1 && happens(&mut machine.rng, machine.faults.short_reads) {
                machine.counts.short_reads += 1;
                length = 1 + below(&mut machine.rng, length - 1);
            }
            Ok(cache.read(&mut buffer[..length], offset))
        })
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.if_alive(offset, bytes.len() as u64, |machine, target| {
            machine.call(CallKind::Write, target, |machine, fate| {
                self.write(machine, fate, bytes, offset)
            })
        })
    }

    fn size(&self) -> io::Result<u64> {
        self.atomic_call(CallKind::Size, 0, 0, |machine| {
            Ok(machine.volume.inode(self.file).content.cache().size())
        })
    }

    fn set_size(&self, bytes: u64) -> io::Result<()> {
        self.atomic_call(CallKind::SetSize, 0, bytes, |machine| {
            check_writable(self.mode)?;
            machine.volume.set_size(self.file, checked_end(bytes, 0)?);
            Ok(())
        })
    }

    fn allocate(&self, bytes: u64) -> io::Result<()> {
        self.atomic_call(CallKind::Allocate, 0, bytes, |machine| {
            check_writable(self.mode)?;
            machine.volume.allocate(self.file, checked_end(bytes, 0)?)
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.if_alive(0, 0, |machine, target| {
            machine.call(CallKind::Sync, target, |machine, fate| {
                let content = &mut machine.volume.inode(self.file).content;
                match fate {
                    Fate::Fails => content.fail_sync(machine.rng.bool()),
                    Fate::Completes if !machine.faults.lying_sync => content.sync(),
                    // How far an interrupted sync had come is for the power loss to decide.
                    Fate::Completes | Fate::Interrupted => {}
                }
                Ok(())
            })
        })
    }

    fn try_lock(&self, lock: Lock) -> io::Result<bool> {
        self.atomic_call(CallKind::Lock, 0, 0, |machine| {
            Ok(machine.volume.inode(self.file).locks.try_lock(self.handle, lock))
        })
    }
}

impl Drop for SimFile {
    fn drop(&mut self) {
        let mut machine = self.disk.machine.lock();
        if machine.life == self.life {
            machine.volume.close(self.file, self.handle);
        }
    }
}
