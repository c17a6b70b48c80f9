//! A file's content as sparse, shared blocks.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub const BLOCK_BYTES: usize = 4096;
pub const BLOCK: u64 = BLOCK_BYTES as u64;

pub type Block = [u8; BLOCK_BYTES];

pub static ZEROS: Block = [0; BLOCK_BYTES];

pub fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(BLOCK_BYTES).all(|chunk| chunk == &ZEROS[..chunk.len()])
}

/// How many of `length` bytes at `offset` lie within a file of `size` bytes.
pub fn readable(size: u64, offset: u64, length: usize) -> usize {
    size.saturating_sub(offset).min(length as u64) as usize
}

/// The part of a transfer that falls in one block.
pub struct Span {
    pub index: u64,
    pub in_block: Range<usize>,
    pub in_buffer: Range<usize>,
}

impl Span {
    pub fn is_whole(&self) -> bool {
        self.in_block.len() == BLOCK_BYTES
    }
}

/// Cuts a transfer of `length` bytes at `offset` at the blocks' boundaries.
pub fn spans(offset: u64, length: usize) -> impl Iterator<Item = Span> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let start = (at % BLOCK) as usize;
        let taken = (length - done).min(BLOCK_BYTES - start);
        let in_buffer = done..done + taken;
        done += taken;
        (taken > 0).then_some(Span { index: at / BLOCK, in_block: start..start + taken, in_buffer })
    })
}

/// A file's bytes. A missing block is all zeros, as is whatever a block holds past the end of the
/// file. Clones share each block until one of them changes it.
#[derive(Clone, Default)]
pub struct Blocks {
    blocks: BTreeMap<u64, Arc<Block>>,
    size: u64,
}

impl Blocks {
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn read(&self, buffer: &mut [u8], offset: u64) -> usize {
        let length = readable(self.size, offset, buffer.len());
        for span in spans(offset, length) {
            buffer[span.in_buffer].copy_from_slice(&self.block(span.index)[span.in_block]);
        }
        length
    }

    pub fn write(&mut self, bytes: &[u8], offset: u64) {
        for span in spans(offset, bytes.len()) {
            self.put(&span, &bytes[span.in_buffer.clone()]);
        }
    }

    pub fn write_zeros(&mut self, offset: u64, length: usize) {
        for span in spans(offset, length) {
            self.put(&span, &ZEROS[span.in_block.clone()]);
        }
    }

    /// Writes what `source` holds in the same place, sharing the blocks that are covered whole.
    pub fn copy_from(&mut self, source: &Blocks, offset: u64, length: usize) {
        for span in spans(offset, readable(source.size, offset, length)) {
            match source.blocks.get(&span.index) {
                Some(block) if span.is_whole() => {
                    self.blocks.insert(span.index, Arc::clone(block));
                    self.grow((span.index + 1) * BLOCK);
                }
                _ => self.put(&span, &source.block(span.index)[span.in_block.clone()]),
            }
        }
    }

    /// Makes the file at least `size` long.
    pub fn grow(&mut self, size: u64) {
        self.size = self.size.max(size);
    }

    /// Makes the file at most `size` long.
    pub fn cut(&mut self, size: u64) {
        if size < self.size {
            self.blocks.split_off(&size.div_ceil(BLOCK));
            if let Some(last) = self.blocks.get_mut(&(size / BLOCK)) {
                Arc::make_mut(last)[(size % BLOCK) as usize..].fill(0);
            }
            self.size = size;
        }
    }

    pub fn set_size(&mut self, size: u64) {
        self.cut(size);
        self.grow(size);
    }

    fn block(&self, index: u64) -> &Block {
        self.blocks.get(&index).map_or(&ZEROS, |block| block)
    }

    fn put(&mut self, span: &Span, bytes: &[u8]) {
        self.grow(span.index * BLOCK + span.in_block.end as u64);
        if is_zero(bytes) && (span.is_whole() || !self.blocks.contains_key(&span.index)) {
            self.blocks.remove(&span.index);
        } else {
            let block = self.blocks.entry(span.index).or_insert_with(|| Arc::new(ZEROS));
            Arc::make_mut(block)[span.in_block.clone()].copy_from_slice(bytes);
        }
    }
}
