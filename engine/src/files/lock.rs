//! Who may use a directory: one writer, by a lock on the file `lock`, and readers, by a lease each.
//!
//! A database that offers no lease may be written by the first release, which keeps nothing for
//! readers. They then share the lock instead, as that release's own do.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use buddydb_sync::{self as sync, Condvar, Mutex};
use buddydb_vfs::{File, Lock, OpenMode, Vfs};
use buddydb_wal::{Attempt, Directory, IoContext, Lease, Lsn};

use crate::{Error, Result};

pub(super) const LOCK: &str = "lock";

/// The process id that a writer leaves in the file has this many digits.
const DIGITS: usize = 10;

const FIRST_PAUSE: Duration = Duration::from_micros(200);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// What keeps a directory as its holder needs it.
#[derive(Clone, Debug)]
pub(crate) enum Claim {
    Nothing,
    Lock(#[expect(dead_code, reason = "dropping it unlocks")] Arc<dyn File>),
    Lease(Arc<Lease>),
}

/// Makes `attempt` again and again for up to `patience`, while it fails with [`Error::Locked`].
pub(crate) fn wait_for<T>(patience: Duration, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let (start, mut pause) = (sync::now(), FIRST_PAUSE);
    loop {
        match attempt() {
            Err(Error::Locked { .. }) if sync::now().saturating_sub(start) < patience => {
                Condvar::new().wait_for(&mut Mutex::new(()).lock(), pause);
                pause = LONGEST_PAUSE.min(2 * pause);
            }
            outcome => return outcome,
        }
    }
}

/// Locks `directory` for a writer, and leaves the process's id for those who are refused.
pub(super) fn lock(vfs: &dyn Vfs, directory: &Path) -> Result<Claim> {
    let path = directory.join(LOCK);
    let file = vfs.open(&path, OpenMode::Create).doing("open", &path).map_err(Error::storage)?;
    let try_lock = |lock| file.try_lock(lock).doing("lock", &path).map_err(Error::storage);
    if !try_lock(Lock::Exclusive)? {
        let by_readers = try_lock(Lock::Shared)?;
        if !by_readers || !try_lock(Lock::Exclusive)? {
            return Err(refusal(directory, &*file, by_readers));
        }
    }
    // It is only for a message.
    let _ = file.write_all_at(format!("{:0DIGITS$}\n", std::process::id()).as_bytes(), 0);
    Ok(Claim::Lock(file.into()))
}

fn refusal(directory: &Path, lock: &dyn File, by_readers: bool) -> Error {
    let mut digits = [0; DIGITS];
    let text = lock.read_up_to(&mut digits, 0).ok().and_then(|_| str::from_utf8(&digits).ok());
    let process_id = text.and_then(|text| text.parse().ok()).filter(|_| !by_readers);
    Error::Locked { path: directory.to_owned(), process_id, by_readers }
}

/// Takes a lease on the checkpoint at `position`, if one is offered.
pub(super) fn lease(directory: &Directory, position: Lsn) -> Result<Option<Claim>> {
    match Lease::take(directory, position).map_err(Error::storage)? {
        Attempt::Locked(lease) => Ok(Some(Claim::Lease(Arc::new(lease)))),
        Attempt::Busy => Err(locked(&directory.path, false)),
        Attempt::Missing => Ok(None),
    }
}

/// Keeps writers out.
pub(super) fn share_lock(Directory { vfs, path: directory, .. }: &Directory) -> Result<Claim> {
    let path = directory.join(LOCK);
    let file = match vfs.open(&path, OpenMode::Read) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Claim::Nothing),
        file => file.doing("open", &path).map_err(Error::storage)?,
    };
    match file.try_lock(Lock::Shared).doing("lock", &path).map_err(Error::storage)? {
        true => Ok(Claim::Lock(file.into())),
        false => Err(refusal(directory, &*file, false)),
    }
}

fn locked(directory: &Path, by_readers: bool) -> Error {
    Error::Locked { path: directory.to_owned(), process_id: None, by_readers }
}

/// For a writer: waits until no reader holds a lease, and keeps new ones out while the files live.
pub(crate) fn exclude_readers(
    directory: &Directory,
    patience: Duration,
) -> Result<Vec<Box<dyn File>>> {
    wait_for(patience, || {
        let excluded = Lease::exclude_all(directory, OpenMode::Write);
        excluded.map_err(Error::storage)?.ok_or_else(|| locked(&directory.path, true))
    })
}
