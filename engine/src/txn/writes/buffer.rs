//! Writes in memory, and the form that they have in a run.

use std::cmp::Ordering;
use std::ops::Range;

use buddydb_access::TreeId;
use buddydb_wal::Directory;
use smallvec::SmallVec;

use crate::error::StorageResult;
use crate::spill::{Run, RunWriter};

/// The byte between a key and its row, in memory, and before the row in a run.
const DELETE: u8 = 0;
pub(super) const PUT: u8 = 1;

/// The buffer starts with room for a small transaction.
const FIRST_BYTES: usize = 512;

/// A write: the row that `key` is to have, if any.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Op<'a> {
    pub table: TreeId,
    pub key: &'a [u8],
    pub row: Option<&'a [u8]>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub table: TreeId,
    /// The key's first bytes, which settle most comparisons.
    head: u64,
    pub offset: usize,
    pub key_bytes: u32,
    pub row_bytes: u32,
}

fn head(key: &[u8]) -> u64 {
    let padded = || std::array::from_fn(|index| key.get(index).copied().unwrap_or(0));
    u64::from_be_bytes(key.first_chunk().copied().unwrap_or_else(padded))
}

pub(super) fn spill_key(table: TreeId, key: &[u8], out: &mut Vec<u8>) {
    out.clear();
    out.extend_from_slice(&table.0.to_be_bytes());
    out.extend_from_slice(key);
}

pub(super) fn split_spilled_key(key: &[u8]) -> (TreeId, &[u8]) {
    let (table, key) = key.split_first_chunk().expect("a spilled key begins with its table");
    (TreeId(u64::from_be_bytes(*table)), key)
}

impl Entry {
    #[inline]
    pub fn key(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.offset..][..self.key_bytes as usize]
    }

    #[inline]
    pub fn tagged_row(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.offset + self.key_bytes as usize..][..1 + self.row_bytes as usize]
    }

    #[inline]
    pub fn op(self, bytes: &[u8]) -> Op<'_> {
        Op {
            table: self.table,
            key: self.key(bytes),
            row: self.tagged_row(bytes).strip_prefix(&[PUT]),
        }
    }

    #[inline]
    pub fn compare(self, other: Self, own_bytes: &[u8], other_bytes: &[u8]) -> Ordering {
        let by_head = (self.table, self.head).cmp(&(other.table, other.head));
        by_head.then_with(|| self.key(own_bytes).cmp(other.key(other_bytes)))
    }
}

/// Writes in memory.
#[derive(Debug, Default)]
pub(super) struct Buffer {
    pub bytes: Vec<u8>,
    pub entries: SmallVec<[Entry; 2]>,
}

impl Buffer {
    #[inline]
    pub fn push(&mut self, table: TreeId, key: &[u8], row: Option<[&[u8]; 2]>) {
        let (offset, parts) = (self.bytes.len(), row.unwrap_or_default());
        let row_bytes = parts[0].len() + parts[1].len();
        self.bytes.reserve((key.len() + 1 + row_bytes).max(FIRST_BYTES.saturating_sub(offset)));
        self.bytes.extend_from_slice(key);
        self.bytes.push(if row.is_some() { PUT } else { DELETE });
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        self.entries.push(Entry {
            table,
            head: head(key),
            offset,
            key_bytes: key.len() as u32,
            row_bytes: row_bytes as u32,
        });
    }

    /// Sorts the entries from `start` on, and keeps only the last write of each key among them.
    pub fn sort_from(&mut self, start: usize, is_in_runs: bool) {
        let bytes = &self.bytes;
        let order =
            |a: &Entry, b: &Entry| a.compare(*b, bytes, bytes).then(b.offset.cmp(&a.offset));
        // The stable sort merges runs in linear time, but needs memory to do it.
        if is_in_runs {
            self.entries[start..].sort_by(order)
        } else {
            self.entries[start..].sort_unstable_by(order)
        }
        let mut kept = start;
        for index in start..self.entries.len() {
            let entry = self.entries[index];
            if kept == start || self.entries[kept - 1].compare(entry, bytes, bytes).is_ne() {
                self.entries[kept] = entry;
                kept += 1;
            }
        }
        self.entries.truncate(kept);
    }

    pub fn write_run(&self, level: Range<usize>, directory: &Directory) -> StorageResult<Run> {
        let (mut writer, mut key) =
            (RunWriter::new(directory, 0)?.with_filter(level.len()), Vec::new());
        for entry in &self.entries[level] {
            spill_key(entry.table, entry.key(&self.bytes), &mut key);
            writer.push(&key, entry.tagged_row(&self.bytes))?;
        }
        writer.finish()
    }

    /// The first of the sorted entries in `level` that is not below `key` of `table`.
    pub fn rank(&self, level: Range<usize>, table: TreeId, key: &[u8]) -> usize {
        let head = head(key);
        let is_below = |entry: &Entry| {
            (entry.table, entry.head)
                .cmp(&(table, head))
                .then_with(|| entry.key(&self.bytes).cmp(key))
                .is_lt()
        };
        level.start + self.entries[level].partition_point(is_below)
    }
}
