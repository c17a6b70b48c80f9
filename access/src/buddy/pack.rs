//! Bulk loading a new buddy tree from the top down, by the ordinary atomic actions.
//!
//! The caller knows all the records, so it can choose the cuts first. Each cut is a split of an
//! empty leaf, and its posting; each leaf is then filled once. The tree is well formed throughout,
//! so threads can pack different leaves at once, and a crash leaves nothing special behind.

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
use super::{Axes, Buddy, widen};
use crate::node::{COUNT, is_unposted};
use crate::pi::{Link, NodeFormat, PiTree, Split, body};
use crate::record::WORD_BYTES;
use crate::{Forest, Record, Stamp, Tree};

/// A leaf of a tree being packed that has no records yet, known by the space that is its own.
#[derive(Debug)]
pub struct EmptyLeaf {
    tree: Tree,
    axes: Axes,
    region: Region,
}

impl EmptyLeaf {
    /// The root of `tree`, an empty buddy tree on `axes` that nobody else knows of.
    pub fn root(tree: Tree, axes: Axes) -> Self {
        Self { tree, axes, region: Region::everything(axes) }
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
        if !cut.slices(&self.region) || !pi.split_off(&self.region, &given)? {
            return Ok(None);
        }
        self.region = kept;
        Ok(Some(Self { region: given, ..*self }))
    }

    /// Stores `keys`, which are distinct and lie in this leaf's space, if they fit; and says
    /// whether they did.
    pub fn fill<'k>(
        &self,
        forest: &Forest,
        keys: impl Iterator<Item = &'k [u8]>,
        stamp: Stamp,
    ) -> Result<bool> {
        let pi = forest.buddy(self.tree, self.axes);
        pi.pool.make_room(Urgency::Normal)?;
        let (page, guard) = pi.read_leaf(&self.region, None)?;
        let mut leaf =
            guard.page().content().expect("the leaf was verified under this latch").to_vec();
        drop(guard);
        for key in keys {
            let row_key = &key[self.axes.point_bytes()..];
            if build::record_bytes(&leaf, row_key.len()) > build::gap_bytes(&leaf) {
                return Ok(false);
            }
            build::push_record(
                &mut leaf,
                self.axes.coordinates(key),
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

        let (bound, mut retry_guard) = (Node(&leaf).tight_bound(), pi.retry_guard());
        while !pi.try_fill(page, &leaf, &bound)? {
            retry_guard.retry(page)?;
        }
        Ok(true)
    }
}

impl PiTree<'_, Buddy> {
    /// Extracts `given` from the empty leaf whose own space is `own`, and posts it.
    fn split_off(&self, own: &Region, given: &Region) -> Result<bool> {
        self.pool.make_room(Urgency::Normal)?;
        let (mut page, guard) = self.read_leaf(own, None)?;
        let shaped = guard.page().shaped();
        drop(guard);
        if page == self.tree.root {
            self.grow(shaped)?;
            page = self.read_leaf(own, None)?.0;
        }
        {
            let permit = self.pool.permit();
            let fresh = permit.reserve()?;
            let (mut action, container) = self.pool.begin_on(page)?;
            let leaf = Node(body(&action, container));
            debug_assert!(
                COUNT.get(leaf.0) == 0 && !is_unposted(leaf.0),
                "an empty leaf has one owner"
            );
            let link = Link { region: given.clone(), page: fresh.page() };
            let split = split::divide(leaf, link, |empty: Builder, _| Ok(empty))
                .filter(|_| !is_crowded(leaf, 2));
            let Some(Split { extracted, container: rest }) = split else { return Ok(false) };
            action.create(&fresh, &extracted, PageState::Used);
            Buddy::delegate(&mut action, container, rest);
            action.commit_as("split");
        }
        self.post(page).map(|_| true)
    }

    /// Gives `page` the body `leaf`, with its bound, unless the parent has to be widened first.
    fn try_fill(&self, page: PageId, leaf: &[u8], bound: &Bound) -> Result<bool> {
        let Some((node, ())) = self.observe(page, |_| ())? else { return Ok(false) };
        let Some(parent_page) = self.find_parent(&node)? else { return Ok(false) };
        {
            let permit = self.pool.permit();
            let pins = (permit.pin(parent_page)?, permit.pin(page)?);
            let mut action = self.pool.begin();
            let Some((parent, child)) =
                self.latch_parent_and_child(&mut action, (&pins.0, &pins.1), &node)
            else {
                return Ok(false);
            };
            if Node(body(&action, parent)).bound().contains(bound) {
                action.replace(child, leaf);
                widen::set_child_bound(&mut action, parent, child, bound);
                action.commit_as("pack");
                return Ok(true);
            }
        }
        self.widen(parent_page, bound).map(|()| false)
    }
}
