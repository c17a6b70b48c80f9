//! Building an ordered node's page from scratch, in key order, for a split, a merge or a
//! compaction.

use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, ensure};

use super::node::{
    CELL_HEADER_BYTES, HEADER_BYTES, HIGH_BYTES, LOW_BYTES, NEXT_IN_RUN, Node, PREFIX_BYTES, RUN,
    SIBLING, SLOT_BYTES, Slot, common_prefix_bytes, entry_bytes,
};
use crate::node::{self, COUNT, HEAP, Kind, Level, NEWEST, SizeField, TREE, UNPOSTED};
use crate::{Record, TreeId};

pub(super) struct Builder(Vec<u8>);

impl Builder {
    /// The fences are keys, so they fit.
    pub fn new(
        bytes: usize,
        tree: TreeId,
        level: Level,
        low: &[u8],
        high: Option<(&[u8], PageId)>,
    ) -> Self {
        let mut body = node::blank(bytes, Kind::Ordered, tree, level);
        let (high, sibling) = high.unwrap_or_default();
        SIBLING.set(&mut body, sibling);
        LOW_BYTES.set(&mut body, low.len());
        HIGH_BYTES.set(&mut body, high.len());
        PREFIX_BYTES.set(&mut body, common_prefix_bytes(low, high));
        body[HEADER_BYTES..][..low.len()].copy_from_slice(low);
        body[HEADER_BYTES + low.len()..][..high.len()].copy_from_slice(high);
        Self(body)
    }

    /// An empty node on the same level of the same tree as `model`.
    pub fn beside(model: Node<'_>, low: &[u8], high: Option<(&[u8], PageId)>) -> Self {
        Self::new(model.0.len(), TREE.get(model.0), Level::of(model.0), low, high)
    }

    /// Appends the key `prefix` + `suffix`.
    pub fn push(&mut self, prefix: &[u8], suffix: &[u8], payload: &[u8]) -> Decoded<()> {
        let ours = PREFIX_BYTES.get(&self.0);
        let joined;
        let suffix = match ours.checked_sub(prefix.len()) {
            Some(extra) => suffix.get(extra..).unwrap_or_default(),
            None => {
                joined = [&prefix[ours..], suffix].concat();
                &joined
            }
        };
        let count = COUNT.get(&self.0);
        let needed = Node(&self.0).slot_offset(count) + entry_bytes(suffix.len(), payload.len());
        ensure(needed <= HEAP.get(&self.0), "the entries do not fit")?;
        write_cell(&mut self.0, count, None, suffix, [payload, &[]]);
        COUNT.add(&mut self.0, 1);
        NEXT_IN_RUN.set(&mut self.0, count + 1);
        Ok(())
    }

    pub fn copy(mut self, from: Node<'_>, slots: impl IntoIterator<Item = usize>) -> Decoded<Self> {
        for (suffix, payload) in slots.into_iter().map(|slot| from.entry(slot)) {
            self.push(from.prefix(), suffix, payload)?;
        }
        Ok(self)
    }

    pub fn finish(self) -> Vec<u8> {
        self.0
    }
}

/// Rewrites `body` with no garbage, and with only the slots that `keep` accepts.
pub(super) fn compact(body: &mut [u8], keep: impl Fn(Node<'_>, usize) -> bool) -> Decoded<()> {
    let old = Node(body);
    let kept = (0..old.count()).filter(|slot| keep(old, *slot));
    let mut new = Builder::beside(old, old.low(), old.high()).copy(old, kept)?.finish();
    UNPOSTED.set(&mut new, UNPOSTED.get(body));
    NEWEST.set(&mut new, NEWEST.get(body));
    RUN.set(&mut new, RUN.get(body));
    NEXT_IN_RUN.set(&mut new, NEXT_IN_RUN.get(body));
    body.copy_from_slice(&new);
    Ok(())
}

/// Writes a cell at `offset`, or else in the gap, which has room, and points `slot` at it.
#[inline]
pub(super) fn write_cell(
    body: &mut [u8],
    slot: usize,
    offset: Option<usize>,
    suffix: &[u8],
    payload: [&[u8]; 2],
) {
    let payload_bytes = payload[0].len() + payload[1].len();
    let cell_bytes = CELL_HEADER_BYTES + suffix.len() + payload_bytes;
    let offset = offset.unwrap_or_else(|| node::grow_heap(body, cell_bytes));
    SizeField::at(offset).set(body, payload_bytes);
    let mut at = offset + CELL_HEADER_BYTES;
    for part in [suffix, payload[0], payload[1]] {
        body[at..][..part.len()].copy_from_slice(part);
        at += part.len();
    }
    let slot_offset = Node(body).slot_offset(slot);
    body[slot_offset..][..SLOT_BYTES].copy_from_slice(&Slot::new(suffix, offset).0);
    if node::is_leaf(body) {
        let Record { stamp, ghost, .. } = Record::read(&body[at - payload_bytes..at]);
        node::count_in(body, stamp, ghost);
    }
}
