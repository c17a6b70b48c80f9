//! The records of one leaf that matched a query, copied out so that its latch can be released.

use std::cell::Cell;
use std::mem::take;
use std::ops::Range;

use buddydb_buffer_pool::prefetch;
use buddydb_wal::codec::Fixed;

use super::Slots;
use super::node::{CELL_POINTER_BYTES, Node, block_bytes};
use super::simd::{COLUMN_BYTES, LANES};
use crate::Record;
use crate::node::HEAP;
use crate::record::WORD_BYTES;

/// Records with their columns side by side. Its memory serves for one leaf after another.
#[derive(Debug, Default)]
pub struct Matches {
    count: usize,
    /// Their cells, where the leaf has them.
    heap: Vec<u8>,
    /// The offset and the length of each cell, in the form that a leaf has them in.
    cells: Vec<u32>,
    columns: Vec<f64>,
    width: usize,
}

type Memory = (Vec<u8>, Vec<u32>, Vec<f64>);

thread_local! {
    /// The memory of the thread's last search, which a small one would take long to get and clear.
    static SPARE: Cell<Option<Memory>> = const { Cell::new(None) };
}

#[inline]
fn span(cell: u32) -> Range<usize> {
    let start = cell as usize & 0xffff;
    start..start + (cell as usize >> 16)
}

#[inline]
fn lengthen<T: Copy + Default>(items: &mut Vec<T>, length: usize) {
    if items.len() < length {
        items.resize(length, T::default());
    }
}

impl Matches {
    pub(super) fn refill(&mut self, leaf: Node<'_>, slots: &Slots) {
        (self.count, self.width) = (slots.count(), leaf.axes().columns());
        if self.count == 0 {
            return;
        }
        if self.heap.is_empty() {
            (self.heap, self.cells, self.columns) =
                SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        }
        lengthen(&mut self.heap, leaf.0.len());
        lengthen(&mut self.cells, self.count + LANES);
        lengthen(&mut self.columns, (self.count + LANES) * self.width);
        // With a constant width the copy of the columns unrolls.
        match (self.width, self.count == leaf.count()) {
            (2, true) => self.gather_all(leaf, 2),
            (4, true) => self.gather_all(leaf, 4),
            (2, false) => self.gather(leaf, slots, 2),
            (4, false) => self.gather(leaf, slots, 4),
            (width, _) => self.gather(leaf, slots, width),
        }

        // Where there are many, one copy is quicker than one for each cell.
        let mut copy = |span: Range<usize>| self.heap[span.clone()].copy_from_slice(&leaf.0[span]);
        if 4 * self.count > leaf.count() {
            copy(HEAP.get(leaf.0)..leaf.0.len());
        } else {
            self.cells[..self.count].iter().for_each(|cell| copy(span(*cell)));
        }
    }

    #[inline(always)]
    fn gather(&mut self, leaf: Node<'_>, slots: &Slots, width: usize) {
        let blocks = &leaf.0[leaf.content_offset()..];
        let mut places = self.cells.iter_mut().zip(self.columns.chunks_exact_mut(width));
        slots.for_each(
            #[inline(always)]
            |slot| {
                let Some((cell, columns)) = places.next() else { return };
                let block = &blocks[slot / LANES * block_bytes(width)..][..block_bytes(width)];
                *cell = take_lane(block, slot % LANES, columns);
                prefetch(&leaf.0[span(*cell).start..][..1]);
            },
        );
    }

    #[inline(always)]
    fn gather_all(&mut self, leaf: Node<'_>, width: usize) {
        let blocks =
            leaf.0[leaf.content_offset()..leaf.front_bytes()].chunks_exact(block_bytes(width));
        let cells = self.cells.as_chunks_mut::<LANES>().0;
        let places = cells.iter_mut().zip(self.columns.chunks_exact_mut(LANES * width));
        for (block, (cells, columns)) in blocks.zip(places) {
            for (lane, cell) in cells.iter_mut().enumerate() {
                *cell = take_lane(block, lane, &mut columns[lane * width..][..width]);
            }
        }
    }

    /// How many records there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// The stamp of one, and whether it is a ghost.
    #[inline]
    pub fn record(&self, number: usize) -> Record<'_> {
        Record::read(&self.heap[span(self.cells[number])][..WORD_BYTES])
    }

    /// The part of its key that follows the columns.
    #[inline]
    pub fn row_key(&self, number: usize) -> &[u8] {
        let cell = span(self.cells[number]);
        &self.heap[cell.start + WORD_BYTES..cell.end]
    }

    /// Its columns.
    #[inline]
    pub fn columns(&self, number: usize) -> &[f64] {
        &self.columns[number * self.width..][..self.width]
    }
}

impl Drop for Matches {
    fn drop(&mut self) {
        if !self.heap.is_empty() {
            let memory = (take(&mut self.heap), take(&mut self.cells), take(&mut self.columns));
            // It fails only while the thread is ending.
            let _ = SPARE.try_with(|spare| spare.set(Some(memory)));
        }
    }
}

/// Copies one record's columns out of a block, and returns its cell.
#[inline(always)]
fn take_lane(block: &[u8], lane: usize, columns: &mut [f64]) -> u32 {
    for (column, at) in columns.iter_mut().enumerate() {
        *at = f64::load(block, column * COLUMN_BYTES + lane * f64::BYTES);
    }
    u32::load(block, columns.len() * COLUMN_BYTES + lane * CELL_POINTER_BYTES)
}
