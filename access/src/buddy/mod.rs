//! The node format for points and boxes. Space is cut at multiples of powers of two, as a buddy
//! allocator cuts memory.
//!
//! A node's *region* is a box that never changes. A part that it has given to a sibling is a *hole*
//! in it. Beside its region, each index term has a *bound*: the bounding box of what is really
//! stored below it, so empty space costs a query nothing.

mod axes;
mod bound;
mod box_array;
mod build;
mod cut;
mod edit;
mod entry_boxes;
mod index;
mod leaf;
mod matches;
mod node;
mod pack;
mod region;
mod search_space;
mod simd;
mod slots;
mod split;
mod split_candidates;
mod track;
mod traversal;
mod validate;
mod widen;
mod window;

use buddydb_buffer_pool::{LatchedPage, PageId};
use buddydb_wal::codec::{Decoded, Fixed, ensure};

pub use axes::{Axes, Coordinates, Interval, MAX_AXES};
pub use bound::hull;
pub(crate) use edit::Edit;
pub use entry_boxes::{EntryBoxes, SAFE_SQUARES};
pub(crate) use index::Index;
pub use leaf::{BuddyLeafCopy, LeafEntry, LeafView};
pub use matches::Matches;
pub use pack::EmptyLeaf;
pub use slots::Slots;
pub use track::{MovingBound, Track};
pub use traversal::{Branch, Opened, Visit};
pub(crate) use validate::validate;
pub use window::{Filter, QueryBox, Window};

use self::bound::Bound;
use self::build::{Builder, Term};
use self::node::Node;
use self::region::Region;
use self::simd::BoxTest;
use self::split::LeafSplit;
use crate::node::{Kind, Level, TREE, is_leaf, is_unposted};
use crate::ordered::Ordered;
use crate::page_format::{Action, IndexBody};
use crate::pi::{Fit, Link, NodeFormat, PiTree, Route, Split, body};
use crate::record::WORD_BYTES;
use crate::{Record, Stamp, TreeId};

pub(crate) struct Buddy {
    pub axes: Axes,
    /// Seeds the hash axis, so that no choice of keys crowds it in every database.
    pub seed: u64,
}

impl Buddy {
    /// The longest key, after its point, of which a leaf holds two beside all its holes. `None`
    /// unless an index node holds five of the longest terms, which lets it always be split,
    /// and a key can be of some use.
    pub fn max_key_bytes(body_bytes: usize, axes: Axes) -> Option<usize> {
        let (hole_bytes, term_bytes) = split::max_entry_bytes(axes);
        let usable = body_bytes
            .checked_sub(axes.header_bytes())
            .filter(|usable| *usable >= 5 * term_bytes)?;
        let for_cells = (usable - usable / 4 - 2 * hole_bytes).saturating_sub(axes.block_bytes());
        let bytes =
            (for_cells / 2).saturating_sub(WORD_BYTES).min(Ordered::max_key_bytes(body_bytes));
        (bytes >= 16).then_some(bytes)
    }

    pub fn axes_of(node: &[u8]) -> Axes {
        Node(node).axes()
    }

    /// The centre of the key's record, and then its hash.
    #[inline(always)]
    fn place(&self, key: &[u8]) -> Coordinates {
        let mut place = Coordinates::new();
        self.axes.with_point(key, |columns| {
            (0..self.axes.count()).for_each(|axis| place.push(self.axes.place(columns, axis)));
        });
        place.push(self.hash(key));
        place
    }

    /// A whole number that an `f64` holds exactly.
    #[inline]
    fn hash(&self, key: &[u8]) -> f64 {
        let hash = xxhash_rust::xxh3::xxh3_64_with_seed(key, self.seed);
        (hash >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64
    }
}

/// Gives `parent`, which has room, the term of the node that `link` leads to.
fn add_term(action: &mut Action<'_>, parent: LatchedPage, link: &Link<Region>, bound: Bound) {
    let (index, mut term) = (Node(body(action, parent)), Vec::new());
    Term { page: link.page, region: link.region.clone(), bound }.encode(&index.region(), &mut term);
    let at = index.term_from(&link.region).map_or(index.front_bytes(), |next| next.place.start);
    action.apply(parent, &Edit::AddTerm { at, term: &term });
}

impl NodeFormat for Buddy {
    const KIND: Kind = Kind::Buddy;

    type Region = Region;
    type Target<'a> = Region;
    /// The container's new body.
    type Delegation = Vec<u8>;

    fn empty_root(&self, tree: TreeId, body_bytes: usize) -> Vec<u8> {
        let root =
            Builder::new(body_bytes, tree, Level::LEAF, self.axes, Region::everything(self.axes));
        root.with_bound(&Bound::everything(self.axes))
    }

    #[inline]
    fn matches_tree(&self, node: &[u8]) -> bool {
        Node(node).axes() == self.axes
    }

    fn region(node: &[u8]) -> Region {
        Node(node).region()
    }

    fn region_target(region: &Region) -> Region {
        region.clone()
    }

