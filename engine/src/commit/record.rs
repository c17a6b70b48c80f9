//! A commit's part of a log record: its stamp, and how to undo the record's changes or that it has
//! ended. The buffer pool stores it as the action's *note*.
//!
//! ```text
//! kind u8 | stamp varint | if undoable: tree, then for each change: key, old record or nothing
//! ```

use buddydb_access::{Forest, Record, Stamp, Tree};
use buddydb_buffer_pool::note_of;
use buddydb_wal::codec::{Decoded, Decoder, Encode, Malformed, ensure};
use buddydb_wal::{Lsn, Reader};

use crate::error::StorageResult;

#[derive(Clone, Copy, Debug)]
pub(crate) enum TxnRecord<'a> {
    /// The record's changes, as [`TxnRecord::put_change`] wrote them, are those of an unfinished commit.
    Undoable { tree: Tree, changes: &'a [u8] },
    /// The commit is whole. Its last changes are in this record, so they never need undoing.
    Committed,
    /// The commit has been undone.
    Aborted,
}

impl<'a> TxnRecord<'a> {
    #[inline]
    pub fn encode(self, stamp: Stamp, out: &mut Vec<u8>) {
        out.put::<u8>(match self {
            Self::Undoable { .. } => 0,
            Self::Committed => 1,
            Self::Aborted => 2,
        });
        out.put_varint(stamp.0);
        if let Self::Undoable { tree, changes } = self {
            tree.encode(out);
            out.extend_from_slice(changes);
        }
    }

    /// Logs this note in a record of its own.
    pub fn append(self, stamp: Stamp, forest: &Forest) -> Lsn {
        forest.pool().begin().commit_with_note(|out| self.encode(stamp, out))
    }

    /// The note of the reader's current record, if it has one.
    pub fn read(reader: &'a Reader) -> StorageResult<Option<(Stamp, Self)>> {
        let note = note_of(reader.record()).map(|note| note.filter(|note| !note.is_empty()));
        note.and_then(|note| note.map(Self::decode).transpose())
            .map_err(|Malformed(problem)| reader.damaged(problem))
    }

    fn decode(bytes: &'a [u8]) -> Decoded<(Stamp, Self)> {
        let mut bytes = Decoder(bytes);
        let (kind, stamp) = (bytes.get::<u8>()?, Stamp(bytes.varint()?));
        ensure(stamp <= Stamp::MAX, "a stamp is absurd")?;
        match kind {
            0 => Ok((stamp, Self::Undoable { tree: Tree::decode(&mut bytes)?, changes: bytes.0 })),
            1 => Ok((stamp, Self::Committed)),
            2 => Ok((stamp, Self::Aborted)),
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
