//! The changes to a buddy node that go in the log: their encoding, and the code that applies them,
//! which redo runs too. A split or a consolidation replaces whole nodes instead.

use buddydb_buffer_pool::{Change, PageId};
use buddydb_wal::codec::{Decoded, Decoder, Encode, Fixed, Malformed, ensure};

use super::Buddy;
use super::bound::Bound;
use super::build::{compact, gap_bytes, push_record, record_bytes};
use super::node::{Node, TERM_BYTES};
use crate::node::{self, COUNT, GARBAGE, GHOSTS, UNPOSTED};
use crate::pi::NodeFormat;
use crate::{Record, Stamp};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Edit<'a> {
    Insert {
        key: &'a [u8],
        stamp: Stamp,
        ghost: bool,
    },
    Restamp {
        slot: usize,
        stamp: Stamp,
        ghost: bool,
    },
    /// The last record takes the slot.
    Remove {
        slot: usize,
    },
    Purge {
        horizon: Stamp,
    },
    /// The node's own bound, or that of the term at byte `term`.
    SetBound {
        term: Option<usize>,
        bound: &'a [u8],
    },
    MarkPosted,
    /// An encoded term, at byte `at`.
    AddTerm {
        at: usize,
        term: &'a [u8],
    },
    RemoveTerm {
        at: usize,
        bytes: usize,
    },
}

impl<'a> Edit<'a> {
    pub fn decode(bytes: &'a [u8]) -> Decoded<Self> {
        let mut bytes = Decoder(bytes);
        let stamp =
            |bytes: &mut Decoder<'_>| bytes.varint().map(|stamp| Stamp(stamp).min(Stamp::MAX));
        Ok(match bytes.get::<u8>()? {
            tag @ (0 | 1) => {
                Self::Insert { ghost: tag == 1, stamp: stamp(&mut bytes)?, key: bytes.0 }
            }
            tag @ (2 | 3) => {
                Self::Restamp { ghost: tag == 3, stamp: stamp(&mut bytes)?, slot: bytes.size()? }
            }
            4 => Self::Remove { slot: bytes.size()? },
            5 => Self::Purge { horizon: stamp(&mut bytes)? },
            6 => Self::SetBound { term: Some(bytes.size()?).filter(|at| *at != 0), bound: bytes.0 },
            7 => Self::MarkPosted,
            8 => Self::AddTerm { at: bytes.size()?, term: bytes.0 },
            9 => Self::RemoveTerm { at: bytes.size()?, bytes: bytes.size()? },
            _ => return Err(Malformed("the kind of change is unknown")),
        })
    }
}

impl Change for Edit<'_> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        let mut put = |tag: u8, numbers: &[u64], rest: &[u8]| {
            out.put(tag);
            numbers.iter().for_each(|number| out.put_varint(*number));
            out.extend_from_slice(rest);
        };
        match *self {
            Self::Insert { key, stamp, ghost } => put(ghost.into(), &[stamp.0], key),
            Self::Restamp { slot, stamp, ghost } => {
                put(2 + u8::from(ghost), &[stamp.0, slot as u64], &[])
            }
            Self::Remove { slot } => put(4, &[slot as u64], &[]),
            Self::Purge { horizon } => put(5, &[horizon.0], &[]),
            Self::SetBound { term, bound } => put(6, &[term.unwrap_or(0) as u64], bound),
            Self::MarkPosted => put(7, &[], &[]),
            Self::AddTerm { at, term } => put(8, &[at as u64], term),
            Self::RemoveTerm { at, bytes } => put(9, &[at as u64, bytes as u64], &[]),
        }
    }

    #[inline]
    fn apply(&self, body: &mut [u8]) -> Decoded<()> {
        match (*self, node::is_leaf(body)) {
            (Self::Insert { key, stamp, ghost }, true) => {
                return insert(body, key, &Record::bare(stamp, ghost));
            }
            (Self::Restamp { slot, stamp, ghost }, true) if slot < COUNT.get(body) => {
                let cell = count_out(body, slot);
                Record::bare(stamp, ghost).word().store(body, cell.start);
                node::count_in(body, stamp, ghost);
            }
            (Self::Remove { slot }, true) if slot < COUNT.get(body) => remove(body, slot),
            (Self::Purge { horizon }, true) => {
                for slot in (0..COUNT.get(body)).rev() {
                    if Buddy::record(body, slot).is_purgeable(horizon) {
                        remove(body, slot);
                    }
                }
            }
            (Self::SetBound { term, bound }, _) => return set_bound(body, term, bound),
            (Self::MarkPosted, _) => UNPOSTED.set(body, 0),
            (Self::AddTerm { at, term }, false) => {
                splice_terms(body, at, 0, term)?;
                COUNT.add(body, 1);
            }
            (Self::RemoveTerm { at, bytes }, false) => {
                splice_terms(body, at, bytes, &[])?;
                COUNT.subtract(body, 1);
            }
            _ => return Err(Malformed("a change is for another node")),
        }
        Ok(())
    }

    #[inline]
    fn reshapes(&self) -> bool {
        matches!(self, Self::MarkPosted)
    }
}

