//! Visiting nodes so that each record is met exactly once, while the tree changes.
//!
//! Each pending visit has a *claim*: the space that it answers for. Opening a visit divides its
//! claim among new visits, so the claims never overlap and never leave a gap, in whatever order
//! they are opened. While no node on the path has been reshaped since its parent's image was read, a
//! claim is just the node's own space, and is never worked out. Otherwise it is enforced down to
//! the leaves, and its delegated parts are passed along the side links.

use std::sync::Arc;

use buddydb_buffer_pool::PageId;
use buddydb_wal::{Lsn, Result};

use super::bucket::LeafView;
use super::claim::Claim;
use super::extents::Extents;
use super::index::Index;
use super::node::Node;
use super::region::Region;
use super::{Axes, Buddy, Interval, Swarm};
use crate::node::{self, Level};
use crate::pages::Form;
use crate::pi::PiTree;
use crate::{Forest, Tree, TreeKind};

/// A node that is still to be read. It holds no latch, and may be kept for as long as the snapshot
/// that it serves.
#[derive(Clone, Debug)]
pub struct Visit {
    page: PageId,
    /// `None` for the root.
    level: Option<Level>,
    share: Share,
    /// How many pages had died before the pointer to `page` was read.
    deaths: u64,
}

#[derive(Clone, Debug)]
enum Share {
    Everything,
    /// What a parent gave to one of its terms.
    Term {
        parent: Branch,
        term: usize,
    },
    /// Exactly this, after so many side links in a row.
    Part {
        claim: Arc<Claim>,
        hops: u32,
    },
}

/// An index node, as it was when it was visited.
#[derive(Clone, Debug)]
pub struct Branch(Arc<Parent>);

#[derive(Debug)]
struct Parent {
    index: Arc<Index>,
    level: Level,
    lsn: Lsn,
    /// `None` for the node's own space.
    claim: Option<Box<Claim>>,
    deaths: u64,
}

/// What a visit found.
#[derive(Debug)]
pub enum Opened<L> {
    /// An index node.
    Branch(Branch),
    /// A leaf, as the caller made use of it.
    Leaf(L),
    /// Nothing that it has to answer for itself.
    Nothing,
}

/// What a visit has to answer for in the node that it found.
enum Scope {
    OwnSpace,
    Only(Box<Claim>),
    Nothing,
}

impl Branch {
    /// How far above the leaves it is.
    pub fn height(&self) -> u8 {
        self.0.level.0
    }

    /// The visit to the child of a term.
    #[inline]
    pub fn child(&self, term: usize) -> Visit {
        let Parent { index, level, deaths, .. } = &*self.0;
        let share = Share::Term { parent: self.clone(), term };
        Visit { page: index.page(term), level: Some(level.below()), share, deaths: *deaths }
    }

    /// The terms below which a record may have its columns between `low` and `high`.
    #[inline]
    pub fn for_each_term_meeting(&self, low: &[f64], high: &[f64], each: impl FnMut(usize)) {
        self.0.index.for_each_term_meeting(low, high, each);
    }

    /// A box round what lies below each term, on `axes` axes: the tree's own, or half of them if
    /// its points stand for boxes.
    pub fn extents(&self, axes: usize) -> Extents<'_> {
        self.0.index.extents(axes)
    }

    /// The region of a term, on each axis of the tree.
    pub fn region(&self, term: usize) -> impl Iterator<Item = Interval> {
        let Region { low, high } = self.0.index.region(term);
        low.into_iter().zip(high)
    }

    /// What lies below each term of a tree of moving points. `None` where that is nothing.
    #[inline]
    pub fn swarms(&self) -> impl Iterator<Item = Option<Swarm<'_>>> {
        self.0.index.swarms()
    }
}

impl Visit {
    /// The visit that answers for the whole of a buddy tree.
    pub fn root(tree: Tree) -> Self {
        Self { page: tree.root, level: None, share: Share::Everything, deaths: 0 }
    }

    /// The page that it is to read.
    #[inline]
    pub fn page(&self) -> PageId {
        self.page
    }

