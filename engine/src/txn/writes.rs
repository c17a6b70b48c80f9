//! A transaction's writes: appended as they come, sorted when they are read, spilled when they are many.

use std::cmp::Ordering;
use std::hint::black_box;
use std::ops::Range;
use std::sync::Arc;

use buddydb_access::TreeId;
use buddydb_wal::Directory;
use smallvec::SmallVec;

use crate::error::StorageResult;
use crate::key_range::Key;
use crate::spill::{Look, Merge, RunWriter, Runs, Value};

/// The byte between a key and its row, in memory, and before the row in a run.
const DELETE: u8 = 0;
const PUT: u8 = 1;

/// The buffer starts with room for a small transaction.
const FIRST_BYTES: usize = 512;

/// A chunk of spilled writes is read back no further than this.
const CHUNK_BYTES: usize = 1 << 20;

/// A write: the row that `key` is to have, if any.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Op<'a> {
    pub table: TreeId,
    pub key: &'a [u8],
    pub row: Option<&'a [u8]>,
}

/// A write, copied out for a reader.
#[derive(Debug)]
pub(crate) struct OwnWrite {
    pub key: Key,
    pub row: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    table: TreeId,
    /// The key's first bytes, which settle most comparisons.
    head: u64,
    offset: usize,
    key_bytes: u32,
    row_bytes: u32,
}

fn head(key: &[u8]) -> u64 {
    let padded = || std::array::from_fn(|index| key.get(index).copied().unwrap_or(0));
    u64::from_be_bytes(key.first_chunk().copied().unwrap_or_else(padded))
}

fn spill_key(table: TreeId, key: &[u8], out: &mut Vec<u8>) {
    out.clear();
    out.extend_from_slice(&table.0.to_be_bytes());
    out.extend_from_slice(key);
}

fn split_spilled_key(key: &[u8]) -> (TreeId, &[u8]) {
    let (table, key) = key.split_first_chunk().expect("a spilled key begins with its table");
    (TreeId(u64::from_be_bytes(*table)), key)
}

/// A write's row, which may still be on disk.
#[derive(Clone, Copy)]
enum StoredRow<'a> {
    InMemory(Option<&'a [u8]>),
    Spilled(Value<'a>),
}

impl StoredRow<'_> {
    /// Puts it in `row`, and says whether the write is a put.
    fn copy_to(self, row: &mut Vec<u8>) -> StorageResult<bool> {
        Ok(match self {
            Self::InMemory(found) => {
                found.unwrap_or_default().clone_into(row);
                found.is_some()
            }
            Self::Spilled(value) => value.copy_to(row).map(|()| row.remove(0) == PUT)?,
        })
    }
}

impl Entry {
    #[inline]
    fn key(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.offset..][..self.key_bytes as usize]
    }

    #[inline]
    fn tagged_row(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.offset + self.key_bytes as usize..][..1 + self.row_bytes as usize]
    }

    #[inline]
    fn op(self, bytes: &[u8]) -> Op<'_> {
        Op {
            table: self.table,
            key: self.key(bytes),
            row: self.tagged_row(bytes).strip_prefix(&[PUT]),
        }
    }

    #[inline]
    fn compare(self, other: Self, own_bytes: &[u8], other_bytes: &[u8]) -> Ordering {
        let by_head = (self.table, self.head).cmp(&(other.table, other.head));
        by_head.then_with(|| self.key(own_bytes).cmp(other.key(other_bytes)))
    }
}

/// Writes in memory.
#[derive(Debug, Default)]
struct Buffer {
    bytes: Vec<u8>,
    entries: SmallVec<[Entry; 2]>,
}

