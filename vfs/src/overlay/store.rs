//! Where an overlay keeps the blocks that were written to it.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use crate::model::blocks::{BLOCK, BLOCK_BYTES, Block, is_zero};
use crate::{File, Vfs};

const MEMORY_BLOCKS: usize = (32 << 20) / BLOCK_BYTES;

/// One stored block. Give it back with [`Store::release`].
pub enum Slot {
    Zeros,
    Memory(Box<Block>),
    /// At this offset in the spill file.
    Spilled(u64),
}

/// Memory up to a budget, and then a temporary file.
pub struct Store {
    base: Arc<dyn Vfs>,
    memory_blocks: usize,
    spill: Option<Box<dyn File>>,
    spill_bytes: u64,
    free_offsets: Vec<u64>,
}

impl Store {
    pub fn new(base: Arc<dyn Vfs>) -> Self {
        Self { base, memory_blocks: 0, spill: None, spill_bytes: 0, free_offsets: Vec::new() }
    }

    /// Stores `block`. The first one that spills creates the temporary file in `dir`.
    pub fn put(&mut self, block: &Block, dir: &Path) -> io::Result<Slot> {
        if is_zero(block) {
            return Ok(Slot::Zeros);
        }
        if self.memory_blocks >= MEMORY_BLOCKS {
            match self.spill(block, dir) {
                // An overlay is how a database opens on a full or read-only disk, so it must not
                // need room there: it goes over its budget instead.
                Err(error) if has_no_room(&error) => {}
                result => return result.map(Slot::Spilled),
            }
        }
        self.memory_blocks += 1;
        Ok(Slot::Memory(Box::new(*block)))
    }

    /// Fills `buffer` from `start` bytes into the block.
    pub fn read(&self, slot: &Slot, buffer: &mut [u8], start: usize) -> io::Result<()> {
        match slot {
            Slot::Zeros => buffer.fill(0),
            Slot::Memory(block) => buffer.copy_from_slice(&block[start..][..buffer.len()]),
            Slot::Spilled(offset) => {
                let spill = self.spill.as_ref().expect("a spilled block has a spill file");
                if spill.read_up_to(buffer, offset + start as u64)? < buffer.len() {
                    return Err(ErrorKind::UnexpectedEof.into());
                }
            }
        }
        Ok(())
    }

    pub fn release(&mut self, slot: Slot) {
        match slot {
            Slot::Zeros => {}
            Slot::Memory(_) => self.memory_blocks -= 1,
            Slot::Spilled(offset) => self.free_offsets.push(offset),
        }
    }

    fn spill(&mut self, block: &Block, dir: &Path) -> io::Result<u64> {
        let spill = match &mut self.spill {
            Some(spill) => spill,
            none => none.insert(self.base.temporary(dir)?),
        };
        let offset = self.free_offsets.last().copied().unwrap_or(self.spill_bytes);
        spill.write_all_at(block, offset)?;
        if self.free_offsets.pop().is_none() {
            self.spill_bytes += BLOCK;
        }
        Ok(offset)
    }
}

fn has_no_room(error: &io::Error) -> bool {
    crate::is_disk_full(error)
        || matches!(error.kind(), ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied)
}
