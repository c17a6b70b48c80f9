//! A transaction's writes: appended as they come, sorted when they are read, spilled when they are many.

mod buffer;
mod chunks;

use std::cmp::Ordering;
use std::sync::Arc;

use buddydb_access::TreeId;
use buddydb_wal::Directory;
use smallvec::SmallVec;

pub(crate) use buffer::Op;
pub(crate) use chunks::{Chunk, Chunks};

use self::buffer::{Buffer, Entry, PUT, spill_key, split_spilled_key};
use crate::error::StorageResult;
use crate::key_range::Key;
use crate::spill::{Look, Runs, Value};

/// A write, copied out for a reader.
#[derive(Debug)]
pub(crate) struct OwnWrite {
    pub key: Key,
    pub row: Option<Vec<u8>>,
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

#[derive(Debug, Default)]
pub(crate) struct WriteSet {
    buffer: Buffer,
    /// Where each sorted level of the entries ends. Each is newer than the one before, and at most
    /// half its size, so that reading between writes costs a logarithm and not a sort.
    levels: SmallVec<[usize; 2]>,
    runs: Runs,
    totals: Totals,
    /// One for each savepoint. No level and no run has writes from both sides of a mark.
    marks: Vec<Mark>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Totals {
    count: usize,
    bytes: usize,
    has_puts: bool,
}

/// How far the writes had got.
#[derive(Clone, Copy, Debug, Default)]
struct Mark {
    entries: usize,
    buffer_bytes: usize,
    runs: usize,
    totals: Totals,
}

impl WriteSet {
    /// How many writes were made, those to one key included.
    pub fn count(&self) -> usize {
        self.totals.count
    }

    /// Their keys and rows together.
    pub fn bytes(&self) -> usize {
        self.totals.bytes
    }

    /// Whether any write was more than a delete.
    pub fn has_puts(&self) -> bool {
        self.totals.has_puts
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
        self.totals.bytes += self.buffer.bytes.len() - before;
        self.totals.count += 1;
        self.totals.has_puts |= row.is_some();
        Ok(())
    }

    /// Sorts what has come since the last call, and merges levels above the last mark: all of them, if `fully`.
    fn sort(&mut self, fully: bool) {
        let sorted = self.levels.last().copied().unwrap_or(0);
        if sorted < self.buffer.entries.len() {
            self.buffer.sort_from(sorted, false);
            self.levels.push(self.buffer.entries.len());
        }
        let floor = self.marks.last().map_or(0, |mark| mark.entries);
        while let [.., middle, end] = self.levels[..]
            && middle > floor
        {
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

    /// After a failure nothing has changed.
    fn spill(&mut self, directory: &Directory) -> StorageResult<()> {
        self.sort(true);
        let (mut runs, mut marks, mut from) = (Runs::default(), Vec::new(), Mark::default());
        for &to in self.marks.iter().chain([&self.position()]) {
            let mut layer = Runs(self.runs.0[from.runs..to.runs].to_vec());
            let ends = self.levels.iter().filter(|end| from.entries < **end && **end <= to.entries);
            let mut start = from.entries;
            for &end in ends {
                layer.0.push(Arc::new(self.buffer.write_run(start..end, directory)?));
                layer.compact(directory, |_, _| true)?;
                start = end;
            }
            runs.0.append(&mut layer.0);
            marks.push(Mark { entries: 0, buffer_bytes: 0, runs: runs.0.len(), ..to });
            from = to;
        }
        marks.pop();
        (self.runs, self.marks) = (runs, marks);
        self.buffer.bytes.clear();
        self.buffer.entries.clear();
        self.levels.clear();
        Ok(())
    }

    fn position(&self) -> Mark {
        let (entries, buffer_bytes) = (self.buffer.entries.len(), self.buffer.bytes.len());
        Mark { entries, buffer_bytes, runs: self.runs.0.len(), totals: self.totals }
    }

    /// Sets the writes from here on apart, so that they can be taken back.
    pub fn mark(&mut self) {
        self.sort(false);
        self.marks.push(self.position());
    }

    /// Keeps the writes since the last mark, and removes that.
    pub fn release(&mut self) {
        // As one level, or the rule of halves would not hold where it meets the older ones.
        self.sort(true);
        self.marks.pop();
    }

    /// The last write of each key since the last mark, unless some have been spilled.
    pub fn since_mark(&mut self) -> Option<impl Iterator<Item = Op<'_>>> {
        self.sort(true);
        let mark = self.marks.last().filter(|mark| mark.runs == self.runs.0.len())?;
        Some(self.buffer.entries[mark.entries..].iter().map(|entry| entry.op(&self.buffer.bytes)))
    }

    /// Takes back the writes since the last mark, and removes that.
    pub fn roll_back(&mut self) {
        let Some(mark) = self.marks.pop() else { return };
        self.buffer.entries.truncate(mark.entries);
        self.buffer.bytes.truncate(mark.buffer_bytes);
        self.levels.retain(|end| *end <= mark.entries);
        self.runs.0.truncate(mark.runs);
        self.totals = mark.totals;
    }

    /// Readies the writes to be committed: all sorted in memory, or all on disk.
    pub fn seal(&mut self, directory: &Directory) -> StorageResult<()> {
        self.marks.clear();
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