    fn links(node: &[u8]) -> Vec<Link<Region>> {
        Node(node).links()
    }

    #[inline]
    fn front_bytes(node: &[u8]) -> usize {
        Node(node).front_bytes()
    }

    fn dependents(body: &[u8]) -> Vec<PageId> {
        let node = Node(body);
        let is_first = node.region() == Region::everything(node.axes());
        node.holes().chain(node.terms().take(is_first.into())).map(|entry| entry.page).collect()
    }

    #[inline]
    fn key_target(&self, key: &[u8]) -> Region {
        Region::around(self.place(key))
    }

    #[inline]
    fn route_leaf(leaf: &[u8], target: &Region) -> Route {
        let node = Node(leaf);
        if !node
            .intervals()
            .zip(target.intervals())
            .all(|(own, inner)| own.0 <= inner.0 && inner.1 <= own.1)
        {
            return Route::OutsideRegion;
        }
        node.holes().find(|hole| hole.sides.contain(target)).map_or(Route::Here, |hole| {
            let is_last = hole.place.end == node.content_offset();
            Route::Side { to: hole.page, posted: !(is_last && is_unposted(leaf)) }
        })
    }

    #[inline]
    fn search(leaf: &[u8], key: &[u8]) -> Result<usize, usize> {
        let (axes, records) = (Node(leaf).axes(), Node(leaf).records());
        let (first, row_key) = (&[f64::load(key, 0)], &key[axes.point_bytes()..]);
        // One column rules out nearly all, and leaves the cache lines of the others alone.
        let mut alike =
            records.blocks().passing(BoxTest { low_at_most: first, high_at_least: first });
        let is_it = |slot: &usize| {
            records.coordinates(*slot).eq(axes.coordinates(key))
                && records.entry(*slot).1 == row_key
        };
        alike.find(is_it).ok_or(Node(leaf).count())
    }

    fn key(leaf: &[u8], slot: usize, out: &mut Vec<u8>) {
        Node(leaf).records().key(slot, out);
    }

    #[inline]
    fn record(leaf: &[u8], slot: usize) -> Record<'_> {
        Node(leaf).records().entry(slot).0
    }

    #[inline]
    fn fit(leaf: &[u8], replacing: Option<usize>, key: &[u8], _record: &Record<'_>) -> Fit {
        let node = Node(leaf);
        let bytes = build::record_bytes(leaf, key.len() - node.axes().point_bytes());
        let is_bounded = |columns: &[f64]| {
            let mut sides = Bound::intervals(node.bound_bytes()).zip(node.axes().extent(columns));
            sides.all(|(bound, own)| f64::from(bound.0) <= own.0 && own.1 <= f64::from(bound.1))
        };
        match replacing {
            Some(_) => Fit::Fits,
            None if bytes > Self::free_bytes(leaf) => Fit::Needs(bytes),
            None if node.axes().with_point(key, is_bounded) => Fit::Fits,
            None => Fit::OutOfBound,
        }
    }

    #[inline]
    fn put(
        action: &mut Action<'_>,
        leaf: LatchedPage,
        slot: usize,
        replace: bool,
        key: &[u8],
        record: &Record<'_>,
    ) {
        let Record { stamp, ghost, .. } = *record;
        let edit = if replace {
            Edit::Restamp { slot, stamp, ghost }
        } else {
            Edit::Insert { key, stamp, ghost }
        };
        action.apply(leaf, &edit);
    }

    fn remove(action: &mut Action<'_>, leaf: LatchedPage, slot: usize) {
        action.apply(leaf, &Edit::Remove { slot });
    }

    fn purge(action: &mut Action<'_>, leaf: LatchedPage, horizon: Stamp) {
        action.apply(leaf, &Edit::Purge { horizon });
    }

    #[inline]
    fn route_index(index: &IndexBody, target: &Region) -> Route {
        match index {
            IndexBody::Buddy(index) => index.route(target),
            IndexBody::Ordered(_) => Route::OutsideRegion,
        }
    }

    fn children(index: &[u8]) -> Vec<PageId> {
        Node(index).terms().map(|term| term.page).collect()
    }

    fn holds_term(index: &[u8], region: &Region, child: PageId) -> bool {
        let node = Node(index);
        node.terms().any(|term| term.page == child && term.sides.region(&node.region()) == *region)
    }

    fn accepts_term(index: &[u8], region: &Region) -> bool {
        Self::route_leaf(index, region) == Route::Here && Node(index).term(region).is_none()
    }

