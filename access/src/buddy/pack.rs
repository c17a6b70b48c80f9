//! Bulk loading a new buddy tree from the top down, by atomic actions.
//!
//! The caller knows all the records, so it can choose the cuts first. Each cut is a split of an
//! empty leaf, posted in the same action; each leaf is then filled once. The tree is well formed
//! throughout, so threads can pack different leaves at once, and a crash leaves nothing special behind.

use buddydb_buffer_pool::{PageId, PageState};
use buddydb_wal::codec::Fixed;
use buddydb_wal::{Result, Urgency};

use super::bound::Bound;
use super::build::{self, Builder};
use super::cut::{Cut, buddy_cut};
use super::node::Node;
use super::region::Region;
use super::simd::LANES;
use super::split::{self, is_crowded};
use super::{Axes, Buddy, Edit, add_term, widen};
use crate::node::{COUNT, is_unposted};
use crate::pi::{Link, NodeFormat, ObservedNode, PiTree, Split, body};
use crate::record::WORD_BYTES;
use crate::{Forest, Record, Stamp, Tree};

/// A leaf of a tree being packed that has no records yet, known by the space that is its own.
#[derive(Debug)]
pub struct EmptyLeaf {
    tree: Tree,
    axes: Axes,
    region: Region,
    /// Where it was last seen, and under which parent. Both are only hints: a search would have to
    /// parse the parent again after each change to it.
    page: PageId,
    parent: PageId,
}

impl EmptyLeaf {
    /// The root of `tree`, an empty buddy tree on `axes` that nobody else knows of.
    pub fn root(tree: Tree, axes: Axes) -> Self {
        Self { tree, axes, region: Region::everything(axes), page: tree.root, parent: tree.root }
    }

    /// About how many leaves `count` records need, whose keys take `key_bytes` in all.
    pub fn leaves_for(&self, forest: &Forest, count: usize, key_bytes: usize) -> usize {
        let axes = self.axes;
        let record_bytes = axes.block_bytes() / LANES - axes.point_bytes()
            + WORD_BYTES
            + key_bytes.div_ceil(count.max(1));
        // A leaf has few holes, each of one side. Its last block is full, or may be nearly empty.
        let body_bytes = forest.pool().page_size().body_bytes();
        let usable_bytes = body_bytes - axes.header_bytes() - body_bytes / 64;
        let in_full_blocks = usable_bytes / record_bytes / LANES * LANES;
        let in_any_blocks = (usable_bytes - axes.block_bytes()) / record_bytes;
        count.div_ceil(in_full_blocks.max(in_any_blocks).max(1))
    }

    /// About how many children an index node comes to have.
    pub fn fan_out(&self, forest: &Forest) -> usize {
        // Most terms have every side, of four bytes and a tag; and splits leave nodes two thirds full.
        let sides_bytes = 1 + 2 * self.axes.count() * 5;
        let term_bytes = PageId::BYTES + Bound::encoded_bytes(self.axes) + sides_bytes;
        (forest.pool().page_size().body_bytes() * 2 / 3 / term_bytes).max(1)
    }

    /// A value above `low` and up to `high` that takes few bytes to store.
    pub fn cut_between(low: f64, high: f64) -> f64 {
        buddy_cut(low, high)
    }

    /// Gives the part from `at` up on `axis` to a new leaf, unless this one has too many holes.
    pub fn split_off(&mut self, forest: &Forest, axis: usize, at: f64) -> Result<Option<Self>> {
        let (pi, cut) = (forest.buddy(self.tree, self.axes), Cut { axis, at });
        let [kept, given] = cut.halves(&self.region);
        if !cut.slices(&self.region) {
            return Ok(None);
        }
        pi.pool.make_room(Urgency::Normal)?;
        if self.page == self.tree.root {
            let shaped = pi.pool.read(self.page)?.page().shaped();
            pi.grow(shaped)?;
        }
        let split =
            self.under_parent(&pi, |parent, leaf| pi.try_split_off(parent, leaf, &given))?;
        Ok(split.map(|page| {
            self.region = kept;
            Self { region: given, page, ..*self }
        }))
    }

