//! Choosing the box that a buddy node gives up.
//!
//! The box slices no hole, so the regions of a level stay nested or disjoint. It is reached by
//! straight cuts, so a node's holes can always be parted by one more.

use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::{Decoded, Fixed};

use super::bound::Bound;
use super::build::{Builder, Term};
use super::cut::{Cloud, Cut, Item};
use super::lanes::LANES;
use super::node::{HOLE_BYTES, Node};
use super::region::Region;
use super::{Buddy, Coordinates, Track, track};
use crate::node::UNPOSTED;
use crate::pi::{Link, Nodes, Split};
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
    records: Vec<Item>,
    holes: Vec<(Region, usize)>,
    axis_weights: Coordinates,
    /// Whether it is the holes that have to be shared out, and not the bytes.
    crowded: bool,
}

impl<'a> LeafSplit<'a> {
    pub fn new(format: &Buddy, leaf: Node<'a>, newest: &Region, to: PageId) -> Self {
        let fixed_bytes = format.axes.block_bytes() / LANES + WORD_BYTES;
        let mut key = Vec::new();
        let present = (0..leaf.count()).map(|slot| {
            key.clear();
            leaf.records().key(slot, &mut key);
            Item {
                place: format.place(&key),
                bytes: fixed_bytes + key.len() - format.axes.point_bytes(),
            }
        });
        let records =
            present.chain([Item { place: newest.low.clone(), bytes: fixed_bytes }]).collect();
        let holes = leaf
            .links()
            .into_iter()
            .zip(leaf.holes())
            .map(|(link, hole)| (link.region, hole.place.len()));
        let (axis_weights, crowded) = (axis_weights(leaf), is_crowded(leaf, 1));
        Self { leaf, to, records, holes: holes.collect(), axis_weights, crowded }
    }

    fn cloud<'c>(&'c self, items: &'c [&'c Item]) -> Cloud<'c> {
        Cloud { items, weights: &self.axis_weights }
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
                    lighter.holds(self.newest()) && 3 * self.weight(&lighter) >= total;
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
        let records = self.records_in(region);
        let cut = (records.len() > 1).then(|| self.cloud(&records).extent_cut(self.newest()))??;
        let halves = self.is_clean(cut, region).then(|| cut.halves(region))?;
        self.extract(&halves[usize::from(cut.is_below(self.newest()))])
    }

    /// The next cut, and the box that it divides: `within`, or a single point of it.
    fn next_cut(&self, within: &Region) -> Option<(Cut, Region)> {
        let (records, mut within) = (self.records_in(within), within.clone());
        if !self.crowded && records.len() > 1 {
            let cut = self.cloud(&records).even_cut().or_else(|| {
                // Cutting a wider box by hash would scatter its other points for ever after.
                let point = Region::round(records[0].place.clone());
                let axes = self.leaf.axes().count();
                within.low[..axes].copy_from_slice(&point.low[..axes]);
                within.high[..axes].copy_from_slice(&point.high[..axes]);
                self.cloud(&records).hash_cut()
            });
            if let Some(cut) = cut.filter(|cut| self.is_clean(*cut, &within)) {
                return Some((cut, within));
            }
        }
        self.best_hole_face(&within).map(|cut| (cut, within))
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
        let inside = self.records_in(region).len() + self.holes_in(region).count();
        let slices_a_hole =
            self.holes.iter().any(|(hole, _)| region.meets(hole) && !region.contains(hole));
        let is_proper =
            inside < self.records.len() + self.holes.len() && self.leaf.region().contains(region);
        if !is_proper || slices_a_hole || self.is_hole(region) {
            return None;
        }
        let split = divide(
            self.leaf,
            Link { region: region.clone(), page: self.to },
            |builder, inside| {
                let slots = (0..self.leaf.count())
                    .filter(|slot| region.holds(&self.records[*slot].place) == inside);
                builder.records(self.leaf, slots)
            },
        )?;
        let frees_room = Buddy::free_bytes(&split.container) > Buddy::free_bytes(self.leaf.0);
        (frees_room || region.holds(self.newest())).then_some(split)
    }

    fn newest(&self) -> &[f64] {
        &self.records[self.leaf.count()].place
    }

    fn records_in(&self, region: &Region) -> Vec<&Item> {
        self.records.iter().filter(|item| region.holds(&item.place)).collect()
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
        let records =
            self.records.iter().filter(|item| region.holds(&item.place)).map(|item| item.bytes);
        records.chain(self.holes_in(region).map(|(_, bytes)| *bytes)).sum()
    }
}

fn axis_weights(leaf: Node<'_>) -> Coordinates {
    if !leaf.axes().has_tracks() {
        return std::iter::repeat_n(1.0, leaf.axes().count()).collect();
    }
    let columns: Vec<_> = (0..leaf.count()).map(|slot| leaf.records().point(slot)).collect();
    track::axis_weights(columns.iter().map(|columns| Track(columns)))
}

/// The longest that a hole and a term can be.
pub(super) fn max_entry_bytes(axes: super::Axes) -> (usize, usize) {
    let hole = PageId::BYTES + Region::max_encoded_bytes(axes);
    (hole, hole + Bound::encoded_bytes(axes))
}
