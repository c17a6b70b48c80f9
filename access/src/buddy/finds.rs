//! Some records of one leaf, copied out so that its latch can go.

use std::ops::Range;

use buddydb_buffer_pool::prefetch;
use buddydb_wal::codec::Fixed;

use super::Slots;
use super::lanes::{COLUMN_BYTES, LANES};
use super::node::{CELL_POINTER_BYTES, Node};
use crate::Record;
use crate::node::HEAP;
use crate::record::WORD_BYTES;

/// Records with their columns side by side. Its memory serves for one leaf after another.
#[derive(Debug, Default)]
pub struct Finds {
    /// Their cells, and perhaps others.
    heap: Vec<u8>,
    /// What the offsets count the start of that as.
    heap_start: usize,
    /// The offset and the length of each cell, in the form that a leaf has them in.
    cells: Vec<u32>,
    columns: Vec<f64>,
    width: usize,
}

#[inline]
fn span(cell: u32) -> Range<usize> {
    let start = cell as usize & 0xffff;
    start..start + (cell as usize >> 16)
}

impl Finds {
    pub(super) fn refill(&mut self, leaf: Node<'_>, slots: &Slots) {
        let (count, heap) = (slots.count(), &leaf.0[HEAP.get(leaf.0)..]);
        self.width = leaf.axes().columns();
        if self.heap.capacity() == 0 {
            // Enough for most leaves, so that a search allocates once.
            self.heap.reserve(leaf.0.len() / 2);
            self.cells.reserve(leaf.count());
            self.columns.reserve(self.width * leaf.count());
        }
        self.cells.resize(count, 0);
        self.columns.resize(count * self.width, 0.0);
        // With a constant width the copy of the columns unrolls.
        match self.width {
            2 => self.gather(leaf, slots, 2),
            4 => self.gather(leaf, slots, 4),
            width => self.gather(leaf, slots, width),
        }

        self.heap.clear();
        // Where there are many, one copy is quicker than one for each cell.
        if 4 * count > leaf.count() {
            self.heap_start = HEAP.get(leaf.0);
            return self.heap.extend_from_slice(heap);
        }
        self.heap_start = 0;
        for cell in &mut self.cells {
            let bytes = &leaf.0[span(*cell)];
            *cell = *cell & !0xffff | self.heap.len() as u32;
            self.heap.extend_from_slice(bytes);
        }
    }

    #[inline(always)]
    fn gather(&mut self, leaf: Node<'_>, slots: &Slots, width: usize) {
        let block_bytes = width * COLUMN_BYTES + LANES * CELL_POINTER_BYTES;
        let blocks = &leaf.0[leaf.content_offset()..];
        let mut places = self.cells.iter_mut().zip(self.columns.chunks_exact_mut(width));
        slots.for_each(|slot| {
            let Some((cell, columns)) = places.next() else { return };
            let (block, lane) =
                (&blocks[slot / LANES * block_bytes..][..block_bytes], slot % LANES);
            for (column, at) in columns.iter_mut().enumerate() {
                *at = f64::load(block, column * COLUMN_BYTES + lane * f64::BYTES);
            }
            *cell = u32::load(block, width * COLUMN_BYTES + lane * CELL_POINTER_BYTES);
            prefetch(&leaf.0[span(*cell).start..][..1]);
        });
    }

    /// How many records there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.cells.len()
    }

    #[inline]
    fn cell(&self, number: usize) -> &[u8] {
        let span = span(self.cells[number]);
        &self.heap[span.start - self.heap_start..][..span.len()]
    }

    /// The stamp of one, and whether it is a ghost.
    #[inline]
    pub fn record(&self, number: usize) -> Record<'_> {
        Record::read(&self.cell(number)[..WORD_BYTES])
    }

    /// The part of its key that follows the columns.
    #[inline]
    pub fn name(&self, number: usize) -> &[u8] {
        &self.cell(number)[WORD_BYTES..]
    }

    /// Its columns.
    #[inline]
    pub fn columns(&self, number: usize) -> &[f64] {
        &self.columns[number * self.width..][..self.width]
    }
}
