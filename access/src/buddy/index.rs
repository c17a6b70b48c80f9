//! The in-memory image of a buddy index node, which searches read with no latch: its terms and
//! holes, decoded and laid out for vector tests.

use std::sync::OnceLock;

use buddydb_buffer_pool::PageId;

use super::bound::{Bound, EMPTY_INTERVAL, hull};
use super::box_array::BoxArray;
use super::entry_boxes::EntryBoxes;
use super::node::Node;
use super::region::Region;
use super::simd::BoxTest;
use super::slots::bits;
use super::{Axes, Coordinates, Interval, MovingBound};
use crate::node::is_unposted;
use crate::pi::Route;

/// Entries are tested in groups of this many. Terms are sorted, so a group lies in one strip.
const GROUP: usize = 16;

fn group(number: usize) -> std::ops::Range<usize> {
    number * GROUP..(number + 1) * GROUP
}

#[derive(Debug)]
pub(crate) struct Index {
    /// The terms, outer first, and then the holes; so the last region around a place is the
    /// innermost, and the first is the node's own.
    pages: Vec<PageId>,
    terms: usize,
    /// Their regions, less the last axes if none is cut on those.
    regions: BoxArray,
    /// The node's own region on the axes that are left.
    uncut: Vec<Interval>,
    /// For each group, the least low side on the first axis.
    starts: Vec<f64>,
    /// The terms' bounds, encoded.
    bounds: Vec<u8>,
    /// Only queries need this, and most images of a tree that is being written meet none.
    query_bounds: OnceLock<QueryBounds>,
    axes: Axes,
    unposted: bool,
}

#[derive(Debug)]
struct QueryBounds {
    /// Each term's bound. For points it is cut down to the region, which is exact where `f32` is not.
    terms: BoxArray,
    /// A box around each group of those.
    groups: BoxArray,
}

impl Index {
    pub fn new(body: &[u8]) -> Self {
        let node = Node(body);
        let entries: Vec<_> = node.terms().chain(node.holes()).collect();
        let last_axes = entries.iter().map(|entry| entry.sides.last_axis());
        let cut_axes = 1 + last_axes.max().unwrap_or(0);
        let mut regions = BoxArray::new(entries.len(), node.intervals().take(cut_axes));
        let mut bounds = Vec::with_capacity(node.count() * Bound::encoded_bytes(node.axes()));
        let mut starts = vec![f64::INFINITY; entries.len().div_ceil(GROUP)];
        for (number, entry) in entries.iter().enumerate() {
            for side in entry.sides.iter() {
                regions.set_side(number, side.axis, side.is_high, side.value);
            }
            starts[number / GROUP] = starts[number / GROUP].min(regions.interval(number, 0).0);
            bounds.extend_from_slice(entry.bound);
        }
        Self {
            pages: entries.iter().map(|entry| entry.page).collect(),
            terms: node.count(),
            regions,
            uncut: node.intervals().skip(cut_axes).collect(),
            starts,
            bounds,
            query_bounds: OnceLock::new(),
            axes: node.axes(),
            unposted: is_unposted(body),
        }
    }

    #[inline]
    fn query_bounds(&self) -> &QueryBounds {
        self.query_bounds.get_or_init(|| {
            let nothing = std::iter::repeat_n(EMPTY_INTERVAL, self.axes.count());
            let mut terms = BoxArray::new(self.terms, nothing.clone());
            let mut groups = BoxArray::new(self.terms.div_ceil(GROUP), nothing);
            for (term, bound) in self.bounds.chunks(Bound::encoded_bytes(self.axes)).enumerate() {
                for (axis, (low, high)) in Bound::intervals(bound).enumerate() {
                    let mut reach = (f64::from(low), f64::from(high));
                    if !self.axes.has_boxes() && !self.axes.has_tracks() {
                        let (low, high) = self.interval(term, axis);
                        reach = (low.max(reach.0), high.next_down().min(reach.1));
                    }
                    terms.set_interval(term, axis, reach);
                    groups.set_interval(
                        term / GROUP,
                        axis,
                        hull(groups.interval(term / GROUP, axis), reach),
                    );
                }
            }
            QueryBounds { terms, groups }
        })
    }

