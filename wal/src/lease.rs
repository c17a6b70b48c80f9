//! Leases: how a reader in another process tells the writer what to keep for it.
//!
//! For each checkpoint the writer makes an empty file, named after the position from which
//! recovery starts. A reader holds a shared lock on it, which goes when the reader dies. The writer
//! finds that out by trying to lock it. To *break* a lease, it gives the file a size and removes it.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::PathBuf;

use buddydb_sync::Mutex;
use buddydb_vfs::{File, Lock, OpenMode};

use crate::{Directory, IoContext, Lsn, Result};

const PREFIX: &str = "lease-";

fn path(directory: &Directory, position: Lsn) -> PathBuf {
    directory.path.join(format!("{PREFIX}{:016x}", position.0))
}

fn positions(directory: &Directory) -> Result<BTreeSet<Lsn>> {
    let names = directory.vfs.list(&directory.path).doing("list", &directory.path)?;
    let digits = names.iter().filter_map(|name| name.to_str()?.strip_prefix(PREFIX));
    Ok(digits.filter_map(|digits| u64::from_str_radix(digits, 16).ok()).map(Lsn).collect())
}

/// What came of trying to lock a lease's file.
#[derive(Debug)]
pub enum Attempt<T> {
    /// It is ours.
    Locked(T),
    /// Another's lock is in the way.
    Busy,
    /// There is no such file, or it is about to be removed.
    Missing,
}

fn lock(
    directory: &Directory,
    position: Lsn,
    mode: OpenMode,
    lock: Lock,
) -> Result<Attempt<Box<dyn File>>> {
    let path = path(directory, position);
    let file = match directory.vfs.open(&path, mode) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Attempt::Missing),
        file => file.doing("open", &path)?,
    };
    Ok(if file.try_lock(lock).doing("lock", &path)? {
        Attempt::Locked(file)
    } else {
        Attempt::Busy
    })
}

/// A reader's claim on the log from one checkpoint on, and on the pages as they were then.
#[derive(Debug)]
pub struct Lease {
    directory: Directory,
    position: Lsn,
    file: Box<dyn File>,
}

impl Lease {
    /// Lets readers take the lease on the checkpoint at `position`.
    pub fn offer(directory: &Directory, position: Lsn) -> Result<()> {
        let path = path(directory, position);
        directory.vfs.open(&path, OpenMode::Create).map(drop).doing("create", &path)
    }

    /// It counts only if the control file still names `position` afterwards.
    pub fn take(directory: &Directory, position: Lsn) -> Result<Attempt<Self>> {
        Ok(match lock(directory, position, OpenMode::Read, Lock::Shared)? {
            Attempt::Locked(file) => {
                let lease = Self { directory: directory.clone(), position, file };
                if lease.is_broken() { Attempt::Missing } else { Attempt::Locked(lease) }
            }
            Attempt::Busy => Attempt::Busy,
            Attempt::Missing => Attempt::Missing,
        })
    }

    /// Whether the writer has stopped keeping anything for it.
    pub fn is_broken(&self) -> bool {
        self.file.size().is_ok_and(|bytes| bytes > 0)
    }

    /// Whether a later checkpoint has been taken, or is about to end.
    pub fn is_outdated(&self) -> bool {
        positions(&self.directory).is_ok_and(|all| all.last() != Some(&self.position))
    }

    /// Keeps new readers out for as long as the files live, unless some reader holds a lease.
    pub fn exclude_all(
        directory: &Directory,
        mode: OpenMode,
    ) -> Result<Option<Vec<Box<dyn File>>>> {
        let mut files = Vec::new();
        for position in positions(directory)? {
            match lock(directory, position, mode, Lock::Exclusive)? {
                Attempt::Locked(file) => files.push(file),
                Attempt::Busy => return Ok(None),
                Attempt::Missing => {}
            }
        }
        Ok(Some(files))
    }

    /// The size of the segments from the oldest lease that is offered up to `checkpoint`.
    pub fn kept_bytes(directory: &Directory, checkpoint: Lsn) -> Result<u64> {
        let oldest =
            positions(directory)?.first().map_or(checkpoint, |first| checkpoint.min(*first));
        let (kept, needed) =
            (directory.segment_paths(oldest)?, directory.segment_paths(checkpoint)?);
        // One that has gone meanwhile takes no room.
        let size = |path: &PathBuf| directory.vfs.open(path, OpenMode::Read).ok()?.size().ok();
        Ok(kept.iter().filter(|path| !needed.contains(path)).filter_map(size).sum())
    }
}

/// The leases that a writer offers: that of its last checkpoint, and the earlier ones that are held.
#[derive(Debug)]
pub struct Leases {
    directory: Directory,
    offered: Mutex<BTreeSet<Lsn>>,
}

impl Leases {
    pub(crate) fn none(directory: Directory) -> Self {
        Self { directory, offered: Mutex::default() }
    }

    /// Takes over those of an earlier writer, whose last checkpoint starts at `current`.
    pub(crate) fn inherit(directory: Directory, current: Lsn) -> Result<Self> {
        let leases = Self { offered: Mutex::new(positions(&directory)?), directory };
        // A crash may have come between marking it as broken and removing it.
        let file = leases.directory.vfs.open(&path(&leases.directory, current), OpenMode::Read);
        if file.and_then(|file| file.size()).is_ok_and(|bytes| bytes > 0) {
            let _ = leases.break_all();
        }
        // Without it, readers are refused until the next checkpoint.
        let _ = leases.offer(current);
        leases.release(current, |_| true);
        Ok(leases)
    }

    /// Call it before a control file names `position`.
    pub fn offer(&self, position: Lsn) -> Result<()> {
        let mut offered = self.offered.lock();
        if !offered.contains(&position) {
            Lease::offer(&self.directory, position)?;
            offered.insert(position);
        }
        Ok(())
    }

    /// One that cannot be looked at may be.
    fn is_held(&self, position: Lsn) -> bool {
        let attempt = lock(&self.directory, position, OpenMode::Write, Lock::Exclusive);
        !matches!(attempt, Ok(Attempt::Locked(_) | Attempt::Missing))
    }

    /// The latest that a reader holds.
    pub fn latest_held(&self) -> Option<Lsn> {
        self.offered.lock().iter().rev().copied().find(|position| self.is_held(*position))
    }

    /// The earliest that a reader may hold.
    pub fn earliest(&self) -> Option<Lsn> {
        self.offered.lock().first().copied()
    }

    /// Withdraws all but `current`, except those that are held and that the writer `can_keep`.
    pub(crate) fn release(&self, current: Lsn, can_keep: impl Fn(Lsn) -> bool) {
        self.offered.lock().retain(|position| {
            *position == current
                || can_keep(*position) && self.is_held(*position)
                || self.withdraw(*position).is_err()
        });
    }

    /// Breaks every lease. Those that the control file may name are offered anew.
    pub fn break_all(&self) -> Result<()> {
        let mut offered = self.offered.lock();
        let latest: Vec<_> = offered.iter().rev().take(2).copied().collect();
        while let Some(&position) = offered.first() {
            self.withdraw(position)?;
            offered.remove(&position);
        }
        drop(offered);
        latest.into_iter().for_each(|position| _ = self.offer(position));
        Ok(())
    }

    fn withdraw(&self, position: Lsn) -> Result<()> {
        let (vfs, path) = (&self.directory.vfs, path(&self.directory, position));
        let marked = vfs.open(&path, OpenMode::Write).and_then(|file| file.set_size(1));
        match marked.and_then(|()| vfs.remove(&path)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.doing("remove", &path),
        }
    }
}
