//! Choosing how a full buddy node is split: which box of its region goes to the new sibling.
//!
//! The box slices no hole, so the regions of a level stay nested or disjoint. It is reached by
//! straight cuts, so a node's holes can always be parted by one more.

use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, Fixed};

use super::bound::Bound;
use super::build::{Builder, Term};
use super::cut::Cut;
use super::node::{HOLE_BYTES, Node};
use super::region::Region;
use super::simd::LANES;
use super::split_candidates::SplitCandidates;
use super::{Buddy, Coordinates, Track, track};
use crate::node::UNPOSTED;
use crate::pi::{Link, NodeFormat, Split};
use crate::record::WORD_BYTES;

/// Without a limit, one leaf could be the container of all its parent's children, and leave the
/// parent no nest of terms to split at.
const MAX_HOLES: usize = 12;

pub(super) fn is_crowded(leaf: Node<'_>, extra_holes: usize) -> bool {
    let usable_bytes = leaf.0.len() - leaf.axes().header_bytes();
    leaf.holes().count() + extra_holes > MAX_HOLES || HOLE_BYTES.get(leaf.0) > usable_bytes / 4
}

/// Builds both halves of `node`, with `fill` adding to each the content that is inside `link`'s
/// region, or is not.
pub(super) fn divide(
    node: Node<'_>,
    link: Link<Region>,
    fill: impl Fn(Builder, bool) -> Decoded<Builder>,
) -> Option<Split<Vec<u8>>> {
    let (moved, mut kept): (Vec<_>, Vec<_>) =
        node.links().into_iter().partition(|hole| link.region.contains(&hole.region));
    let extracted =
        fill(Builder::beside(node, link.region.clone()).holes(&moved).ok()?, true).ok()?;
    kept.push(link);
    // The container's bound goes on covering its sibling until that is posted.
    let mut container = fill(Builder::beside(node, node.region()).holes(&kept).ok()?, false)
        .ok()?
        .with_bound(&node.bound());
    UNPOSTED.set(&mut container, 1);
    Some(Split { extracted: extracted.with_padded_bound(&node.bound()), container })
}

/// The paper's split at decorations: no child is cut, so every node has one parent.
pub(super) fn split_index(node: Node<'_>, to: PageId) -> Option<Split<Vec<u8>>> {
    let (terms, holes) = (node.decoded_terms(), node.links());
    let sizes = node.terms().chain(node.holes()).map(|entry| entry.place.len());
    let regions =
        terms.iter().map(|term| &term.region).chain(holes.iter().map(|hole| &hole.region));
    let entries: Vec<(&Region, usize)> = regions.zip(sizes).collect();
    let total: usize = entries.iter().map(|(_, bytes)| bytes).sum();
    let imbalance = |term: &usize| {
        let nested =
            entries[*term..].iter().filter(|(inner, _)| terms[*term].region.contains(inner));
        total.abs_diff(2 * nested.map(|(_, bytes)| bytes).sum::<usize>())
    };
    let region = &terms[(1..terms.len()).min_by_key(imbalance)?].region;
    divide(node, Link { region: region.clone(), page: to }, |builder, inside| {
        builder.terms(terms.iter().filter(|term: &&Term| region.contains(&term.region) == inside))
    })
}

/// A full leaf, and the record that it could not take.
pub(super) struct LeafSplit<'a> {
    leaf: Node<'a>,
    to: PageId,
    /// By slot; the last is the newest, which has none yet.
    records: SplitCandidates,
    newest: &'a [f64],
    holes: Vec<(Region, usize)>,
    /// Whether it is the holes that have to be shared out, and not the bytes.
    crowded: bool,
}

impl<'a> LeafSplit<'a> {
    pub fn new(format: &Buddy, leaf: Node<'a>, newest: &'a Region, to: PageId) -> Self {
        let (axes, present) = (format.axes, leaf.records());
        let row_key_bytes = (0..leaf.count()).map(|slot| present.entry(slot).1.len()).chain([0]);
        let bytes = row_key_bytes.map(|bytes| axes.block_bytes() / LANES + WORD_BYTES + bytes);
        let mut records = SplitCandidates::new(bytes.collect(), axis_weights(leaf));
        let (mut slot, mut key) = (0, Vec::new());
        present.for_each_point(|columns| {
            (0..axes.count()).for_each(|axis| records.place(slot, axis, axes.place(columns, axis)));
            key.clear();
            present.key(slot, &mut key);
            records.place(slot, axes.count(), format.hash(&key));
            slot += 1;
        });
        newest.low.iter().enumerate().for_each(|(axis, at)| records.place(slot, axis, *at));
        let holes = leaf
            .links()
            .into_iter()
            .zip(leaf.holes())
            .map(|(link, hole)| (link.region, hole.place.len()));
        let crowded = is_crowded(leaf, 1);
        Self { leaf, to, records, newest: &newest.low, holes: holes.collect(), crowded }
    }

