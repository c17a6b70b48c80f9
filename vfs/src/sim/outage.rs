//! The luck of one power loss.

use std::sync::Arc;

use fastrand::Rng;

use super::{Faults, FileLosses, Sector, Survival};
use crate::model::blocks::{Blocks, ZEROS, readable};

/// A write that has not been synced.
#[derive(Clone)]
pub struct Write {
    pub offset: u64,
    pub length: usize,
    /// `None` for zeros.
    pub bytes: Option<Arc<[u8]>>,
}

/// Decides the fate of each unsynced change. The odds are drawn afresh for every power loss, so
/// that losing one write in a hundred is as well tested as keeping one.
pub struct Outage<'a> {
    rng: &'a mut Rng,
    keep: f64,
    tear: f64,
    garbage: f64,
    sector_bytes: u64,
    reorder: bool,
}

/// Draws nothing when the answer is certain, so a fault that is off does not disturb the others.
pub fn happens(rng: &mut Rng, chance: f64) -> bool {
    chance >= 1.0 || (chance > 0.0 && rng.f64() < chance)
}

/// A number below `bound`, the same for a seed whatever the width of `usize`.
pub fn below(rng: &mut Rng, bound: usize) -> usize {
    rng.u64(..bound as u64) as usize
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[below(rng, choices.len())]
}

impl<'a> Outage<'a> {
    pub fn new(rng: &'a mut Rng, faults: &Faults) -> Self {
        let survival = match (faults.survival, rng.u8(..8)) {
            (Survival::Any, 0) => Survival::Nothing,
            (Survival::Any, 1) => Survival::Everything,
            (survival, _) => survival,
        };
        let (keep, tear, reorder) = match survival {
            Survival::Nothing => (0.0, 0.0, false),
            Survival::Everything => (1.0, 0.0, false),
            Survival::Any | Survival::Some => {
                (pick(rng, &[0.1, 0.5, 0.9, 0.98]), pick(rng, &[0.0, 0.1, 0.3, 0.8]), rng.bool())
            }
        };
        let garbage = if faults.garbage { pick(rng, &[0.0, 0.3, 0.7]) } else { 0.0 };
        let sector_bytes = match faults.sector {
            Sector::Any => pick(rng, &[512, 4096]),
            Sector::Bytes512 => 512,
            Sector::Bytes4096 => 4096,
        };
        Self { rng, keep, tear, garbage, sector_bytes, reorder }
    }

    /// Whether a change that cannot be torn reached the disk.
    pub fn keeps(&mut self) -> bool {
        happens(self.rng, self.keep)
    }

    /// Puts changes in the order in which they reached the disk.
    pub fn order<T>(&mut self, changes: &mut [T]) {
        if self.reorder {
            for last in 1..changes.len() {
                changes.swap(last, below(self.rng, last + 1));
            }
        }
    }

    /// Applies all, some or none of `write` to `disk`.
    pub fn land(&mut self, write: &Write, disk: &mut Blocks, losses: &mut FileLosses) {
        if happens(self.rng, self.tear) {
            self.tear(write, disk, losses);
        } else if self.keeps() {
            write.apply(write.offset, write.end(), disk);
            losses.kept_writes += 1;
        } else {
            losses.lost_writes += 1;
        }
    }

    fn tear(&mut self, write: &Write, disk: &mut Blocks, losses: &mut FileLosses) {
        let sectors = write.offset / self.sector_bytes..write.end().div_ceil(self.sector_bytes);
        // Either the sectors were going out in order and stopped at this one, or in no order.
        let interrupted = self.rng.u64(sectors.clone());
        let in_order = self.rng.bool();
        let mut landed = 0;
        for sector in sectors.clone() {
            let lands = if in_order { sector < interrupted } else { self.rng.bool() };
            if lands {
                write.apply(sector * self.sector_bytes, (sector + 1) * self.sector_bytes, disk);
                landed += 1;
            }
        }
        if happens(self.rng, self.garbage) {
            self.garble(interrupted * self.sector_bytes, write, disk);
            losses.garbage_sectors += 1;
            losses.torn_writes += 1;
        } else if landed == 0 {
            losses.lost_writes += 1;
        } else if landed == sectors.end - sectors.start {
            losses.kept_writes += 1;
        } else {
            losses.torn_writes += 1;
        }
    }

    fn garble(&mut self, start: u64, write: &Write, disk: &mut Blocks) {
        let mut garbage = ZEROS;
        let length = readable(disk.size().max(write.end()), start, self.sector_bytes as usize);
        for word in garbage[..length.next_multiple_of(8)].chunks_exact_mut(8) {
            word.copy_from_slice(&self.rng.u64(..).to_le_bytes());
        }
        disk.write(&garbage[..length], start);
    }
}

impl Write {
    pub fn end(&self) -> u64 {
        self.offset + self.length as u64
    }

    /// Applies the part of the write that lies between two offsets in the file.
    fn apply(&self, start: u64, end: u64, disk: &mut Blocks) {
        let start = start.max(self.offset);
        let part = (start - self.offset) as usize..(end.min(self.end()) - self.offset) as usize;
        match &self.bytes {
            Some(bytes) => disk.write(&bytes[part], start),
            None => disk.write_zeros(start, part.len()),
        }
    }
}