    /// Reads the node, showing a leaf to `use_leaf` under its latch. The parts of the claim that
    /// have moved elsewhere are added to `more`; what they hold lies within this visit's bound.
    #[inline]
    pub fn open<L>(
        &self,
        forest: &Forest,
        tree: Tree,
        more: &mut Vec<Self>,
        use_leaf: impl FnOnce(LeafView<'_>) -> L,
    ) -> Result<Opened<L>> {
        let TreeKind::Buddy(axes) = tree.kind else {
            unreachable!("only buddy trees are traversed")
        };
        let pi = forest.buddy(tree, axes);
        let deaths = pi.pool.deaths();
        if matches!(self.share, Share::Part { hops, .. } if hops > pi.pool.file().pages()) {
            return self.start_again(&pi, more);
        }
        if self.level != Some(Level::LEAF)
            && let Some(opened) = self.open_index(&pi, deaths, more)?
        {
            return Ok(opened);
        }

        let guard = pi.pool.read(self.page)?;
        let Some(body) = pi.node(guard.page()) else { return self.start_again(&pi, more) };
        if !node::is_leaf(body) && self.level.is_none() {
            // The root has grown since we looked for its image.
            more.push(self.clone());
            return Ok(Opened::Nothing);
        }
        let is_unchanged = |lsn| guard.page().shaped() <= lsn && !node::is_unposted(body);
        let scope = self.scope(axes, Level::of(body), is_unchanged, || Node(body).region());
        let claim = match scope.filter(|_| node::is_leaf(body)) {
            None => return self.start_again(&pi, more),
            Some(Scope::Nothing) => return Ok(Opened::Nothing),
            Some(Scope::OwnSpace) => None,
            Some(Scope::Only(claim)) => {
                let holes = Node(body).links().into_iter().map(|link| (link.region, link.page));
                self.pass_along(&claim, holes, Level::LEAF, deaths, more);
                Some(claim)
            }
        };
        pi.notice(self.page, body);
        Ok(Opened::Leaf(use_leaf(LeafView::new(Node(body), &pi.nodes, claim.as_deref()))))
    }

    /// `None` if the page is no index node of the tree.
    fn open_index<L>(
        &self,
        pi: &PiTree<'_, Buddy>,
        deaths: u64,
        more: &mut Vec<Self>,
    ) -> Result<Option<Opened<L>>> {
        let image = pi.pool.with_image(self.page, |imaged| match &imaged.image.form {
            Form::Buddy(index)
                if imaged.image.tree == pi.tree.id && index.axes() == pi.nodes.axes =>
            {
                Some((Arc::clone(index), imaged.image.level, imaged.lsn, imaged.shaped))
            }
            _ => None,
        })?;
        let Some((index, level, lsn, shaped)) = image.flatten() else { return Ok(None) };
        let is_unchanged = |lsn| shaped <= lsn && !index.has_unposted_hole();
        let claim = match self.scope(pi.nodes.axes, level, is_unchanged, || index.region(0)) {
            None => return self.start_again(pi, more).map(Some),
            Some(Scope::Nothing) => return Ok(Some(Opened::Nothing)),
            Some(Scope::OwnSpace) => None,
            Some(Scope::Only(claim)) => {
                let holes = index.holes().map(|hole| (index.region(hole), index.page(hole)));
                self.pass_along(&claim, holes, level, deaths, more);
                Some(claim)
            }
        };
        if index.has_unposted_hole() {
            pi.schedule_posting(self.page);
        }
        Ok(Some(Opened::Branch(Branch(Arc::new(Parent { index, level, lsn, claim, deaths })))))
    }

    /// What the node that was found must answer for, or `None` if it is the wrong node.
    #[inline]
    fn scope(
        &self,
        axes: Axes,
        level: Level,
        is_unchanged_since: impl FnOnce(Lsn) -> bool,
        region: impl FnOnce() -> Region,
    ) -> Option<Scope> {
        match &self.share {
            _ if self.level.is_some_and(|expected| expected != level) => None,
            Share::Everything => Some(Scope::OwnSpace),
            Share::Term { parent, .. }
                if parent.0.claim.is_none() && is_unchanged_since(parent.0.lsn) =>
            {
                Some(Scope::OwnSpace)
            }
            _ => match self.claim(axes) {
                None => Some(Scope::Nothing),
                Some(claim) => {
                    region().contains(&claim.region).then(|| Scope::Only(Box::new(claim)))
                }
            },
        }
    }

    #[cold]
    fn claim(&self, axes: Axes) -> Option<Claim> {
        match &self.share {
            Share::Everything => Some(Claim::everything(axes)),
            Share::Part { claim, .. } => Some(Claim::clone(claim)),
            Share::Term { parent, term } => match &*parent.0 {
                Parent { claim: Some(claim), index, .. } => claim.for_term(index, *term),
                Parent { claim: None, index, .. } => Claim::everything(axes).for_term(index, *term),
            },
        }
    }

    /// Hands the parts of `claim` that the node has delegated to the siblings that have them.
    fn pass_along(
        &self,
        claim: &Claim,
        holes: impl Iterator<Item = (Region, PageId)>,
        level: Level,
        deaths: u64,
        more: &mut Vec<Self>,
    ) {
        let hops = if let Share::Part { hops, .. } = self.share { hops + 1 } else { 1 };
        more.extend(holes.filter_map(|(region, page)| {
            let share = Share::Part { claim: Arc::new(claim.within(&region)?), hops };
            Some(Self { page, level: Some(level), share, deaths })
        }));
    }

    /// Takes the claim of a visit that found its page dead or reused back to the root.
    #[cold]
    fn start_again<L>(&self, pi: &PiTree<'_, Buddy>, more: &mut Vec<Self>) -> Result<Opened<L>> {
        let deaths = pi.pool.deaths();
        if self.level.is_none() || self.deaths == deaths {
            return Err(pi.pool.damaged(self.page, "it is not the node that the tree points to"));
        }
        let share =
            self.claim(pi.nodes.axes).map(|claim| Share::Part { claim: Arc::new(claim), hops: 0 });
        more.extend(share.map(|share| Self { page: pi.tree.root, level: None, share, deaths }));
        Ok(Opened::Nothing)
    }
}