    /// Narrows a box from the leaf's region until it, or its buddy, is fit to be extracted.
    pub fn choose(&self) -> Option<Split<Vec<u8>>> {
        let mut within = self.leaf.region();
        let total = self.weight(&within);
        if !self.crowded
            && let Some(split) = self.split_at_extent(&within)
        {
            return Some(split);
        }
        // Boxes that are too heavy, for when nothing lighter frees enough.
        let mut heavy = Vec::new();
        while let Some((cut, box_to_cut)) = self.next_cut(&within) {
            let mut halves = cut.halves(&box_to_cut);
            halves.sort_by_key(|half| std::cmp::Reverse((!self.is_hole(half), self.weight(half))));
            let [heavier, lighter] = halves;
            if 3 * self.weight(&heavier) <= 2 * total {
                let prefer_lighter =
                    lighter.holds(self.newest) && 3 * self.weight(&lighter) >= total;
                let order =
                    if prefer_lighter { [&lighter, &heavier] } else { [&heavier, &lighter] };
                if let Some(split) = order.into_iter().find_map(|half| self.extract(half)) {
                    return Some(split);
                }
                break;
            }
            heavy.extend([lighter, heavier.clone()]);
            within = heavier;
        }
        heavy.iter().rev().find_map(|region| self.extract(region))
    }

    fn split_at_extent(&self, region: &Region) -> Option<Split<Vec<u8>>> {
        let cut = self.records.extent_cut(self.newest)?;
        let halves = self.is_clean(cut, region).then(|| cut.halves(region))?;
        self.extract(&halves[usize::from(cut.is_below(self.newest))])
    }

    /// The next cut, and the box that it divides: `within`, or a single point of it.
    fn next_cut(&self, within: &Region) -> Option<(Cut, Region)> {
        let (records, mut within) = (self.records.within(within), within.clone());
        if !self.crowded && records.count() > 1 {
            let cut = records.even_cut().or_else(|| {
                // Cutting a wider box by hash would scatter its other points for ever after.
                within = self.narrowed_to(&records.place_of(0), &within)?;
                records.hash_cut()
            });
            if let Some(cut) = cut.filter(|cut| self.is_clean(*cut, &within)) {
                return Some((cut, within));
            }
        }
        self.best_hole_face(&within).map(|cut| (cut, within))
    }

    /// The part of `within` that lies on the point of `place`, unless a cut on the way would slice
    /// a hole.
    fn narrowed_to(&self, place: &[f64], within: &Region) -> Option<Region> {
        let mut faces = (0..self.leaf.axes().count())
            .flat_map(|axis| [place[axis], place[axis].next_up()].map(|at| Cut { axis, at }));
        faces.try_fold(within.clone(), |rest, cut| {
            let half = cut.halves(&rest)[usize::from(cut.is_below(place))].clone();
            self.is_clean(cut, &rest).then_some(half)
        })
    }

    fn best_hole_face(&self, within: &Region) -> Option<Cut> {
        let faces = self.holes_in(within).flat_map(|(hole, _)| {
            hole.intervals()
                .enumerate()
                .flat_map(|(axis, (low, high))| [low, high].map(|at| Cut { axis, at }))
        });
        faces.filter(|cut| cut.slices(within) && self.is_clean(*cut, within)).min_by_key(|cut| {
            let [low, high] = cut.halves(within);
            (
                self.is_hole(&low) || self.is_hole(&high),
                self.weight(&low).abs_diff(self.weight(&high)),
            )
        })
    }

    /// The split that extracts `region`, if both halves fit and the newest record is nearer to a
    /// place: in the new node with less company, or in the old one with more room.
    fn extract(&self, region: &Region) -> Option<Split<Vec<u8>>> {
        let held = self.records.held_by(region);
        let inside = held.iter().filter(|held| **held).count() + self.holes_in(region).count();
        let slices_a_hole =
            self.holes.iter().any(|(hole, _)| region.meets(hole) && !region.contains(hole));
        let is_proper =
            inside < self.records.count() + self.holes.len() && self.leaf.region().contains(region);
        if !is_proper || slices_a_hole || self.is_hole(region) {
            return None;
        }
        let split = divide(
            self.leaf,
            Link { region: region.clone(), page: self.to },
            |builder, inside| {
                let slots = (0..self.leaf.count()).filter(|slot| held[*slot] == inside);
                builder.records(self.leaf, slots)
            },
        )?;
        let frees_room = Buddy::free_bytes(&split.container) > Buddy::free_bytes(self.leaf.0);
        (frees_room || region.holds(self.newest)).then_some(split)
    }

    fn holes_in<'s>(&'s self, region: &'s Region) -> impl Iterator<Item = &'s (Region, usize)> {
        self.holes.iter().filter(|(hole, _)| region.contains(hole))
    }

    fn is_hole(&self, region: &Region) -> bool {
        self.holes.iter().any(|(hole, _)| hole == region)
    }

    fn is_clean(&self, cut: Cut, within: &Region) -> bool {
        !self.holes_in(within).any(|(hole, _)| cut.slices(hole))
    }

    fn weight(&self, region: &Region) -> usize {
        if self.crowded {
            return self.holes_in(region).count();
        }
        self.records.bytes_in(region) + self.holes_in(region).map(|(_, bytes)| bytes).sum::<usize>()
    }
}

fn axis_weights(leaf: Node<'_>) -> Coordinates {
    if !leaf.axes().has_tracks() || leaf.count() == 0 {
        return std::iter::repeat_n(1.0, leaf.axes().count()).collect();
    }
    let mut all = Vec::with_capacity(leaf.count() * leaf.axes().columns());
    leaf.records().for_each_point(|columns| all.extend_from_slice(columns));
    track::axis_weights(all.chunks(leaf.axes().columns()).map(Track))
}

/// The longest that a hole and a term can be.
pub(super) fn max_entry_bytes(axes: super::Axes) -> (usize, usize) {
    let hole = PageId::BYTES + Region::max_encoded_bytes(axes);
    (hole, hole + Bound::encoded_bytes(axes))
}

#[cfg(test)]
mod tests;
