//! Checking an ordered node that came from disk.

use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, Fixed, ensure};

use super::Ordered;
use super::node::{
    HIGH_BYTES, LOW_BYTES, Node, PREFIX_BYTES, SLOT_BYTES, Slot, common_prefix_bytes, compare, head,
};
use crate::node::{self, HeapCheck};
use crate::pi::NodeFormat;

pub(crate) fn validate(body: &[u8]) -> Decoded<()> {
    let node = Node(body);
    let mut heap = HeapCheck::new(body, Ordered::front_bytes(body))?;
    validate_fences(node)?;

    let (prefix_bytes, is_leaf) = (node.prefix().len(), node::is_leaf(body));
    let max_suffix_bytes = Ordered::max_key_bytes(body.len()) - prefix_bytes;
    let max_cell_bytes = Ordered::max_entry_bytes(body.len()) - SLOT_BYTES;
    let mut previous: Option<(u32, &[u8])> = None;
    for slot in node.slots().iter().copied().map(Slot) {
        ensure(slot.suffix().end <= body.len(), "a cell lies outside the heap")?;
        let cell = node.cell(slot);
        heap.cell(cell.clone())?;
        let (suffix, payload) = (&body[slot.suffix()], &body[slot.suffix().end..cell.end]);
        let is_small = cell.len() <= max_cell_bytes && suffix.len() <= max_suffix_bytes;
        ensure(is_small, "an entry is too large")?;
        ensure(slot.head() == head(suffix), "a key's head is wrong")?;
        let follows = |(head, before)| head < slot.head() || compare(before, suffix).is_lt();
        ensure(
            previous.replace((slot.head(), suffix)).is_none_or(follows),
            "keys are out of order",
        )?;
        if is_leaf {
            heap.record(payload)?;
        } else {
            ensure(payload.len() == PageId::BYTES, "a term has no child")?;
        }
    }

    let (first, low) =
        (node.entries().next().map(|(suffix, _)| suffix), &node.low()[prefix_bytes..]);
    let starts_well =
        if is_leaf { first.is_none_or(|first| first >= low) } else { first == Some(low) };
    let ends_well =
        previous.zip(node.high()).is_none_or(|((_, last), (high, _))| last < &high[prefix_bytes..]);
    ensure(starts_well && ends_well, "the keys do not suit the fences")?;
    heap.finish()
}

fn validate_fences(node: Node<'_>) -> Decoded<()> {
    let longest = LOW_BYTES.get(node.0).max(HIGH_BYTES.get(node.0));
    ensure(longest <= Ordered::max_key_bytes(node.0.len()), "a fence is too long")?;
    let (high, _) = node.high().unwrap_or_default();
    let is_sound = match node.high() {
        Some(_) => node.low() < high,
        None => HIGH_BYTES.get(node.0) == 0 && !node::is_unposted(node.0),
    };
    let prefix_is_right = PREFIX_BYTES.get(node.0) == common_prefix_bytes(node.low(), high);
    ensure(is_sound && prefix_is_right, "the fences are wrong")
}
