//! What the buffer pool calls to validate a page, redo a change to it, or build its latch-free
//! image. Each call is passed on by the page's kind: ordered node, buddy node or overflow page.

use std::ops::Range;
use std::sync::Arc;

use buddydb_buffer_pool::{Change, Extent, Format, PageId};
use buddydb_wal::codec::Decoded;

use crate::buddy::{self, Buddy};
use crate::node::{self, HEAP, Kind, Level, TREE};
use crate::ordered::{self, Ordered};
use crate::pi::NodeFormat;
use crate::{TreeId, overflow};

/// The format of the pages of a [`Forest`](crate::Forest).
#[derive(Debug)]
pub struct PageFormat;

/// A buffer pool of such pages.
pub type Pool = buddydb_buffer_pool::Pool<PageFormat>;

pub(crate) type Action<'a> = buddydb_buffer_pool::Action<'a, PageFormat>;
pub(crate) type Pin<'a> = buddydb_buffer_pool::Pin<'a, PageFormat>;
pub(crate) type MapPin<'a> = buddydb_buffer_pool::MapPin<'a, PageFormat>;

/// An index node as searches read it.
#[derive(Debug)]
pub struct IndexImage {
    pub(crate) tree: TreeId,
    pub(crate) level: Level,
    pub(crate) body: IndexBody,
}

#[derive(Debug)]
pub(crate) enum IndexBody {
    /// A copy of the body.
    Ordered(Box<[u8]>),
    /// Shared, so that a traversal can keep it between calls.
    Buddy(Arc<buddy::Index>),
}

fn kind(body: &[u8]) -> Kind {
    Kind::of(body).expect("pages are validated when read")
}

impl Format for PageFormat {
    type Parsed = IndexImage;

    fn validate(body: &[u8]) -> Decoded<()> {
        match Kind::of(body)? {
            Kind::Ordered => ordered::validate(body),
            Kind::Buddy => buddy::validate(body),
            Kind::Overflow => overflow::validate(body),
        }
    }

    fn redo(body: &mut [u8], change: &[u8]) -> Decoded<()> {
        match Kind::of(body)? {
            Kind::Ordered => ordered::Edit::decode(change)?.apply(body),
            Kind::Buddy => buddy::Edit::decode(change)?.apply(body),
            Kind::Overflow => overflow::Link::decode(change)?.apply(body),
        }
    }

    fn gap(body: &[u8]) -> Range<usize> {
        match kind(body) {
            Kind::Ordered => Ordered::front_bytes(body)..HEAP.get(body),
            Kind::Buddy => Buddy::front_bytes(body)..HEAP.get(body),
            Kind::Overflow => overflow::gap(body),
        }
    }

    fn parse(body: &[u8]) -> Option<(IndexImage, usize)> {
        let (index, bytes) = match kind(body) {
            Kind::Ordered if !node::is_leaf(body) => (IndexBody::Ordered(body.into()), body.len()),
            Kind::Buddy if !node::is_leaf(body) => {
                let index = buddy::Index::new(body);
                let bytes = index.memory_bytes();
                (IndexBody::Buddy(Arc::new(index)), bytes)
            }
            _ => return None,
        };
        Some((IndexImage { tree: TREE.get(body), level: Level::of(body), body: index }, bytes))
    }

    fn dependents(body: &[u8]) -> Vec<Extent> {
        let whole = |pages: Vec<PageId>| pages.into_iter().map(Extent::from);
        match kind(body) {
            Kind::Ordered => whole(Ordered::dependents(body)).chain(Ordered::owned(body)).collect(),
            Kind::Buddy => whole(Buddy::dependents(body)).collect(),
            Kind::Overflow => overflow::next(body).into_iter().collect(),
        }
    }
}