#[inline]
fn insert(leaf: &mut [u8], key: &[u8], record: &Record<'_>) -> Decoded<()> {
    let axes = Node(leaf).axes();
    let row_key = key.get(axes.point_bytes()..).ok_or(Malformed("a key has no point"))?;
    let bytes = record_bytes(leaf, row_key.len());
    if gap_bytes(leaf) < bytes {
        compact(leaf)?;
    }
    ensure(gap_bytes(leaf) >= bytes, "a record does not fit")?;
    push_record(leaf, axes.coordinates(key), row_key, record);
    Ok(())
}

/// Takes the record in `slot` out of the count of ghosts, and returns its cell.
fn count_out(leaf: &mut [u8], slot: usize) -> std::ops::Range<usize> {
    let was_ghost = Buddy::record(leaf, slot).ghost;
    GHOSTS.subtract(leaf, was_ghost.into());
    Node(leaf).records().cell(slot)
}

fn remove(leaf: &mut [u8], slot: usize) {
    let cell = count_out(leaf, slot);
    GARBAGE.add(leaf, cell.len());
    let (layout, last) = (Node(leaf).layout(), COUNT.get(leaf) - 1);
    for axis in 0..layout.axes.columns() {
        f64::load(leaf, layout.coordinate(last, axis)).store(leaf, layout.coordinate(slot, axis));
    }
    let (from, to) = (layout.cell_pointer(last), layout.cell_pointer(slot));
    to.0.set(leaf, from.0.get(leaf));
    to.1.set(leaf, from.1.get(leaf));
    COUNT.set(leaf, last);
}

fn set_bound(body: &mut [u8], term: Option<usize>, bound: &[u8]) -> Decoded<()> {
    let node = Node(body);
    let at = term.map_or(node.axes().bound_offset(), |term| term + PageId::BYTES);
    let terms = node.content_offset()..node.content_offset() + TERM_BYTES.get(body);
    let is_placed = term.is_none() || terms.start <= at && at + bound.len() <= terms.end;
    ensure(
        is_placed && bound.len() == Bound::encoded_bytes(node.axes()),
        "a bound is out of place",
    )?;
    body[at..][..bound.len()].copy_from_slice(bound);
    Ok(())
}

fn splice_terms(index: &mut [u8], at: usize, removed: usize, added: &[u8]) -> Decoded<()> {
    let (start, end) = (Node(index).content_offset(), Node(index).front_bytes());
    ensure(
        start <= at && at + removed <= end && added.len() <= gap_bytes(index),
        "a term does not fit",
    )?;
    index.copy_within(at + removed..end, at + added.len());
    index[at..][..added.len()].copy_from_slice(added);
    TERM_BYTES.set(index, end - start + added.len() - removed);
    Ok(())
}