    fn merge_candidates(index: &[u8], child: PageId) -> Vec<(PageId, PageId)> {
        let (terms, whole) = (Node(index).terms().collect::<Vec<_>>(), Node(index).region());
        let Some(own) = terms.iter().position(|term| term.page == child) else { return Vec::new() };
        let container_of = |inner: usize| {
            let region = terms[inner].sides.region(&whole);
            terms[..inner].iter().rposition(|outer| outer.sides.contain(&region))
        };
        let above = container_of(own).map(|container| (terms[container].page, child));
        let end = terms[own].sides.region(&whole).high[0];
        let below = (own + 1..terms.len())
            .take_while(|inner| terms[*inner].sides.start().is_none_or(|start| start < end))
            .filter(|inner| terms[own].sides.contain(&terms[*inner].sides.region(&whole)))
            .filter(|inner| container_of(*inner) == Some(own));
        above.into_iter().chain(below.map(|inner| (child, terms[inner].page))).collect()
    }

    fn split(
        &self,
        node: &[u8],
        incoming: &Region,
        _bytes: usize,
        to: PageId,
    ) -> Option<Split<Vec<u8>>> {
        if is_leaf(node) {
            LeafSplit::new(self, Node(node), incoming, to).choose()
        } else {
            split::split_index(Node(node), to)
        }
    }

    fn delegate(action: &mut Action<'_>, container: LatchedPage, body: Vec<u8>) {
        action.replace(container, &body);
    }

    fn term_bytes(parent: &[u8], region: &Region) -> usize {
        let parent = Node(parent);
        PageId::BYTES + Bound::encoded_bytes(parent.axes()) + region.encoded_bytes(&parent.region())
    }

    fn post(
        action: &mut Action<'_>,
        parent: LatchedPage,
        container: LatchedPage,
        extracted: LatchedPage,
        link: &Link<Region>,
    ) {
        let bound = Node(body(action, extracted)).bound();
        add_term(action, parent, link, bound);
        action.apply(container, &Edit::MarkPosted);
        let node = Node(body(action, container));
        let bound = node.padded_bound(&node.bound());
        widen::set_child_bound(action, parent, container, &bound);
    }

    fn merged(container: &[u8], extracted: &[u8]) -> Option<Vec<u8>> {
        let (outer, inner) = (Node(container), Node(extracted));
        let (mut holes, gone) = (outer.links(), inner.region());
        holes.retain(|hole| hole.region != gone);
        holes.extend(inner.links());
        let merged = Builder::beside(outer, outer.region()).holes(&holes).ok()?;
        if is_leaf(container) {
            let merged = merged
                .records(outer, 0..outer.count())
                .ok()?
                .records(inner, 0..inner.count())
                .ok()?;
            let merged = merged.with_tight_bound();
            (inner.holes().next().is_none() || !split::is_crowded(Node(&merged), 0))
                .then_some(merged)
        } else {
            let mut terms = [outer.decoded_terms(), inner.decoded_terms()].concat();
            terms.sort_by(|a, b| a.region.outer_first(&b.region));
            let merged = merged.terms(&terms).ok()?.with_tight_bound();
            validate(&merged).is_ok().then_some(merged)
        }
    }

    fn unpost(
        action: &mut Action<'_>,
        parent: LatchedPage,
        survivor: LatchedPage,
        gone: &Link<Region>,
    ) {
        let term = Node(body(action, parent))
            .term(&gone.region)
            .expect("the term was verified under this latch");
        let (at, bytes) = (term.place.start, term.place.len());
        action.apply(parent, &Edit::RemoveTerm { at, bytes });
        let bound = Node(body(action, survivor)).bound();
        widen::set_child_bound(action, parent, survivor, &bound);
    }

    fn grown(root: &[u8], page: PageId) -> (Vec<u8>, Vec<u8>) {
        let (axes, region, bound) =
            (Node(root).axes(), Node(root).region(), Node(root).tight_bound());
        let mut child = root.to_vec();
        build::set_bound(&mut child, &bound);
        let above =
            Builder::new(root.len(), TREE.get(root), Level::of(root).above(), axes, region.clone());
        let above = above.terms(&[Term { page, region, bound }]).expect("one term fits");
        (above.with_bound(&Bound::everything(axes)), child)
    }

    fn shrunk(child: &[u8]) -> Vec<u8> {
        let mut root = child.to_vec();
        build::set_bound(&mut root, &Bound::everything(Node(child).axes()));
        root
    }

    fn widen(tree: &PiTree<'_, Self>, leaf: PageId, key: &[u8]) -> buddydb_wal::Result<()> {
        let axes = tree.format.axes;
        tree.widen(leaf, &axes.with_point(key, |columns| Bound::around(axes.extent(columns))))
    }

    fn tighten(tree: &PiTree<'_, Self>, node: PageId) -> buddydb_wal::Result<()> {
        tree.tighten(node)
    }

    fn check_node(&self, node: &[u8]) -> Decoded<()> {
        validate::check_node(self, Node(node))
    }

    fn check_bounded(keeper: &[u8], node: &[u8]) -> Decoded<()> {
        let term =
            Node(keeper).term(&Node(node).region()).filter(|_| Level::of(keeper) > Level::of(node));
        let limit = term.map_or_else(|| Node(keeper).bound(), |term| Bound::decode(term.bound));
        ensure(
            limit.contains(&Node(node).bound()),
            "its bound exceeds the one that its keeper has for it",
        )
    }
}
