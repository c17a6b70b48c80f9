//! Building a buddy node's page from scratch: its holes first, then its terms or records.

use arrayvec::ArrayVec;
use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, Encode, Fixed, ensure};

use super::bound::{Bound, EMPTY_INTERVAL, hull};
use super::node::{AXES, HOLE_BYTES, Node, REGION, TERM_BYTES};
use super::region::Region;
use super::simd::LANES;
use super::{Axes, Interval, MAX_AXES};
use crate::node::{self, COUNT, HEAP, Kind, Level, NEWEST, SizeField, TREE, UNPOSTED};
use crate::pi::Link;
use crate::record::WORD_BYTES;
use crate::{Record, TreeId};

#[derive(Clone, Debug)]
pub(super) struct Term {
    pub page: PageId,
    pub region: Region,
    pub bound: Bound,
}

impl Term {
    pub fn encode(&self, outer: &Region, out: &mut Vec<u8>) {
        out.put(self.page);
        self.bound.encode(out);
        self.region.encode(outer, out);
    }
}

impl Node<'_> {
    pub(super) fn decoded_terms(self) -> Vec<Term> {
        let own = self.region();
        let terms = self.terms();
        terms
            .map(|term| Term {
                page: term.page,
                region: term.sides.region(&own),
                bound: Bound::decode(term.bound),
            })
            .collect()
    }

    pub(super) fn links(self) -> Vec<Link<Region>> {
        let own = self.region();
        self.holes().map(|hole| Link { region: hole.sides.region(&own), page: hole.page }).collect()
    }

    /// A box around the node's own space: its region, less the holes that cut right across it.
    pub(super) fn own_box(self) -> Region {
        let region = self.region();
        let holes = self.holes().map(|hole| hole.sides.region(&region));
        holes.fold(region.clone(), |rest, hole| rest.without(&hole).unwrap_or(rest))
    }

    /// The bound for one half of a split: [`Node::tight_bound`] with a margin, inside `limit`.
    pub(super) fn padded_bound(self, limit: &Bound) -> Bound {
        self.tight_bound().padded(&self.own_box()).within(limit)
    }

    /// The smallest bound around the node's own content.
    pub(super) fn tight_bound(self) -> Bound {
        let mut bound = Bound::empty(self.axes());
        if !node::is_leaf(self.0) {
            self.terms().for_each(|term| bound.include(&Bound::decode(term.bound)));
        } else {
            let mut all: ArrayVec<Interval, MAX_AXES> =
                std::iter::repeat_n(EMPTY_INTERVAL, self.axes().count()).collect();
            self.records().for_each_point(|columns| {
                for (all, own) in all.iter_mut().zip(self.axes().extent(columns)) {
                    *all = hull(*all, own);
                }
            });
            bound = Bound::around(all.into_iter());
        }
        bound
    }
}

pub(super) struct Builder {
    body: Vec<u8>,
    region: Region,
}

impl Builder {
    pub fn new(bytes: usize, tree: TreeId, level: Level, axes: Axes, region: Region) -> Self {
        let mut body = node::blank(bytes, Kind::Buddy, tree, level);
        AXES.set(&mut body, axes.0);
        for (axis, (low, high)) in region.intervals().enumerate() {
            low.store(&mut body, REGION + 16 * axis);
            high.store(&mut body, REGION + 16 * axis + 8);
        }
        Self { body, region }
    }

    /// An empty node on the same level of the same tree as `model`.
    pub fn beside(model: Node<'_>, region: Region) -> Self {
        Self::new(model.0.len(), TREE.get(model.0), Level::of(model.0), model.axes(), region)
    }

