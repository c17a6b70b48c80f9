//! What the buffer pool needs to know of the three kinds of body.

use std::ops::Range;
use std::sync::Arc;

use buddydb_buffer_pool::{Change, Format, PageId};
use buddydb_wal::codec::Decoded;

use crate::buddy::{self, Buddy};
use crate::node::{self, HEAP, Kind, Level, TREE};
use crate::ordered::{self, Ordered};
use crate::pi::Nodes;
use crate::{TreeId, overflow};

/// The format of the pages of a [`Forest`](crate::Forest).
#[derive(Debug)]
pub struct Pages;

/// A buffer pool of such pages.
pub type Pool = buddydb_buffer_pool::Pool<Pages>;

pub(crate) type Action<'a> = buddydb_buffer_pool::Action<'a, Pages>;
pub(crate) type Pin<'a> = buddydb_buffer_pool::Pin<'a, Pages>;
pub(crate) type MapPin<'a> = buddydb_buffer_pool::MapPin<'a, Pages>;

/// An index node as searches read it.
#[derive(Debug)]
pub struct IndexImage {
    pub(crate) tree: TreeId,
    pub(crate) level: Level,
    pub(crate) form: Form,
}

#[derive(Debug)]
pub(crate) enum Form {
    /// A copy of the body.
    Ordered(Box<[u8]>),
    /// Shared, so that a traversal can keep it between calls.
    Buddy(Arc<buddy::Index>),
}

fn kind(body: &[u8]) -> Kind {
    Kind::of(body).expect("pages are validated when read")
}

impl Format for Pages {
    type Image = IndexImage;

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

    fn image(body: &[u8]) -> Option<(IndexImage, usize)> {
        let (form, bytes) = match kind(body) {
            Kind::Ordered if !node::is_leaf(body) => (Form::Ordered(body.into()), body.len()),
            Kind::Buddy if !node::is_leaf(body) => {
                let index = buddy::Index::new(body);
                let bytes = index.memory_bytes();
                (Form::Buddy(Arc::new(index)), bytes)
            }
            _ => return None,
        };
        Some((IndexImage { tree: TREE.get(body), level: Level::of(body), form }, bytes))
    }

    fn dependents(body: &[u8]) -> Vec<PageId> {
        match kind(body) {
            Kind::Ordered => Ordered::dependents(body),
            Kind::Buddy => Buddy::dependents(body),
            Kind::Overflow => overflow::next(body).into_iter().collect(),
        }
    }
}
