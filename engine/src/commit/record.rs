//! A commit's part of a log record: its stamp, and how to undo the record's changes or that it has
//! ended. The buffer pool stores it as the action's *note*.
//!
//! ```text
//! kind u8 | stamp varint | if undoable: tree, then for each change: key, old record or nothing
//!                        | if a range is deleted: its tombstone
//!                        | else, for each table whose count changes: id varint, change varint
//! ```

use buddydb_access::{Forest, Record, Stamp, Tree, TreeId};
use buddydb_buffer_pool::note_of;
use buddydb_wal::codec::{Decoded, Decoder, Encode, Malformed, ensure};
use buddydb_wal::{Lsn, Reader};

use crate::error::StorageResult;

#[derive(Clone, Copy, Debug)]
pub(crate) enum TxnRecord<'a> {
    /// The record's changes, as [`TxnRecord::put_change`] wrote them, are those of an unfinished commit.
    Undoable { tree: Tree, changes: &'a [u8] },
    /// The commit is whole. Its last changes are in this record, so they never need undoing.
    Committed(Counts<'a>),
    /// Some of the counts of a commit that changes too many tables for one record.
    Counted(Counts<'a>),
    /// An encoded range tombstone, which counts once the commit is whole.
    RangeDeleted(&'a [u8]),
    /// The commit has been undone.
    Aborted,
}

/// How a commit changes the number of a table's rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CountChange {
    pub table: TreeId,
    pub rows: i64,
    /// Whether it creates the table, so that the count starts from 0.
    pub is_new: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Counts<'a> {
    ToLog(&'a [CountChange]),
    Logged(&'a [u8]),
}

impl Counts<'_> {
    /// A change is its size, times four; plus two if it is negative, and one if the table is new.
    #[inline]
    fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::ToLog(changes) => {
                for change in changes.iter().filter(|change| change.rows != 0 || change.is_new) {
                    let flags = u64::from(change.rows < 0) << 1 | u64::from(change.is_new);
                    out.put_varint(change.table.0);
                    out.put_varint(change.rows.unsigned_abs() << 2 | flags);
                }
            }
            Self::Logged(bytes) => out.extend_from_slice(bytes),
        }
    }

    pub fn decode(self) -> Decoded<Vec<CountChange>> {
        let (mut bytes, mut changes) = match self {
            Self::ToLog(changes) => return Ok(changes.to_vec()),
            Self::Logged(bytes) => (Decoder(bytes), Vec::new()),
        };
        while !bytes.is_empty() {
            let (table, change) = (TreeId(bytes.varint()?), bytes.varint()?);
            let rows = (change >> 2) as i64 * if change & 2 == 0 { 1 } else { -1 };
            changes.push(CountChange { table, rows, is_new: change & 1 == 1 });
        }
        Ok(changes)
    }
}

impl<'a> TxnRecord<'a> {
    #[inline]
    pub fn encode(self, stamp: Stamp, out: &mut Vec<u8>) {
        out.put::<u8>(match self {
            Self::Undoable { .. } => 0,
            Self::Committed(_) => 1,
            Self::Aborted => 2,
            Self::Counted(_) => 3,
            Self::RangeDeleted(_) => 4,
        });
        out.put_varint(stamp.0);
        match self {
            Self::Undoable { tree, changes } => {
                tree.encode(out);
                out.extend_from_slice(changes);
            }
            Self::Committed(counts) | Self::Counted(counts) => counts.encode(out),
            Self::RangeDeleted(tombstone) => out.extend_from_slice(tombstone),
            Self::Aborted => {}
        }
    }

    /// Logs this note in a record of its own.
    pub fn append(self, stamp: Stamp, forest: &Forest) -> Lsn {
        forest.pool().begin().commit_with_note(|out| self.encode(stamp, out))
    }

    /// The note of the reader's current record, if it has one.
    pub fn read(reader: &'a Reader) -> StorageResult<Option<(Stamp, Self)>> {
        Self::of(reader.record()).map_err(|Malformed(problem)| reader.damaged(problem))
    }

    /// The note of `record`, if it has one.
    pub fn of(record: &'a [u8]) -> Decoded<Option<(Stamp, Self)>> {
        note_of(record)?.filter(|note| !note.is_empty()).map(Self::decode).transpose()
    }

    fn decode(bytes: &'a [u8]) -> Decoded<(Stamp, Self)> {
        let mut bytes = Decoder(bytes);
        let (kind, stamp) = (bytes.get::<u8>()?, Stamp(bytes.varint()?));
        ensure(stamp <= Stamp::MAX, "a stamp is absurd")?;
        match kind {
            0 => Ok((stamp, Self::Undoable { tree: Tree::decode(&mut bytes)?, changes: bytes.0 })),
            1 => Ok((stamp, Self::Committed(Counts::Logged(bytes.0)))),
            2 => Ok((stamp, Self::Aborted)),
            3 => Ok((stamp, Self::Counted(Counts::Logged(bytes.0)))),
            4 => Ok((stamp, Self::RangeDeleted(bytes.0))),
            _ => Err(Malformed("the kind of note is unknown")),
        }
    }

    #[inline]
    pub fn put_change(key: &[u8], old: Option<&Record<'_>>, changes: &mut Vec<u8>) {
        changes.reserve(key.len() + old.map_or(0, Record::encoded_bytes) + 2 * size_of::<u32>());
        changes.put_bytes(key);
        changes.put_varint(old.map_or(0, Record::encoded_bytes) as u64);
        old.inspect(|old| old.encode(changes));
    }

    pub fn take_change(changes: &mut Decoder<'a>) -> Decoded<(&'a [u8], Option<Record<'a>>)> {
        let (key, old) = (changes.bytes()?, changes.bytes()?);
        Ok((key, (!old.is_empty()).then(|| Record::decode(old)).transpose()?))
    }
}
