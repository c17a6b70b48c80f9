//! Walking a buddy tree so that each record is met exactly once, even while nodes split and merge.
//! Windows, nearest searches and joins are all built on this.
//!
//! Each pending visit has a *search space*: the part of space that it must cover. Opening a visit
//! divides that among new visits, so the spaces never overlap and never leave a gap, in whatever
//! order they are opened. While no node on the path has been reshaped since its parent's image was
//! read, the search space is just the node's own, and is never worked out. Otherwise it is enforced
//! down to the leaves, and the parts that have moved to siblings are passed along the side links.

use std::sync::Arc;

use buddydb_buffer_pool::PageId;
use buddydb_wal::{Lsn, Result};

use super::entry_boxes::EntryBoxes;
use super::index::Index;
use super::leaf::LeafView;
use super::node::Node;
use super::region::Region;
use super::search_space::SearchSpace;
use super::{Axes, Buddy, Interval, MovingBound};
use crate::node::{self, Level};
use crate::page_format::IndexBody;
use crate::pi::PiTree;
use crate::{Forest, Tree, TreeKind};

/// A node that is still to be read. It holds no latch, and may be kept for as long as the snapshot
/// that it serves.
#[derive(Clone, Debug)]
pub struct Visit {
    page: PageId,
    /// `None` for the root.
    level: Option<Level>,
    assignment: Assignment,
    /// How many pages had been freed before the pointer to `page` was read.
    freed_page_count: u64,
}

#[derive(Clone, Debug)]
enum Assignment {
    Everything,
    /// What a parent gave to one of its terms.
    Term {
        parent: Branch,
        term: usize,
    },
    /// Exactly this, after so many side links in a row.
    Part {
        space: Arc<SearchSpace>,
        hops: u32,
    },
}

/// An index node, as it was when it was visited.
#[derive(Clone, Debug)]
pub struct Branch(Arc<BranchState>);

#[derive(Debug)]
struct BranchState {
    index: Arc<Index>,
    level: Level,
    lsn: Lsn,
    /// `None` for the node's own space.
    space: Option<Box<SearchSpace>>,
    freed_page_count: u64,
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
    Only(Box<SearchSpace>),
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
        let BranchState { index, level, freed_page_count, .. } = &*self.0;
        let assignment = Assignment::Term { parent: self.clone(), term };
        Visit {
            page: index.page(term),
            level: Some(level.below()),
            assignment,
            freed_page_count: *freed_page_count,
        }
    }

    /// The terms below which a record may have its columns between `low` and `high`.
    #[inline]
    pub fn for_each_term_meeting(&self, low: &[f64], high: &[f64], each: impl FnMut(usize)) {
        self.0.index.for_each_term_meeting(low, high, each);
    }

    /// A box around what lies below each term, on `axes` axes: the tree's own, or half of them if
    /// its points stand for boxes.
    pub fn entry_boxes(&self, axes: usize) -> EntryBoxes<'_> {
        self.0.index.entry_boxes(axes)
    }

    /// The region of a term, on each axis of the tree.
    pub fn region(&self, term: usize) -> impl Iterator<Item = Interval> {
        let Region { low, high } = self.0.index.region(term);
        low.into_iter().zip(high)
    }

    /// What lies below each term of a tree of moving points. `None` where that is nothing.
    #[inline]
    pub fn moving_bounds(&self) -> impl Iterator<Item = Option<MovingBound<'_>>> {
        self.0.index.moving_bounds()
    }
}

impl Visit {
    /// The visit that answers for the whole of a buddy tree.
    pub fn root(tree: Tree) -> Self {
        Self {
            page: tree.root,
            level: None,
            assignment: Assignment::Everything,
            freed_page_count: 0,
        }
    }

    /// The page that it is to read.
    #[inline]
    pub fn page(&self) -> PageId {
        self.page
    }

    /// Reads the node, showing a leaf to `use_leaf` under its latch. The parts of the search space
    /// that have moved elsewhere are added to `more`; what they hold lies in this visit's bound.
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
        let freed_page_count = pi.pool.freed_page_count();
        if matches!(self.assignment, Assignment::Part { hops, .. } if hops > pi.pool.file().pages())
        {
            return self.restart(&pi, more);
        }
        if self.level != Some(Level::LEAF)
            && let Some(opened) = self.open_index(&pi, freed_page_count, more)?
        {
            return Ok(opened);
        }

