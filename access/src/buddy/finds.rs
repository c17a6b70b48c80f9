//! Some records of one leaf, copied out so that its latch can go.

use buddydb_wal::codec::Fixed;

use super::Slots;
use super::lanes::{COLUMN_BYTES, LANES};
use super::node::{CELL_POINTER_BYTES, Node};
use crate::node::{GHOSTS, HEAP, NEWEST};
use crate::record::WORD_BYTES;
use crate::{Record, Stamp};

/// Records with their columns side by side. Its memory serves for one leaf after another.
#[derive(Debug, Default)]
pub struct Finds {
    /// The leaf's whole heap: one copy is quicker than one for each cell.
    heap: Vec<u8>,
    heap_start: usize,
    /// The offset and the length of each cell in the leaf, as that has them.
    cells: Vec<u32>,
    columns: Vec<f64>,
    width: usize,
    /// No record is newer, if none is a ghost.
    newest: Option<Stamp>,
}

impl Finds {
    pub(super) fn refill(&mut self, leaf: Node<'_>, slots: &Slots) {
        let count = slots.count();
        self.cells.resize(count, 0);
        if count == 0 {
            return;
        }
        (self.heap_start, self.width) = (HEAP.get(leaf.0), leaf.axes().columns());
        self.newest = (GHOSTS.get(leaf.0) == 0).then(|| NEWEST.get(leaf.0));
        if self.heap.is_empty() {
            // Enough for most leaves, so that a search allocates once.
            self.heap.reserve(leaf.0.len() / 2);
            self.columns.reserve(self.width * leaf.count());
        }
        self.columns.resize(count * self.width, 0.0);
        // With a constant width the copy of the columns unrolls.
        match self.width {
            2 => self.gather(leaf, slots, 2),
            4 => self.gather(leaf, slots, 4),
            width => self.gather(leaf, slots, width),
        }
        leaf.0[self.heap_start..].clone_into(&mut self.heap);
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
        });
    }

    /// How many records there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.cells.len()
    }

    /// Whether every record is live, and no newer than `stamp`.
    #[inline]
    pub fn is_plain_at(&self, stamp: Stamp) -> bool {
        self.newest.is_some_and(|newest| newest <= stamp)
    }

    #[inline]
    fn cell(&self, number: usize) -> &[u8] {
        let cell = self.cells[number] as usize;
        &self.heap[(cell & 0xffff) - self.heap_start..][..cell >> 16]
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