    /// Stores `keys`, each as its columns and the rest, if they fit; and says whether they did.
    /// They are distinct and lie in this leaf's space.
    pub fn fill<'k>(
        &mut self,
        forest: &Forest,
        keys: impl Iterator<Item = (&'k [u8], &'k [u8])>,
        stamp: Stamp,
    ) -> Result<bool> {
        let pi = forest.buddy(self.tree, self.axes);
        pi.pool.make_room(Urgency::Normal)?;
        let (page, guard) = pi.read_leaf(&self.region, Some(self.page))?;
        let mut leaf =
            guard.page().content().expect("the leaf was verified under this latch").to_vec();
        drop(guard);
        for (columns, row_key) in keys {
            if build::record_bytes(&leaf, row_key.len()) > build::gap_bytes(&leaf) {
                return Ok(false);
            }
            build::push_record(
                &mut leaf,
                self.axes.coordinates(columns),
                row_key,
                &Record::bare(stamp, false),
            );
        }
        if page == self.tree.root {
            let (mut action, root) = pi.pool.begin_on(page)?;
            action.replace(root, &leaf);
            action.commit_as("pack");
            return Ok(true);
        }

        let bound = Node(&leaf).tight_bound();
        self.under_parent(&pi, |parent, node| pi.try_fill(parent, node, &leaf, &bound))?;
        Ok(true)
    }

    /// Makes an `attempt` on this leaf and its parent, again and again until one has an outcome.
    fn under_parent<R>(
        &mut self,
        pi: &PiTree<'_, Buddy>,
        attempt: impl Fn(PageId, &ObservedNode<Buddy>) -> Result<Option<R>>,
    ) -> Result<R> {
        let mut retry_guard = pi.retry_guard();
        loop {
            self.page = pi.read_leaf(&self.region, Some(self.page))?.0;
            if let Some((node, ())) = pi.observe(self.page, |_| ())? {
                if let Some(outcome) = attempt(self.parent, &node)? {
                    return Ok(outcome);
                }
                if let Some(parent) = pi.find_parent(&node)?.filter(|found| *found != self.parent) {
                    self.parent = parent;
                    continue;
                }
            }
            retry_guard.retry(self.page)?;
        }
    }
}

impl PiTree<'_, Buddy> {
    /// Extracts `given` from the empty leaf `node` and posts it, unless the parent is the wrong one
    /// or has to be split first. The outcome is the new leaf, if `node` can take another hole.
    fn try_split_off(
        &self,
        parent_page: PageId,
        node: &ObservedNode<Buddy>,
        given: &Region,
    ) -> Result<Option<Option<PageId>>> {
        let (shaped, bytes) = {
            let permit = self.pool.permit();
            let (pins, fresh) =
                ((permit.pin(parent_page)?, permit.pin(node.page)?), permit.reserve()?);
            let mut action = self.pool.begin();
            let Some((parent, container)) =
                self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), node)
            else {
                return Ok(None);
            };
            let leaf = Node(body(&action, container));
            debug_assert!(
                COUNT.get(leaf.0) == 0 && !is_unposted(leaf.0),
                "an empty leaf has one owner"
            );
            let link = Link { region: given.clone(), page: fresh.page() };
            let split = split::divide(leaf, link.clone(), |empty: Builder, _| Ok(empty))
                .filter(|_| !is_crowded(leaf, 2));
            let Some(Split { extracted, container: rest }) = split else { return Ok(Some(None)) };
            let bytes = Buddy::term_bytes(body(&action, parent), given);
            if bytes <= Buddy::free_bytes(body(&action, parent)) {
                action.create(&fresh, &extracted, PageState::Used);
                Buddy::delegate(&mut action, container, rest);
                add_term(&mut action, parent, &link, Node(&extracted).bound());
                action.apply(container, &Edit::MarkPosted);
                action.commit_as("split");
                return Ok(Some(Some(link.page)));
            }
            (action.page(parent).shaped(), bytes)
        };
        self.split(parent_page, shaped, given, bytes).map(|()| None)
    }

    /// Gives `node` the body `leaf`, with its bound, unless the parent is the wrong one or has to be
    /// widened first.
    fn try_fill(
        &self,
        parent_page: PageId,
        node: &ObservedNode<Buddy>,
        leaf: &[u8],
        bound: &Bound,
    ) -> Result<Option<()>> {
        {
            let permit = self.pool.permit();
            let pins = (permit.pin(parent_page)?, permit.pin(node.page)?);
            let mut action = self.pool.begin();
            let Some((parent, child)) =
                self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), node)
            else {
                return Ok(None);
            };
            if Node(body(&action, parent)).bound().contains(bound) {
                action.replace(child, leaf);
                widen::set_child_bound(&mut action, parent, child, bound);
                action.commit_as("pack");
                return Ok(Some(()));
            }
        }
        self.widen(parent_page, bound).map(|()| None)
    }
}
