//! A range tombstone: the deletion of many rows of an ordered table by one small record.
//!
//! ```text
//! tree | seen varint | from bytes | 0 u8, or 1 u8 and to bytes
//! ```

use buddydb_access::{Record, Stamp, Tree, TreeKind};
use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};

use crate::key_range::{Key, Span};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tombstone {
    pub tree: Tree,
    pub span: Span,
    /// The snapshot of its transaction. It deletes the rows that were written up to this stamp.
    pub seen: Stamp,
    /// The commit that made it.
    pub stamp: Stamp,
}

impl Tombstone {
    pub fn deletes(&self, key: &[u8], record: &Record<'_>) -> bool {
        !record.ghost && record.stamp <= self.seen && self.span.contains(key)
    }

    /// Leaves out the stamp, which a log record has already.
    pub fn encode(&self, out: &mut Vec<u8>) {
        self.tree.encode(out);
        out.put_varint(self.seen.0);
        out.put_bytes(&self.span.from);
        out.put(u8::from(self.span.to.is_some()));
        self.span.to.iter().for_each(|to| out.put_bytes(to));
    }

    pub fn decode(stamp: Stamp, bytes: &mut Decoder<'_>) -> Decoded<Self> {
        let (tree, seen) = (Tree::decode(bytes)?, Stamp(bytes.varint()?));
        let from = Key::from_slice(bytes.bytes()?);
        let to = (bytes.get::<u8>()? != 0).then(|| bytes.bytes().map(Key::from_slice));
        let span = Span { from, to: to.transpose()? };
        let is_sound = tree.kind == TreeKind::Ordered && seen < stamp && !span.is_empty();
        ensure(is_sound, "a deleted range is absurd")?;
        Ok(Self { tree, span, seen, stamp })
    }
}
