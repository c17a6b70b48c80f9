//! A file's bytes, in the operating system's cache and on the disk.

use super::FileLosses;
use super::outage::{Outage, Write};
use crate::model::blocks::{BLOCK, Blocks, is_zero};

/// A change that is in the cache and perhaps not on the disk.
#[derive(Clone)]
enum Change {
    Write(Write),
    /// Apart from the write that causes it, so that a length can be durable without its data.
    Grow(u64),
    Cut(u64),
}

/// The cache is the disk with the unsynced changes applied, and the two share their other blocks.
#[derive(Clone, Default)]
pub struct Content {
    cache: Blocks,
    disk: Blocks,
    unsynced: Vec<Change>,
    /// The cache may also hold writes that a failed sync dropped.
    has_dropped_writes: bool,
}

impl Content {
    /// What reads see.
    pub fn cache(&self) -> &Blocks {
        &self.cache
    }

    pub fn write(&mut self, bytes: &[u8], offset: u64) {
        if !bytes.is_empty() {
            let copy = (!is_zero(bytes)).then(|| bytes.into());
            let write = Write { offset, length: bytes.len(), bytes: copy };
            self.grow(write.end());
            self.cache.write(bytes, offset);
            self.unsynced.push(Change::Write(write));
        }
    }

    pub fn grow(&mut self, size: u64) {
        if size > self.cache.size() {
            self.cache.grow(size);
            self.unsynced.push(Change::Grow(size));
        }
    }

    pub fn cut(&mut self, size: u64) {
        if size < self.cache.size() {
            self.cache.cut(size);
            self.unsynced.push(Change::Cut(size));
        }
    }

    pub fn sync(&mut self) {
        for change in self.unsynced.drain(..) {
            match change {
                Change::Write(write) => {
                    self.disk.copy_from(&self.cache, write.offset, write.length)
                }
                resize => resize.resize(&mut self.disk),
            }
        }
    }

    /// Drops the unsynced writes, and if `evict` is set, drops them from the cache too.
    pub fn fail_sync(&mut self, evict: bool) {
        self.unsynced.retain(|change| !matches!(change, Change::Write(_)));
        self.has_dropped_writes = !evict;
        if evict {
            self.cache = self.disk.clone();
            self.unsynced.iter().for_each(|change| change.resize(&mut self.cache));
        }
    }

    /// Whether a power loss could bring back what was cut off.
    pub fn has_unsynced_cut(&self) -> bool {
        self.unsynced.iter().any(|change| matches!(change, Change::Cut(_)))
    }

    /// Returns `None` if there was nothing to lose.
    pub fn lose_power(&mut self, outage: &mut Outage) -> Option<FileLosses> {
        let differs_anywhere =
            std::mem::take(&mut self.has_dropped_writes) || self.has_unsynced_cut();
        let mut changes = std::mem::take(&mut self.unsynced);
        let mut losses = FileLosses::default();
        outage.order(&mut changes);
        for change in &changes {
            match change {
                Change::Write(write) => outage.land(write, &mut self.disk, &mut losses),
                resize if outage.keeps() => resize.resize(&mut self.disk),
                _ => {}
            }
        }
        if differs_anywhere {
            self.cache = self.disk.clone();
        } else {
            self.reload(&changes);
        }
        (!changes.is_empty()).then_some(losses)
    }

    /// Changes the file behind the program's back, as it reads now, in the cache and on the disk.
    pub fn tamper(&mut self, change: impl FnOnce(&mut Blocks)) {
        change(&mut self.cache);
        self.disk = self.cache.clone();
        self.unsynced.clear();
        self.has_dropped_writes = false;
    }

    /// Makes the cache equal to the disk, looking only at the blocks that `changes` touched.
    fn reload(&mut self, changes: &[Change]) {
        self.cache.set_size(self.disk.size());
        for change in changes {
            if let Change::Write(write) = change {
                let start = write.offset / BLOCK * BLOCK;
                let length = write.end().next_multiple_of(BLOCK) - start;
                self.cache.copy_from(&self.disk, start, length as usize);
            }
        }
    }
}

impl Change {
    fn resize(&self, blocks: &mut Blocks) {
        match *self {
            Change::Grow(size) => blocks.grow(size),
            Change::Cut(size) => blocks.cut(size),
            Change::Write(_) => {}
        }
    }
}
