//! The changes to an ordered node that go in the log: their encoding, and the code that applies
//! them, which redo runs too.

use buddydb_buffer_pool::{Change, PageId};
use buddydb_wal::codec::{Decoded, Decoder, Encode, Fixed, Malformed, ensure};

use super::Ordered;
use super::build::{Builder, compact, write_cell};
use super::node::{NEXT_IN_RUN, Node, RUN, SLOT_BYTES, entry_bytes};
use crate::node::{self, COUNT, GARBAGE, GHOSTS, HEAP, UNPOSTED};
use crate::pi::NodeFormat;
use crate::{Record, Stamp};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Edit<'a> {
    /// A record into a leaf. The payload is in two parts only to spare a copy.
    Put {
        slot: usize,
        replace: bool,
        suffix: &'a [u8],
        payload: [&'a [u8]; 2],
    },
    Remove {
        slot: usize,
    },
    Purge {
        horizon: Stamp,
    },
    /// The keys from `separator` on now belong to `sibling`, by an unposted link.
    Delegate {
        separator: &'a [u8],
        sibling: PageId,
    },
    MarkPosted,
    AddTerm {
        slot: usize,
        suffix: &'a [u8],
        child: PageId,
    },
    RemoveTerm {
        slot: usize,
    },
}

impl<'a> Edit<'a> {
    pub fn decode(bytes: &'a [u8]) -> Decoded<Self> {
        let mut bytes = Decoder(bytes);
        Ok(match bytes.get::<u8>()? {
            tag @ (0 | 1) => {
                let (slot, suffix) = (bytes.size()?, bytes.bytes()?);
                Record::decode(bytes.0)?;
                Self::Put { slot, replace: tag == 1, suffix, payload: [bytes.0, &[]] }
            }
            2 => Self::Remove { slot: bytes.size()? },
            3 => Self::Purge { horizon: bytes.get()? },
            4 => Self::Delegate { sibling: bytes.get()?, separator: bytes.0 },
            5 => Self::MarkPosted,
            6 => Self::AddTerm { slot: bytes.size()?, child: bytes.get()?, suffix: bytes.0 },
            7 => Self::RemoveTerm { slot: bytes.size()? },
            _ => return Err(Malformed("the kind of change is unknown")),
        })
    }
}

impl Change for Edit<'_> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        let mut at_slot = |tag: u8, slot: usize| {
            out.put(tag);
            out.put_varint(slot as u64);
        };
        match *self {
            Self::Put { slot, replace, suffix, payload } => {
                at_slot(replace.into(), slot);
                out.put_bytes(suffix);
                out.extend_from_slice(payload[0]);
                out.extend_from_slice(payload[1]);
            }
            Self::Remove { slot } => at_slot(2, slot),
            Self::Purge { horizon } => {
                out.put(3_u8);
                out.put(horizon);
            }
            Self::Delegate { separator, sibling } => {
                out.put(4_u8);
                out.put(sibling);
                out.extend_from_slice(separator);
            }
            Self::MarkPosted => out.put(5_u8),
            Self::AddTerm { slot, suffix, child } => {
                at_slot(6, slot);
                out.put(child);
                out.extend_from_slice(suffix);
            }
            Self::RemoveTerm { slot } => at_slot(7, slot),
        }
    }

    #[inline]
    fn apply(&self, body: &mut [u8]) -> Decoded<()> {
        match (*self, node::is_leaf(body)) {
            (Self::Put { slot, replace: true, suffix, payload }, true) => {
                overwrite(body, slot, suffix, payload)
            }
            (Self::Put { slot, suffix, payload, .. }, true) => insert(body, slot, suffix, payload),
            (Self::AddTerm { slot, suffix, child }, false) => {
                let mut payload = [0; PageId::BYTES];
                child.store(&mut payload, 0);
                insert(body, slot, suffix, [&payload, &[]])
            }
            (Self::Remove { slot }, true) | (Self::RemoveTerm { slot }, false) => {
                remove(body, slot)
            }
            (Self::Purge { horizon }, true) => {
                compact(body, |leaf, slot| !Record::read(leaf.entry(slot).1).is_purgeable(horizon))
            }
            (Self::Delegate { separator, sibling }, _) => delegate(body, separator, sibling),
            (Self::MarkPosted, _) => {
                UNPOSTED.set(body, 0);
                Ok(())
            }
            _ => Err(Malformed("a change is for another level")),
        }
    }

    #[inline]
    fn reshapes(&self) -> bool {
        matches!(self, Self::Delegate { .. } | Self::MarkPosted)
    }
}

#[inline]
fn insert(body: &mut [u8], slot: usize, suffix: &[u8], payload: [&[u8]; 2]) -> Decoded<()> {
    let bytes = entry_bytes(suffix.len(), payload[0].len() + payload[1].len());
    ensure(slot <= COUNT.get(body) && bytes <= Ordered::free_bytes(body), "an entry does not fit")?;
    let front = Ordered::front_bytes(body);
    if front + bytes > HEAP.get(body) {
        compact(body, |_, _| true)?;
    }
    let at = Node(body).slot_offset(slot);
    body.copy_within(at..front, at + SLOT_BYTES);
    COUNT.add(body, 1);
    write_cell(body, slot, None, suffix, payload);

    let run = if slot == NEXT_IN_RUN.get(body) { RUN.get(body).saturating_add(1) } else { 0 };
    RUN.set(body, run);
    NEXT_IN_RUN.set(body, slot + 1);
    Ok(())
}

#[inline]
fn overwrite(body: &mut [u8], slot: usize, suffix: &[u8], payload: [&[u8]; 2]) -> Decoded<()> {
    ensure(slot < COUNT.get(body), "a slot is out of range")?;
    let old = Node(body).cell(Node(body).slot(slot));
    let cell_bytes = entry_bytes(suffix.len(), payload[0].len() + payload[1].len()) - SLOT_BYTES;
    if cell_bytes > old.len() {
        return remove(body, slot).and_then(|()| insert(body, slot, suffix, payload));
    }
    count_out(body, slot);
    GARBAGE.add(body, old.len() - cell_bytes);
    write_cell(body, slot, Some(old.start), suffix, payload);
    Ok(())
}

fn remove(body: &mut [u8], slot: usize) -> Decoded<()> {
    ensure(slot < COUNT.get(body), "a slot is out of range")?;
    count_out(body, slot);
    let node = Node(body);
    let (cell, at, front) =
        (node.cell(node.slot(slot)), node.slot_offset(slot), Ordered::front_bytes(body));
    GARBAGE.add(body, cell.len());
    body.copy_within(at + SLOT_BYTES..front, at);
    COUNT.subtract(body, 1);
    Ok(())
}

#[inline]
fn count_out(body: &mut [u8], slot: usize) {
    if GHOSTS.get(body) > 0 && Ordered::record(body, slot).ghost {
        GHOSTS.subtract(body, 1);
    }
}

fn delegate(body: &mut [u8], separator: &[u8], sibling: PageId) -> Decoded<()> {
    let old = Node(body);
    let is_inside = old.low() < separator && old.high().is_none_or(|(high, _)| separator < high);
    let is_sound = sibling != PageId::NONE && separator.len() <= Ordered::max_key_bytes(body.len());
    ensure(is_inside && is_sound, "a separator lies outside its node")?;
    let (Ok(kept) | Err(kept)) = old.search(separator);
    let new =
        Builder::beside(old, old.low(), Some((separator, sibling))).copy(old, 0..kept)?.finish();
    body.copy_from_slice(&new);
    UNPOSTED.set(body, 1);
    Ok(())
}
