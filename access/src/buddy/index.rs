//! The image of a buddy index node: its terms and holes, decoded and laid out for vector tests.

use buddydb_buffer_pool::PageId;
use buddydb_wal::codec::Fixed;

use super::bound::Bound;
use super::lanes::{Blocks, COLUMN_BYTES, Extents, LANES, Test};
use super::node::Node;
use super::region::Region;
use super::{Axes, Coordinates, Swarm};
use crate::node::is_unposted;
use crate::pi::Route;

#[derive(Debug)]
struct Boxes {
    bytes: Vec<u8>,
    count: usize,
    axes: usize,
}

impl Boxes {
    fn new(count: usize, axes: usize) -> Self {
        Self { bytes: vec![0; count.div_ceil(LANES) * 2 * axes * COLUMN_BYTES], count, axes }
    }

    #[inline]
    fn offset(&self, entry: usize, axis: usize, is_high: bool) -> usize {
        let column = entry / LANES * 2 * self.axes + usize::from(is_high) * self.axes + axis;
        column * COLUMN_BYTES + entry % LANES * f64::BYTES
    }

    #[inline]
    fn get(&self, entry: usize, axis: usize, is_high: bool) -> f64 {
        f64::load(&self.bytes, self.offset(entry, axis, is_high))
    }

    #[inline]
    fn set(&mut self, entry: usize, axis: usize, is_high: bool, value: f64) {
        let offset = self.offset(entry, axis, is_high);
        value.store(&mut self.bytes, offset);
    }

    #[inline]
    fn blocks(&self) -> Blocks<'_> {
        let high_offset = self.axes * COLUMN_BYTES;
        Blocks { bytes: &self.bytes, count: self.count, block_bytes: 2 * high_offset, high_offset }
    }
}

#[derive(Debug)]
pub(crate) struct Index {
    /// The terms, outer first, and then the holes; so the last region round a place is the
    /// innermost, and the first is the node's own.
    pages: Vec<PageId>,
    regions: Boxes,
    /// The low side of each term's region on the first axis.
    starts: Vec<f64>,
    /// Each term's bound. For points it is cut down to the region, which is exact where `f32` is not.
    reach: Boxes,
    axes: Axes,
    unposted: bool,
}

impl Index {
    pub fn new(body: &[u8]) -> Self {
        let node = Node(body);
        let (axes, count) = (node.axes().count(), node.count() + node.holes().count());
        let mut index = Self {
            pages: Vec::with_capacity(count),
            regions: Boxes::new(count, axes + 1),
            starts: Vec::new(),
            reach: Boxes::new(node.count(), axes),
            axes: node.axes(),
            unposted: is_unposted(body),
        };
        let own = node.region();
        for (number, entry) in node.terms().chain(node.holes()).enumerate() {
            index.pages.push(entry.page);
            for (axis, (low, high)) in own.intervals().enumerate() {
                index.regions.set(number, axis, false, low);
                index.regions.set(number, axis, true, high);
            }
            entry
                .sides
                .iter()
                .for_each(|side| index.regions.set(number, side.axis, side.is_high, side.value));
            for (axis, (low, high)) in Bound::intervals(entry.bound).enumerate() {
                let limit = |is_high| index.regions.get(number, axis, is_high);
                let (mut low, mut high) = (f64::from(low), f64::from(high));
                if !index.axes.has_boxes() && !index.axes.has_tracks() {
                    (low, high) = (limit(false).max(low), limit(true).next_down().min(high));
                }
                index.reach.set(number, axis, false, low);
                index.reach.set(number, axis, true, high);
            }
        }
        index.starts.extend((0..node.count()).map(|term| index.regions.get(term, 0, false)));
        index
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.pages[..])
            + size_of_val(&self.starts[..])
            + self.regions.bytes.len()
            + self.reach.bytes.len()
    }

    #[inline]
    pub(super) fn route(&self, target: &Region) -> Route {
        if target.low.len() != self.regions.axes {
            return Route::Astray;
        }
        let contains = Test { low_at_most: &target.low, high_at_least: &target.high };
        let innermost = |among| self.regions.blocks().last_passing(among, contains);
        match innermost(self.holes())
            .or_else(|| innermost(0..self.terms_starting_by(target.low[0])))
        {
            None => Route::Astray,
            Some(term) if term < self.reach.count => Route::Down(self.pages[term]),
            Some(hole) => {
                Route::Side { to: self.pages[hole], posted: !self.is_unposted_hole(hole) }
            }
        }
    }

    /// How many terms have regions that start at or before `at` on the first axis, which sorts them.
    #[inline]
    fn terms_starting_by(&self, at: f64) -> usize {
        self.starts.partition_point(|start| *start <= at)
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
        let passing = |count, low_at_most, high_at_least| {
            Blocks { count, ..self.reach.blocks() }.passing(Test { low_at_most, high_at_least })
        };
        if !self.axes.has_boxes() {
            return passing(self.terms_starting_by(high[0]), high, low).for_each(each);
        }
        // Both ends of a box lie within the bound, so that has to meet the interval for each.
        let stricter = |limits: &[f64], choose: fn(f64, f64) -> f64| -> Coordinates {
            limits.iter().zip(&limits[self.axes.count()..]).map(|(a, b)| choose(*a, *b)).collect()
        };
        passing(self.reach.count, &stricter(high, f64::min), &stricter(low, f64::max))
            .for_each(each);
    }

    pub(super) fn extents(&self, axes: usize) -> Extents<'_> {
        self.reach.blocks().extents(self.reach.axes, axes)
    }

    /// The bound of each term, in a tree of moving points. `None` where it is empty.
    #[inline]
    pub(super) fn swarms(&self) -> impl Iterator<Item = Option<Swarm<'_>>> {
        let (bounds, axes) = (self.extents(self.reach.axes), self.reach.axes);
        (0..self.reach.count).map(move |term| Swarm::new(bounds, term, axes))
    }

    /// The numbers of the holes.
    pub(super) fn holes(&self) -> std::ops::Range<usize> {
        self.reach.count..self.pages.len()
    }

    #[inline]
    pub(super) fn page(&self, entry: usize) -> PageId {
        self.pages[entry]
    }

    pub(super) fn region(&self, entry: usize) -> Region {
        let side = |is_high| {
            (0..self.regions.axes).map(|axis| self.regions.get(entry, axis, is_high)).collect()
        };
        Region { low: side(false), high: side(true) }
    }

    /// The regions of the other terms and holes that lie inside the region of `term`, outer first.
    pub(super) fn nested_in(&self, term: usize) -> impl Iterator<Item = Region> {
        let outer = self.region(term);
        (term + 1..self.pages.len())
            .map(|entry| self.region(entry))
            .filter(move |inner| outer.contains(inner))
    }
}
