//! Disk space that is held back, so that a full disk is no dead end.
//!
//! The way out of a full disk is to delete and to checkpoint, and both write to the log. The file
//! `reserve` holds the room for that, and is cut short when nothing else is left. It has no content.
//!
//! ```text
//! | debts: page images, undo |        cushion        |
//! ^ essential work may go here   ^ deletes   ^ other work   ^ the data file grows only from here
//! ```

use std::io::{self, ErrorKind};

use buddydb_sync::Mutex;
use buddydb_vfs::{File, OpenMode};

use crate::gauge::Gauge;
use crate::{BLOCK_BYTES, Cause, Directory, IoContext, Result};

const NAME: &str = "reserve";

/// What a checkpoint takes beside page images: a control file, and the start of a segment.
const CHECKPOINT_BYTES: u64 = 8 * BLOCK_BYTES;

/// Who asks for room, which decides how much of the reserve they may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// New work. It is the first to be refused.
    Normal,
    /// Work that frees space in the end: deleting, dropping, purging.
    Freeing,
    /// Work that pays a debt: an undo, a write-back or a checkpoint.
    Essential,
}

#[derive(Debug)]
pub(crate) struct Reserve {
    directory: Directory,
    /// The size of the file. Changed under `is_closed`'s lock.
    bytes: Gauge,
    /// The log that it would take to write back every dirty page.
    pub image_debt: Gauge,
    /// The log that it would take to undo every unfinished commit.
    pub undo_debt: Gauge,
    pub cushion_bytes: Gauge,
    is_closed: Mutex<bool>,
}

impl Reserve {
    pub fn new(directory: Directory) -> Self {
        let (bytes, image_debt, undo_debt, cushion_bytes, is_closed) = Default::default();
        Self { directory, bytes, image_debt, undo_debt, cushion_bytes, is_closed }
    }

    /// Gives back the reserve of a process that died. Recovery may need the room.
    pub fn remove_old(directory: &Directory) {
        let _ = directory.vfs.remove(&directory.path.join(NAME));
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.get()
    }

    #[inline]
    fn debt_bytes(&self) -> u64 {
        self.image_debt.get() + self.undo_debt.get()
    }

    #[inline]
    fn full_bytes(&self) -> u64 {
        self.debt_bytes() + self.cushion_bytes.get()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.bytes() >= self.full_bytes()
    }

    /// How much work of this urgency has to leave.
    fn floor_bytes(&self, urgency: Urgency) -> u64 {
        match urgency {
            Urgency::Normal => self.debt_bytes() + self.cushion_bytes.get() / 2,
            Urgency::Freeing => self.debt_bytes() + CHECKPOINT_BYTES,
            Urgency::Essential => 0,
        }
    }

    /// Takes all the room that it should have, and a little more if the debts are growing.
    pub fn fill(&self) -> Result<()> {
        let wanted = self.full_bytes();
        self.grow(wanted, self.debt_bytes() / 4).or_else(|_| self.grow(wanted, 0))
    }

    /// Fails unless it has, or can get, the room that work of this urgency has to leave.
    pub fn keep_floor(&self, urgency: Urgency) -> Result<()> {
        self.grow(self.floor_bytes(urgency), 0)
    }

    fn grow(&self, wanted: u64, extra: u64) -> Result<()> {
        let is_closed = self.is_closed.lock();
        if self.bytes() >= wanted {
            return Ok(());
        }
        self.resize(*is_closed, wanted + extra, |file, bytes| file.allocate(bytes))
    }

    /// Gives back what paid debts have left over.
    pub fn trim(&self) -> Result<()> {
        let (is_closed, wanted) = (self.is_closed.lock(), self.full_bytes());
        if self.bytes() <= wanted {
            return Ok(());
        }
        self.resize(*is_closed, wanted, |file, bytes| file.set_size(bytes))
    }

    /// Does `work`, which takes about `bytes` of disk. While it finds the disk full, gives up that
    /// much and tries again, as far as its urgency allows.
    pub fn spend<T>(
        &self,
        bytes: u64,
        urgency: Urgency,
        mut work: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        let is_refused = |outcome: &Result<T>| outcome.as_ref().is_err_and(|e| e.is_disk_full());
        let mut outcome = work();
        if is_refused(&outcome) {
            // Held throughout, or another thread would take the room straight back.
            let is_closed = self.is_closed.lock();
            while is_refused(&outcome)
                && let left = self.bytes().saturating_sub(bytes).max(self.floor_bytes(urgency))
                && left < self.bytes()
            {
                self.resize(*is_closed, left, |file, bytes| file.set_size(bytes))?;
                outcome = work();
            }
        }
        outcome
    }

    /// The file is open only meanwhile, which spares each database a descriptor.
    fn resize(
        &self,
        is_closed: bool,
        bytes: u64,
        resize: impl FnOnce(&dyn File, u64) -> io::Result<()>,
    ) -> Result<()> {
        if is_closed {
            return Err(Cause::Closed.into());
        }
        let (vfs, path) = (&self.directory.vfs, self.directory.path.join(NAME));
        let existing = (self.bytes() > 0).then(|| vfs.open(&path, OpenMode::Write));
        // Someone who needed the room may have removed it.
        let is_missing = |error: &io::Error| error.kind() == ErrorKind::NotFound;
        let file =
            existing.filter(|file| !file.as_ref().is_err_and(is_missing)).unwrap_or_else(|| {
                self.bytes.set(0);
                vfs.open(&path, OpenMode::Create)
            });
        file.and_then(|file| resize(&*file, bytes)).doing("hold disk space in", &path)?;
        self.bytes.set(bytes);
        Ok(())
    }

    /// Waits for a change that is under way, gives all the room back, and refuses to take more.
    pub fn close(&self) {
        if !std::mem::replace(&mut *self.is_closed.lock(), true) {
            Self::remove_old(&self.directory);
            self.bytes.set(0);
        }
    }
}
