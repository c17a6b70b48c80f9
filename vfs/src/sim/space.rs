//! The space that a file takes on the disk.

use std::collections::BTreeSet;

use crate::model::blocks::{BLOCK, spans};

/// The blocks that a file has written or reserved. Most files have no holes, and cost one number.
#[derive(Clone, Default)]
pub struct Space {
    /// Every block before this one is held.
    solid: u64,
    /// The blocks held beyond the first hole.
    scattered: BTreeSet<u64>,
}

impl Space {
    pub fn blocks(&self) -> u64 {
        self.solid + self.scattered.len() as u64
    }

    /// Takes the blocks for a write, or as many as `free` allows, and returns how many bytes fit.
    pub fn take(&mut self, offset: u64, length: usize, mut free: u64) -> usize {
        for span in spans(offset, length) {
            if span.index >= self.solid && !self.scattered.contains(&span.index) {
                if free == 0 {
                    return span.in_buffer.start;
                }
                free -= 1;
                if span.index == self.solid {
                    self.extend_solid(span.index + 1);
                } else {
                    self.scattered.insert(span.index);
                }
            }
        }
        length
    }

    /// Takes every block of the first `bytes`, or none if that needs more than `free`.
    pub fn reserve(&mut self, bytes: u64, free: u64) -> bool {
        let end = bytes.div_ceil(BLOCK).max(self.solid);
        let fits = end - self.solid - self.scattered.range(..end).count() as u64 <= free;
        if fits {
            self.scattered = self.scattered.split_off(&end);
            self.extend_solid(end);
        }
        fits
    }

    /// Gives back the blocks beyond the first `bytes`.
    pub fn cut(&mut self, bytes: u64) {
        let end = bytes.div_ceil(BLOCK);
        self.solid = self.solid.min(end);
        self.scattered.split_off(&end);
    }

    fn extend_solid(&mut self, end: u64) {
        self.solid = end;
        while self.scattered.remove(&self.solid) {
            self.solid += 1;
        }
    }
}