impl Buffer {
    #[inline]
    fn push(&mut self, table: TreeId, key: &[u8], row: Option<[&[u8]; 2]>) {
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
    fn sort_from(&mut self, start: usize, is_in_runs: bool) {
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

    /// The first of the sorted entries in `level` that is not below `key` of `table`.
    fn rank(&self, level: Range<usize>, table: TreeId, key: &[u8]) -> usize {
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

#[derive(Debug, Default)]
pub(crate) struct WriteSet {
    buffer: Buffer,
    /// Where each sorted level of the entries ends. Each is newer than the one before, and at most
    /// half its size, so that reading between writes costs a logarithm and not a sort.
    levels: SmallVec<[usize; 2]>,
    runs: Runs,
    count: usize,
    bytes: usize,
    has_puts: bool,
}

impl WriteSet {
    /// How many writes were made, those to one key included.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Their keys and rows together.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether any write was more than a delete.
    pub fn has_puts(&self) -> bool {
        self.has_puts
    }

    pub fn is_spilled(&self) -> bool {
        !self.runs.0.is_empty()
    }

    /// Adds a write, whose row is in two parts. After a failure it has not been added.
    #[inline]
    pub fn push(
        &mut self,
        table: TreeId,
        key: &[u8],
        row: Option<[&[u8]; 2]>,
        budget_bytes: usize,
        directory: &Directory,
    ) -> StorageResult<()> {
        if self.buffer.bytes.len() + size_of_val(&self.buffer.entries[..]) > budget_bytes {
            self.spill(directory)?;
            // A huge value must not leave its room taken.
            self.buffer.bytes.shrink_to(2 * budget_bytes);
        }
        let before = self.buffer.bytes.len();
        self.buffer.push(table, key, row);
        self.bytes += self.buffer.bytes.len() - before;
        self.count += 1;
        self.has_puts |= row.is_some();
        Ok(())
    }

    /// Sorts what has come since the last call, and merges levels: all of them, if `fully`.
    fn sort(&mut self, fully: bool) {
        let sorted = self.levels.last().copied().unwrap_or(0);
        if sorted < self.buffer.entries.len() {
            self.buffer.sort_from(sorted, false);
            self.levels.push(self.buffer.entries.len());
        }
        while let [.., middle, end] = self.levels[..] {
            let start = self.levels.len().checked_sub(3).map_or(0, |level| self.levels[level]);
            if !fully && middle - start > 2 * (end - middle) {
                break;
            }
            let Buffer { bytes, entries } = &self.buffer;
            if entries[middle - 1].compare(entries[middle], bytes, bytes).is_ge() {
                self.buffer.sort_from(start, true);
            }
            self.levels.truncate(self.levels.len() - 2);
            self.levels.push(self.buffer.entries.len());
        }
    }

    fn spill(&mut self, directory: &Directory) -> StorageResult<()> {
        self.sort(true);
        let mut writer = RunWriter::new(directory, 0)?.with_filter(self.buffer.entries.len());
        let mut key = Vec::new();
        for entry in &self.buffer.entries {
            spill_key(entry.table, entry.key(&self.buffer.bytes), &mut key);
            writer.push(&key, entry.tagged_row(&self.buffer.bytes))?;
        }
        self.runs.0.push(Arc::new(writer.finish()?));
        self.buffer.bytes.clear();
        self.buffer.entries.clear();
        self.levels.clear();
        self.runs.compact(directory, |_, _| true)
    }

    /// Readies the writes to be committed: all sorted in memory, or all on disk.
    pub fn seal(&mut self, directory: &Directory) -> StorageResult<()> {
        if self.is_spilled() {
            self.spill(directory)?;
            self.buffer = Buffer::default();
        }
        self.sort(true);
        Ok(())
    }

    /// The write nearest to a key in each level, newest first. It may be another table's.
    fn nearest_in_memory(&self, table: TreeId, look: Look<'_>) -> impl Iterator<Item = Op<'_>> {
        let (Look::From(key) | Look::Below(key)) = look;
        (0..self.levels.len()).rev().filter_map(move |level| {
            let level =
                level.checked_sub(1).map_or(0, |before| self.levels[before])..self.levels[level];
            let rank = self.buffer.rank(level.clone(), table, key);
            let index = if let Look::From(_) = look { rank } else { rank.wrapping_sub(1) };
            level.contains(&index).then(|| self.buffer.entries[index].op(&self.buffer.bytes))
        })
    }

    /// Shows `visit` the last write of `key`, if there is one.
    fn find<R>(
        &mut self,
        table: TreeId,
        key: &[u8],
        mut visit: impl FnMut(StoredRow<'_>) -> StorageResult<R>,
    ) -> StorageResult<Option<R>> {
        self.sort(false);
        let is_wanted = |op: &Op<'_>| op.table == table && op.key == key;
        if let Some(op) = self.nearest_in_memory(table, Look::From(key)).find(is_wanted) {
            return visit(StoredRow::InMemory(op.row)).map(Some);
        }
        if !self.is_spilled() {
            return Ok(None);
        }
        let mut wanted = Vec::new();
        spill_key(table, key, &mut wanted);
        for run in self.runs.0.iter().rev().filter(|run| run.may_hold(&wanted)) {
            let found = run.find(Look::From(&wanted), |key, value| {
                (key == wanted).then(|| visit(StoredRow::Spilled(value))).transpose()
            })?;
            if let Some(Some(found)) = found {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Whether `key` has been written.
    pub fn contains(&mut self, table: TreeId, key: &[u8]) -> StorageResult<bool> {
        self.find(table, key, |_| Ok(())).map(|found| found.is_some())
    }

    /// If `key` has been written, says whether it has a row, and puts that in `row`.
    pub fn get(
        &mut self,
        table: TreeId,
        key: &[u8],
        row: &mut Vec<u8>,
    ) -> StorageResult<Option<bool>> {
        self.find(table, key, |found| found.copy_to(row))
    }

    /// The write of `table` nearest to a key or, with none, its last.
    pub fn nearest(
        &mut self,
        table: TreeId,
        look: Option<Look<'_>>,
    ) -> StorageResult<Option<OwnWrite>> {
        self.sort(false);
        let (near, look) =
            look.map_or((TreeId(table.0 + 1), Look::Below(&[])), |look| (table, look));
        let (Look::From(key) | Look::Below(key)) = look;
        let nearer = if let Look::From(_) = look { Ordering::Less } else { Ordering::Greater };
        let own = |key, found: StoredRow<'_>| {
            let mut row = Vec::new();
            found.copy_to(&mut row).map(|is_put| OwnWrite { key, row: is_put.then_some(row) })
        };

        // Of two writes to one key, the first that is met is the newer.
        let in_memory = self.nearest_in_memory(near, look).filter(|op| op.table == table);
        let best =
            in_memory.reduce(|best, op| if op.key.cmp(best.key) == nearer { op } else { best });
        let mut best =
            best.map(|op| own(Key::from_slice(op.key), StoredRow::InMemory(op.row))).transpose()?;
        let mut start = Vec::new();
        for run in self.runs.0.iter().rev() {
            spill_key(near, key, &mut start);
            let look = if nearer.is_lt() { Look::From(&start) } else { Look::Below(&start) };
            run.find(look, |key, value| {
                let (its_table, key) = split_spilled_key(key);
                if its_table == table
                    && best.as_ref().is_none_or(|best| key.cmp(&best.key) == nearer)
                {
                    best = None;
                    best = Some(own(Key::from_slice(key), StoredRow::Spilled(value))?);
                }
                Ok(())
            })?;
        }
        Ok(best)
    }

    /// Whether a sealed set in memory writes a key of `table`, from `from` on, that `is_within`.
    pub fn touches(&self, table: TreeId, from: &[u8], is_within: impl Fn(&[u8]) -> bool) -> bool {
        let Buffer { bytes, entries } = &self.buffer;
        let next = entries.get(self.buffer.rank(0..entries.len(), table, from));
        next.is_some_and(|entry| entry.table == table && is_within(entry.key(bytes)))
    }

    /// Whether two sealed sets in memory write a key in common.
    pub fn meets(&self, other: &Self) -> bool {
        let mut both = [&self.buffer, &other.buffer];
        both.sort_by_key(|buffer| buffer.entries.len());
        let [few, many] = both;
        let mut rest = &many.entries[..];
        few.entries.iter().any(|wanted| {
            let compare = |entry: &Entry| entry.compare(*wanted, &many.bytes, &few.bytes);
            rest.binary_search_by(compare).map_err(|below| rest = &rest[below..]).is_ok()
        })
    }
}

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
