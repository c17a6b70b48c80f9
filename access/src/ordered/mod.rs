//! The node format for byte keys in order. With it the Π-tree is a B-link tree.
//!
//! A node's region is all keys from its low fence up, and its one link delegates those from its
//! high fence up.

mod build;
mod cursor;
mod edit;
mod node;
mod split;
mod validate;

use buddydb_buffer_pool::{Extent, LatchedPage, PageId};
use buddydb_wal::codec::Fixed;

pub use cursor::LeafCopy;
pub(crate) use edit::Edit;
pub(crate) use validate::validate;

use self::build::Builder;
use self::node::{HEADER_BYTES, Node, SLOT_BYTES, compare, entry_bytes};
use crate::node::{Kind, Level, TREE, is_leaf, is_unposted};
use crate::page_format::{Action, IndexBody};
use crate::pi::{Fit, Link, NodeFormat, Route, Split, body};
use crate::record::MAX_HEAD_BYTES;
use crate::{Record, Stamp, TreeId};

/// A place in key order.
#[derive(Clone, Copy, Debug)]
pub enum Seek<'a> {
    /// Where this key is, or would be.
    At(&'a [u8]),
    /// Just below this key, which is not empty.
    Before(&'a [u8]),
    /// Above every key.
    End,
}

impl Seek<'_> {
    #[inline]
    fn is_from(self, fence: &[u8]) -> bool {
        match self {
            Self::At(key) => compare(key, fence).is_ge(),
            Self::Before(key) => key > fence,
            Self::End => true,
        }
    }
}

pub(crate) struct Ordered;

impl Ordered {
    /// An eighth of a page.
    #[inline]
    pub fn max_key_bytes(body_bytes: usize) -> usize {
        body_bytes.next_power_of_two() / 8
    }

    /// The largest entry with which an even split leaves each half room for the longest fences.
    #[inline]
    fn max_entry_bytes(body_bytes: usize) -> usize {
        body_bytes - HEADER_BYTES - 4 * Self::max_key_bytes(body_bytes)
    }

    #[inline]
    pub fn max_inline_bytes(body_bytes: usize) -> usize {
        Self::max_entry_bytes(body_bytes) - entry_bytes(0, MAX_HEAD_BYTES)
    }

    /// What the records of a node own.
    pub fn owned(node: &[u8]) -> impl Iterator<Item = Extent> {
        let records = Node(node).entries().filter(|_| is_leaf(node));
        records.filter_map(|(_, payload)| Some(Record::read(payload).owned?.first))
    }

    /// The slot that has, or would have, the term for `key`, if that lies between the fences.
    fn term_slot(index: &[u8], key: &[u8]) -> Option<Result<usize, usize>> {
        (Self::route_leaf(index, &Seek::At(key)) == Route::Here).then(|| Node(index).search(key))
    }
}

impl NodeFormat for Ordered {
    const KIND: Kind = Kind::Ordered;

    /// The low fence.
    type Region = Vec<u8>;
    type Target<'a> = Seek<'a>;
    type Delegation = Link<Vec<u8>>;

    fn empty_root(&self, tree: TreeId, body_bytes: usize) -> Vec<u8> {
        Builder::new(body_bytes, tree, Level::LEAF, &[], None).finish()
    }

    #[inline]
    fn matches_tree(&self, _node: &[u8]) -> bool {
        true
    }

    fn region(node: &[u8]) -> Vec<u8> {
        Node(node).low().to_vec()
    }