    pub fn holes<'l>(mut self, links: impl IntoIterator<Item = &'l Link<Region>>) -> Decoded<Self> {
        let mut bytes = Vec::new();
        for link in links {
            bytes.put(link.page);
            link.region.encode(&self.region, &mut bytes);
        }
        self.append(HOLE_BYTES, &bytes).map(|()| self)
    }

    /// The terms come outer first.
    pub fn terms<'t>(mut self, terms: impl IntoIterator<Item = &'t Term>) -> Decoded<Self> {
        let mut bytes = Vec::new();
        for term in terms {
            term.encode(&self.region, &mut bytes);
            COUNT.add(&mut self.body, 1);
        }
        self.append(TERM_BYTES, &bytes).map(|()| self)
    }

    fn append(&mut self, stretch: SizeField, bytes: &[u8]) -> Decoded<()> {
        let front = Node(&self.body).front_bytes();
        ensure(front + bytes.len() <= self.body.len(), "the entries do not fit")?;
        self.body[front..][..bytes.len()].copy_from_slice(bytes);
        stretch.add(&mut self.body, bytes.len());
        Ok(())
    }

    pub fn records(
        mut self,
        from: Node<'_>,
        slots: impl IntoIterator<Item = usize>,
    ) -> Decoded<Self> {
        let records = from.records();
        for slot in slots {
            let (record, row_key) = records.entry(slot);
            ensure(
                record_bytes(&self.body, row_key.len()) <= gap_bytes(&self.body),
                "the records do not fit",
            )?;
            push_record(&mut self.body, records.coordinates(slot), row_key, &record);
        }
        Ok(self)
    }

    pub fn with_bound(mut self, bound: &Bound) -> Vec<u8> {
        set_bound(&mut self.body, bound);
        self.body
    }

    pub fn with_padded_bound(self, limit: &Bound) -> Vec<u8> {
        let bound = Node(&self.body).padded_bound(limit);
        self.with_bound(&bound)
    }

    pub fn with_tight_bound(self) -> Vec<u8> {
        let bound = Node(&self.body).tight_bound();
        self.with_bound(&bound)
    }
}

pub(super) fn set_bound(body: &mut [u8], bound: &Bound) {
    let mut bytes = Vec::new();
    bound.encode(&mut bytes);
    let offset = Node(body).axes().bound_offset();
    body[offset..][..bytes.len()].copy_from_slice(&bytes);
}

#[inline]
pub(super) fn gap_bytes(body: &[u8]) -> usize {
    HEAP.get(body) - Node(body).front_bytes()
}

/// What one more record takes in `leaf`: its cell, and a block if the last is full.
#[inline]
pub(super) fn record_bytes(leaf: &[u8], row_key_bytes: usize) -> usize {
    let needs_block = COUNT.get(leaf).is_multiple_of(LANES);
    WORD_BYTES + row_key_bytes + if needs_block { Node(leaf).axes().block_bytes() } else { 0 }
}

/// Appends a record to a leaf whose gap has room for it.
#[inline(always)]
pub(super) fn push_record(
    leaf: &mut [u8],
    point: impl Iterator<Item = f64>,
    row_key: &[u8],
    record: &Record<'_>,
) {
    let (layout, slot, cell_bytes) =
        (Node(leaf).layout(), COUNT.get(leaf), WORD_BYTES + row_key.len());
    let offset = node::grow_heap(leaf, cell_bytes);
    record.word().store(leaf, offset);
    leaf[offset + WORD_BYTES..][..row_key.len()].copy_from_slice(row_key);
    for (axis, at) in point.enumerate() {
        at.store(leaf, layout.coordinate(slot, axis));
    }
    let pointer = layout.cell_pointer(slot);
    pointer.0.set(leaf, offset);
    pointer.1.set(leaf, cell_bytes);
    COUNT.add(leaf, 1);
    node::count_in(leaf, record.stamp, record.ghost);
}

/// Rewrites `leaf` with no garbage.
pub(super) fn compact(leaf: &mut [u8]) -> Decoded<()> {
    let old = Node(leaf);
    let new =
        Builder::beside(old, old.region()).holes(&old.links())?.records(old, 0..old.count())?;
    let mut new = new.with_bound(&old.bound());
    UNPOSTED.set(&mut new, UNPOSTED.get(leaf));
    NEWEST.set(&mut new, NEWEST.get(leaf));
    leaf.copy_from_slice(&new);
    Ok(())
}
