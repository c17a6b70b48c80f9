//! The trait that a node format implements so that the Π-tree's algorithms can run over it. The
//! page bodies passed to it have been validated.

use buddydb_buffer_pool::{LatchedPage, PageId};
use buddydb_wal::Result;
use buddydb_wal::codec::Decoded;

use super::PiTree;
use crate::node::{GARBAGE, HEAP, Kind};
use crate::page_format::{Action, IndexBody};
use crate::{Record, Stamp, TreeId};

/// Where a node sends a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// The target is in this leaf's own space.
    Here,
    Down(PageId),
    Side {
        to: PageId,
        posted: bool,
    },
    /// The target is outside the node's region: the pointer that led here is out of date.
    OutsideRegion,
}

/// A sibling term.
#[derive(Clone, Debug)]
pub(crate) struct Link<R> {
    pub region: R,
    pub page: PageId,
}

/// Whether a leaf can take a record as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    Fits,
    /// It needs this many free bytes.
    Needs(usize),
    /// Its bound must be widened first.
    OutOfBound,
}

/// The two halves of a split.
pub(crate) struct Split<C> {
    pub extracted: Vec<u8>,
    /// What [`NodeFormat::delegate`] needs to change the container.
    pub container: C,
}

pub(crate) trait NodeFormat: Sized {
    const KIND: Kind;

    type Region: PartialEq;
    /// What a search looks for: a key, or a whole region.
    type Target<'a>;
    type Delegation;

    // Any node.

    fn empty_root(&self, tree: TreeId, body_bytes: usize) -> Vec<u8>;
    /// Whether a node of this kind also has this tree's parameters.
    fn matches_tree(&self, node: &[u8]) -> bool;
    fn region(node: &[u8]) -> Self::Region;
    fn region_target(region: &Self::Region) -> Self::Target<'_>;
    /// If one is unposted, it is the last.
    fn links(node: &[u8]) -> Vec<Link<Self::Region>>;
    /// Where the part that grows upward ends.
    fn front_bytes(node: &[u8]) -> usize;

    #[inline]
    fn free_bytes(node: &[u8]) -> usize {
        HEAP.get(node) - Self::front_bytes(node) + GARBAGE.get(node)
    }

    /// Every node but the first of a level has one link to it, and the first hangs from the first
    /// of the level above; so these pointers reach each page of a tree exactly once.
    fn dependents(node: &[u8]) -> Vec<PageId>;

    // Leaves.

    fn key_target<'k>(&self, key: &'k [u8]) -> Self::Target<'k>;
    fn route_leaf(leaf: &[u8], target: &Self::Target<'_>) -> Route;
    /// The slot of `key`, which is in the leaf's own space, or else the slot that it would take.
    fn search(leaf: &[u8], key: &[u8]) -> std::result::Result<usize, usize>;
    fn key(leaf: &[u8], slot: usize, out: &mut Vec<u8>);
    fn record(leaf: &[u8], slot: usize) -> Record<'_>;
    fn fit(leaf: &[u8], replacing: Option<usize>, key: &[u8], record: &Record<'_>) -> Fit;
    fn put(
        action: &mut Action<'_>,
        leaf: LatchedPage,
        slot: usize,
        replace: bool,
        key: &[u8],
        record: &Record<'_>,
    );
    fn remove(action: &mut Action<'_>, leaf: LatchedPage, slot: usize);
    fn purge(action: &mut Action<'_>, leaf: LatchedPage, horizon: Stamp);
    /// The keys that a leaf lies between, if the format has an order.
    fn fences(_leaf: &[u8]) -> Option<(&[u8], Option<&[u8]>)> {
        None
    }

    // Index nodes.

    fn route_index(index: &IndexBody, target: &Self::Target<'_>) -> Route;
    /// The first has the node's own region.
    fn children(index: &[u8]) -> Vec<PageId>;
    fn holds_term(index: &[u8], region: &Self::Region, child: PageId) -> bool;
    /// Whether `region` lies in the node's own space and has no term yet.
    fn accepts_term(index: &[u8], region: &Self::Region) -> bool;
    /// The pairs (container, extracted) among the children in which `child` takes part.
    fn merge_candidates(index: &[u8], child: PageId) -> Vec<(PageId, PageId)>;

    // Changes of structure.

    /// Divides `node`, which lacks `bytes` for `incoming`, between itself and the page `to`.
    fn split(
        &self,
        node: &[u8],
        incoming: &Self::Target<'_>,
        bytes: usize,
        to: PageId,
    ) -> Option<Split<Self::Delegation>>;
    fn delegate(action: &mut Action<'_>, container: LatchedPage, delegation: Self::Delegation);
    /// The free bytes that `parent` needs for the term of the node with `region`.
    fn term_bytes(parent: &[u8], region: &Self::Region) -> usize;
    fn post(
        action: &mut Action<'_>,
        parent: LatchedPage,
        container: LatchedPage,
        extracted: LatchedPage,
        link: &Link<Self::Region>,
    );
    /// The container with the extracted node's content and links, if that makes a sound node.
    fn merged(container: &[u8], extracted: &[u8]) -> Option<Vec<u8>>;
    /// Takes `gone` out of the parent, whose child `survivor` has absorbed it.
    fn unpost(
        action: &mut Action<'_>,
        parent: LatchedPage,
        survivor: LatchedPage,
        gone: &Link<Self::Region>,
    );
    /// The bodies of the root and of `child`, once the root's content has moved down into it.
    fn grown(root: &[u8], child: PageId) -> (Vec<u8>, Vec<u8>);
    /// The body of the root, once its only child's content has moved up into it.
    fn shrunk(child: &[u8]) -> Vec<u8>;

    // Bounds, for formats that have them.

    /// Tries to make the bound of `leaf` cover `key`.
    fn widen(_tree: &PiTree<'_, Self>, _leaf: PageId, _key: &[u8]) -> Result<()> {
        Ok(())
    }

    /// Shrinks the bounds from `node` upward, where they have become loose.
    fn tighten(_tree: &PiTree<'_, Self>, _node: PageId) -> Result<()> {
        Ok(())
    }

    /// The invariants within one node that are too dear to verify at every read.
    fn check_node(&self, _node: &[u8]) -> Decoded<()> {
        Ok(())
    }

    /// Verifies that `keeper`, the node's parent or else its container, bounds it.
    fn check_bounded(_keeper: &[u8], _node: &[u8]) -> Decoded<()> {
        Ok(())
    }
}