        let guard = pi.pool.read(self.page)?;
        let Some(body) = pi.node(guard.page()) else { return self.restart(&pi, more) };
        if !node::is_leaf(body) && self.level.is_none() {
            // The root has grown since we looked for its image.
            more.push(self.clone());
            return Ok(Opened::Nothing);
        }
        let is_unchanged = |lsn| guard.page().shaped() <= lsn && !node::is_unposted(body);
        let scope = self.scope(axes, Level::of(body), is_unchanged, || Node(body).region());
        let space = match scope.filter(|_| node::is_leaf(body)) {
            None => return self.restart(&pi, more),
            Some(Scope::Nothing) => return Ok(Opened::Nothing),
            Some(Scope::OwnSpace) => None,
            Some(Scope::Only(space)) => {
                let holes = Node(body).links().into_iter().map(|link| (link.region, link.page));
                self.follow_links(&space, holes, Level::LEAF, freed_page_count, more);
                Some(space)
            }
        };
        pi.reschedule_maintenance(self.page, body);
        Ok(Opened::Leaf(use_leaf(LeafView::new(Node(body), &pi.format, space.as_deref()))))
    }

    /// `None` if the page is no index node of the tree.
    fn open_index<L>(
        &self,
        pi: &PiTree<'_, Buddy>,
        freed_page_count: u64,
        more: &mut Vec<Self>,
    ) -> Result<Option<Opened<L>>> {
        let image = pi.pool.with_parsed(self.page, |parsed| match &parsed.form.body {
            IndexBody::Buddy(index)
                if parsed.form.tree == pi.tree.id && index.axes() == pi.format.axes =>
            {
                Some((Arc::clone(index), parsed.form.level, parsed.lsn, parsed.shaped))
            }
            _ => None,
        })?;
        let Some((index, level, lsn, shaped)) = image.flatten() else { return Ok(None) };
        let is_unchanged = |lsn| shaped <= lsn && !index.has_unposted_hole();
        let space = match self.scope(pi.format.axes, level, is_unchanged, || index.region(0)) {
            None => return self.restart(pi, more).map(Some),
            Some(Scope::Nothing) => return Ok(Some(Opened::Nothing)),
            Some(Scope::OwnSpace) => None,
            Some(Scope::Only(space)) => {
                let holes = index.holes().map(|hole| (index.region(hole), index.page(hole)));
                self.follow_links(&space, holes, level, freed_page_count, more);
                Some(space)
            }
        };
        if index.has_unposted_hole() {
            pi.schedule_posting(self.page);
        }
        Ok(Some(Opened::Branch(Branch(Arc::new(BranchState {
            index,
            level,
            lsn,
            space,
            freed_page_count,
        })))))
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
        match &self.assignment {
            _ if self.level.is_some_and(|expected| expected != level) => None,
            Assignment::Everything => Some(Scope::OwnSpace),
            Assignment::Term { parent, .. }
                if parent.0.space.is_none() && is_unchanged_since(parent.0.lsn) =>
            {
                Some(Scope::OwnSpace)
            }
            _ => match self.space(axes) {
                None => Some(Scope::Nothing),
                Some(space) => {
                    region().contains(&space.region).then(|| Scope::Only(Box::new(space)))
                }
            },
        }
    }

    #[cold]
    fn space(&self, axes: Axes) -> Option<SearchSpace> {
        match &self.assignment {
            Assignment::Everything => Some(SearchSpace::everything(axes)),
            Assignment::Part { space, .. } => Some(SearchSpace::clone(space)),
            Assignment::Term { parent, term } => match &*parent.0 {
                BranchState { space: Some(space), index, .. } => space.for_term(index, *term),
                BranchState { space: None, index, .. } => {
                    SearchSpace::everything(axes).for_term(index, *term)
                }
            },
        }
    }

    /// Hands the parts of `space` that the node has delegated to the siblings that have them.
    fn follow_links(
        &self,
        space: &SearchSpace,
        holes: impl Iterator<Item = (Region, PageId)>,
        level: Level,
        freed_page_count: u64,
        more: &mut Vec<Self>,
    ) {
        let hops = if let Assignment::Part { hops, .. } = self.assignment { hops + 1 } else { 1 };
        more.extend(holes.filter_map(|(region, page)| {
            let assignment = Assignment::Part { space: Arc::new(space.within(&region)?), hops };
            Some(Self { page, level: Some(level), assignment, freed_page_count })
        }));
    }

    /// Takes the search space of a visit that found its page freed or reused back to the root.
    #[cold]
    fn restart<L>(&self, pi: &PiTree<'_, Buddy>, more: &mut Vec<Self>) -> Result<Opened<L>> {
        let freed_page_count = pi.pool.freed_page_count();
        if self.level.is_none() || self.freed_page_count == freed_page_count {
            return Err(pi.pool.damaged(self.page, "it is not the node that the tree points to"));
        }
        let assignment = self
            .space(pi.format.axes)
            .map(|space| Assignment::Part { space: Arc::new(space), hops: 0 });
        more.extend(assignment.map(|assignment| Self {
            page: pi.tree.root,
            level: None,
            assignment,
            freed_page_count,
        }));
        Ok(Opened::Nothing)
    }
}