    /// With its query bounds, whether or not that has been worked out.
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.pages[..])
            + size_of_val(&self.starts[..])
            + self.bounds.len()
            + BoxArray::memory_bytes(self.pages.len(), self.regions.axes())
            + BoxArray::memory_bytes(self.terms + self.starts.len(), self.axes.count())
    }

    #[inline]
    pub(super) fn route(&self, target: &Region) -> Route {
        let cut_axes = self.regions.axes();
        let mut uncut = self.uncut.iter().zip(target.intervals().skip(cut_axes));
        if target.low.len() != self.axes.count() + 1
            || !uncut.all(|(own, inner)| own.0 <= inner.0 && inner.1 <= own.1)
        {
            return Route::OutsideRegion;
        }
        let contains = BoxTest {
            low_at_most: &target.low[..cut_axes],
            high_at_least: &target.high[..cut_axes],
        };
        let groups =
            (0..self.starts.len()).rev().filter(|group| self.starts[*group] <= target.low[0]);
        let mut last_of_each = groups.filter_map(|number| {
            let last = self.regions.blocks().batch(group(number), contains).checked_ilog2()?;
            Some(number * GROUP + last as usize)
        });
        match last_of_each.next() {
            None => Route::OutsideRegion,
            Some(term) if term < self.terms => Route::Down(self.pages[term]),
            Some(hole) => {
                Route::Side { to: self.pages[hole], posted: !self.is_unposted_hole(hole) }
            }
        }
    }

    pub(super) fn axes(&self) -> Axes {
        self.axes
    }

    pub(super) fn has_unposted_hole(&self) -> bool {
        self.unposted
    }

    fn is_unposted_hole(&self, entry: usize) -> bool {
        self.unposted && entry + 1 == self.pages.len()
    }

    /// The terms below which a record may have its columns between `low` and `high`.
    #[inline]
    pub(super) fn for_each_term_meeting(&self, low: &[f64], high: &[f64], each: impl FnMut(usize)) {
        if !self.axes.has_boxes() {
            return self.query_bounds().for_each_meeting(low, high, each);
        }
        // Both ends of a box lie within the bound, so that has to meet the interval for each.
        let stricter = |limits: &[f64], choose: fn(f64, f64) -> f64| -> Coordinates {
            limits.iter().zip(&limits[self.axes.count()..]).map(|(a, b)| choose(*a, *b)).collect()
        };
        self.query_bounds().for_each_meeting(
            &stricter(low, f64::max),
            &stricter(high, f64::min),
            each,
        );
    }

    pub(super) fn entry_boxes(&self, axes: usize) -> EntryBoxes<'_> {
        self.query_bounds().terms.blocks().entry_boxes(self.axes.count(), axes)
    }

    /// The bound of each term, in a tree of moving points. `None` where it is empty.
    #[inline]
    pub(super) fn moving_bounds(&self) -> impl Iterator<Item = Option<MovingBound<'_>>> {
        let (bounds, axes) = (self.entry_boxes(self.axes.count()), self.axes.count());
        (0..self.terms).map(move |term| MovingBound::new(bounds, term, axes))
    }

    /// The numbers of the holes.
    pub(super) fn holes(&self) -> std::ops::Range<usize> {
        self.terms..self.pages.len()
    }

    #[inline]
    pub(super) fn page(&self, entry: usize) -> PageId {
        self.pages[entry]
    }

    #[inline]
    fn interval(&self, entry: usize, axis: usize) -> Interval {
        let uncut = axis.checked_sub(self.regions.axes());
        uncut.map_or_else(|| self.regions.interval(entry, axis), |uncut| self.uncut[uncut])
    }

    pub(super) fn region(&self, entry: usize) -> Region {
        let intervals = (0..=self.axes.count()).map(|axis| self.interval(entry, axis));
        let low = intervals.clone().map(|(low, _)| low).collect();
        Region { low, high: intervals.map(|(_, high)| high).collect() }
    }

    /// The regions of the other terms and holes that lie inside the region of `term`, outer first.
    pub(super) fn nested_in(&self, term: usize) -> impl Iterator<Item = Region> {
        let outer = self.region(term);
        (term + 1..self.pages.len())
            .map(|entry| self.region(entry))
            .filter(move |inner| outer.contains(inner))
    }
}

impl QueryBounds {
    #[inline]
    fn for_each_meeting(&self, low: &[f64], high: &[f64], mut each: impl FnMut(usize)) {
        let meets = BoxTest { low_at_most: high, high_at_least: low };
        self.groups.blocks().passing(meets).for_each(|number| {
            bits(self.terms.blocks().batch(group(number), meets))
                .for_each(|bit| each(number * GROUP + bit));
        });
    }
}
