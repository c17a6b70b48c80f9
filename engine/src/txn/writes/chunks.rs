//! Reading a transaction's writes back for its commit.

use std::hint::black_box;

use smallvec::SmallVec;

use super::WriteSet;
use super::buffer::{Buffer, Op, PUT, split_spilled_key};
use crate::error::StorageResult;
use crate::spill::Merge;

/// A chunk of spilled writes is read back no further than this.
const CHUNK_BYTES: usize = 1 << 20;

/// Reads a sealed [`WriteSet`] in order, a few writes at a time.
#[derive(Default)]
pub(crate) struct Chunks {
    done: usize,
    merge: Option<Merge>,
    read_back: Buffer,
}

pub(crate) struct Chunk<'a> {
    pub ops: SmallVec<[Op<'a>; 2]>,
    pub is_last: bool,
}

impl Chunks {
    pub fn next<'a>(&'a mut self, writes: &'a WriteSet, most: usize) -> StorageResult<Chunk<'a>> {
        let (buffer, part, is_last) = if writes.is_spilled() {
            let is_last = self.read_back(writes, most)?;
            (&self.read_back, 0..self.read_back.entries.len(), is_last)
        } else {
            let part = self.done..writes.buffer.entries.len().min(self.done + most);
            self.done = part.end;
            (&writes.buffer, part, self.done == writes.buffer.entries.len())
        };
        // Sorted, the writes lie all over the buffer. Reading from each now lets the cache misses
        // overlap; a prefetch may be dropped where the address has to be looked up.
        let entries = &buffer.entries[part];
        for entry in entries {
            let bytes = &buffer.bytes[entry.offset..]
                [..=(entry.key_bytes + entry.row_bytes).min(128) as usize];
            black_box(bytes[0] ^ bytes[bytes.len() / 2] ^ bytes[bytes.len() - 1]);
        }
        Ok(Chunk { ops: entries.iter().map(|entry| entry.op(&buffer.bytes)).collect(), is_last })
    }

    /// Says whether that was the end.
    fn read_back(&mut self, writes: &WriteSet, most: usize) -> StorageResult<bool> {
        let merge = match &mut self.merge {
            Some(merge) => merge,
            none => none.insert(Merge::new(&writes.runs.0)?),
        };
        self.read_back.bytes.clear();
        self.read_back.entries.clear();
        while self.read_back.entries.len() < most && self.read_back.bytes.len() < CHUNK_BYTES {
            let Some((key, tagged_row)) = merge.next()? else { return Ok(true) };
            let (table, key) = split_spilled_key(key);
            self.read_back.push(table, key, tagged_row.strip_prefix(&[PUT]).map(|row| [row, &[]]));
        }
        Ok(false)
    }
}