    fn region_target(low: &Vec<u8>) -> Seek<'_> {
        Seek::At(low)
    }

    fn links(node: &[u8]) -> Vec<Link<Vec<u8>>> {
        Node(node)
            .high()
            .map(|(high, page)| Link { region: high.to_vec(), page })
            .into_iter()
            .collect()
    }

    #[inline]
    fn front_bytes(node: &[u8]) -> usize {
        Node(node).slot_offset(Node(node).count())
    }

    fn dependents(body: &[u8]) -> Vec<PageId> {
        let node = Node(body);
        let mut pages: Vec<_> = node.high().map(|(_, sibling)| sibling).into_iter().collect();
        if !is_leaf(body) && node.low().is_empty() {
            pages.push(node.child(0));
        }
        pages
    }

    #[inline]
    fn key_target<'k>(&self, key: &'k [u8]) -> Seek<'k> {
        Seek::At(key)
    }

    #[inline]
    fn route_leaf(leaf: &[u8], target: &Seek<'_>) -> Route {
        match Node(leaf).high() {
            _ if !target.is_from(Node(leaf).low()) => Route::OutsideRegion,
            Some((high, to)) if target.is_from(high) => {
                Route::Side { to, posted: !is_unposted(leaf) }
            }
            _ => Route::Here,
        }
    }

    #[inline]
    fn search(leaf: &[u8], key: &[u8]) -> Result<usize, usize> {
        let node = Node(leaf);
        if node.is_appending(key) { Err(node.count()) } else { node.search(key) }
    }

    fn key(leaf: &[u8], slot: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(Node(leaf).prefix());
        out.extend_from_slice(Node(leaf).entry(slot).0);
    }

    #[inline]
    fn record(leaf: &[u8], slot: usize) -> Record<'_> {
        Record::read(Node(leaf).entry(slot).1)
    }

    #[inline]
    fn fit(leaf: &[u8], replacing: Option<usize>, key: &[u8], record: &Record<'_>) -> Fit {
        let node = Node(leaf);
        let freed = replacing.map_or(0, |slot| SLOT_BYTES + node.cell(node.slot(slot)).len());
        let bytes = entry_bytes(key.len() - node.prefix().len(), record.encoded_bytes())
            .saturating_sub(freed);
        if bytes <= Self::free_bytes(leaf) { Fit::Fits } else { Fit::Needs(bytes) }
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
        let suffix = &key[Node(body(action, leaf)).prefix().len()..];
        action.apply(
            leaf,
            &Edit::Put { slot, replace, suffix, payload: [&record.head(), record.inline] },
        );
    }

    fn remove(action: &mut Action<'_>, leaf: LatchedPage, slot: usize) {
        action.apply(leaf, &Edit::Remove { slot });
    }

    fn purge(action: &mut Action<'_>, leaf: LatchedPage, horizon: Stamp) {
        action.apply(leaf, &Edit::Purge { horizon });
    }

    fn fences(leaf: &[u8]) -> Option<(&[u8], Option<&[u8]>)> {
        Some((Node(leaf).low(), Node(leaf).high().map(|(high, _)| high)))
    }

    #[inline]
    fn route_index(index: &IndexBody, target: &Seek<'_>) -> Route {
        let IndexBody::Ordered(index) = index else { return Route::OutsideRegion };
        let node = Node(index);
        // The first term's key is the low fence, so there is always a term before the target.
        match (Self::route_leaf(index, target), *target) {
            (Route::Here, Seek::At(key)) => {
                Route::Down(node.child(node.search(key).unwrap_or_else(|slot| slot - 1)))
            }
            (Route::Here, Seek::Before(key)) => {
                Route::Down(node.child(node.search(key).unwrap_or_else(|slot| slot) - 1))
            }
            (Route::Here, Seek::End) => Route::Down(node.child(node.count() - 1)),
            (elsewhere, _) => elsewhere,
        }
    }

    fn children(index: &[u8]) -> Vec<PageId> {
        (0..Node(index).count()).map(|slot| Node(index).child(slot)).collect()
    }

    fn holds_term(index: &[u8], low: &Vec<u8>, child: PageId) -> bool {
        matches!(Self::term_slot(index, low), Some(Ok(slot)) if Node(index).child(slot) == child)
    }

    fn accepts_term(index: &[u8], low: &Vec<u8>) -> bool {
        matches!(Self::term_slot(index, low), Some(Err(_)))
    }

    fn merge_candidates(index: &[u8], child: PageId) -> Vec<(PageId, PageId)> {
        let children = Self::children(index);
        children
            .windows(2)
            .filter(|pair| pair.contains(&child))
            .map(|pair| (pair[0], pair[1]))
            .collect()
    }

    fn split(
        &self,
        node: &[u8],
        incoming: &Seek<'_>,
        bytes: usize,
        to: PageId,
    ) -> Option<Split<Link<Vec<u8>>>> {
        let (Seek::At(key), Route::Here) = (*incoming, Self::route_leaf(node, incoming)) else {
            return None;
        };
        let node = Node(node);
        let separator = split::separator(node, key, bytes)?;
        let (Ok(first) | Err(first)) = node.search(&separator);
        let extracted =
            Builder::beside(node, &separator, node.high()).copy(node, first..node.count()).ok()?;
        Some(Split {
            extracted: extracted.finish(),
            container: Link { region: separator, page: to },
        })
    }

    fn delegate(action: &mut Action<'_>, container: LatchedPage, link: Link<Vec<u8>>) {
        action.apply(container, &Edit::Delegate { separator: &link.region, sibling: link.page });
    }

    fn term_bytes(parent: &[u8], low: &Vec<u8>) -> usize {
        entry_bytes(low.len().saturating_sub(Node(parent).prefix().len()), PageId::BYTES)
    }

    fn post(
        action: &mut Action<'_>,
        parent: LatchedPage,
        container: LatchedPage,
        _extracted: LatchedPage,
        link: &Link<Vec<u8>>,
    ) {
        let index = Node(body(action, parent));
        let (Ok(slot) | Err(slot)) = index.search(&link.region);
        let suffix = &link.region[index.prefix().len()..];
        action.apply(parent, &Edit::AddTerm { slot, suffix, child: link.page });
        action.apply(container, &Edit::MarkPosted);
    }

    fn merged(container: &[u8], extracted: &[u8]) -> Option<Vec<u8>> {
        let (left, right) = (Node(container), Node(extracted));
        let merged =
            Builder::beside(left, left.low(), right.high()).copy(left, 0..left.count()).ok()?;
        Some(merged.copy(right, 0..right.count()).ok()?.finish())
    }

    fn unpost(
        action: &mut Action<'_>,
        parent: LatchedPage,
        _survivor: LatchedPage,
        gone: &Link<Vec<u8>>,
    ) {
        let (Ok(slot) | Err(slot)) = Node(body(action, parent)).search(&gone.region);
        action.apply(parent, &Edit::RemoveTerm { slot });
    }

    fn grown(root: &[u8], child: PageId) -> (Vec<u8>, Vec<u8>) {
        let mut above =
            Builder::new(root.len(), TREE.get(root), Level::of(root).above(), &[], None);
        above.push(&[], &[], &child.0.to_le_bytes()).expect("one empty key fits");
        (above.finish(), root.to_vec())
    }

    fn shrunk(child: &[u8]) -> Vec<u8> {
        child.to_vec()
    }
}
