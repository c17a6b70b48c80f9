//! Window queries, which report each record exactly once while the tree changes.
//!
//! The claims of the pending visits never overlap, and together they cover all that is left to
//! search. While no node on the path has been reshaped since its parent's image was read, a claim
//! is just the node's own space, and is never worked out. Otherwise it is enforced down to the
//! leaves, and its delegated parts are passed along the side links.

use std::sync::Arc;

use buddydb_buffer_pool::PageId;
use buddydb_wal::{Lsn, Result};
use smallvec::SmallVec;

use super::claim::Claim;
use super::index::Index;
use super::lanes::Test;
use super::node::{Node, Records};
use super::region::Region;
use super::{Axes, Buddy, Coordinates};
use crate::node::{self, Level};
use crate::pages::Form;
use crate::pi::PiTree;
use crate::{Forest, Record, Tree};

/// A record in the window, under its leaf's latch.
#[derive(Clone, Copy)]
pub struct Hit<'a> {
    /// Its stamp, and whether it is a ghost.
    pub record: Record<'a>,
    /// The part of its key that follows the point.
    pub name: &'a [u8],
    records: Records<'a>,
    slot: usize,
}

impl Hit<'_> {
    /// Its point.
    #[inline]
    pub fn coordinates(&self) -> impl ExactSizeIterator<Item = f64> {
        self.records.coordinates(self.slot)
    }

    /// Appends its whole key.
    pub fn key(&self, out: &mut Vec<u8>) {
        self.records.key(self.slot, out);
    }
}

/// An index node that has pending visits.
#[derive(Debug)]
struct Parent {
    index: Arc<Index>,
    lsn: Lsn,
    /// `None` for the node's own space.
    claim: Option<Box<Claim>>,
}

#[derive(Debug)]
enum Share {
    /// What the parent at this depth gave to one of its terms.
    Term {
        depth: usize,
        term: usize,
    },
    /// Exactly this, after so many side links in a row.
    Part {
        claim: Box<Claim>,
        hops: u32,
    },
    Everything,
}

#[derive(Debug)]
struct Visit {
    page: PageId,
    /// `None` for the root.
    level: Option<Level>,
    share: Share,
    /// How many pages had died before the pointer to `page` was read.
    deaths: u64,
}

/// What a visit finds that it has to answer for.
enum Scope {
    OwnSpace,
    Only(Box<Claim>),
    Nothing,
}

/// A search of a buddy tree for the points in a closed box. It holds no latch between calls.
#[derive(Debug)]
pub struct Window {
    tree: Tree,
    axes: Axes,
    low: Coordinates,
    high: Coordinates,
    parents: SmallVec<[Parent; 4]>,
    pending: Vec<Visit>,
}

impl Window {
    /// A search of `tree`, which has as many axes as `low` and `high` have.
    pub fn new(tree: Tree, low: Coordinates, high: Coordinates) -> Self {
        let axes = Axes::new(low.len()).expect("a window has its tree's axes");
        let mut pending = Vec::with_capacity(16);
        pending.push(Visit { page: tree.root, level: None, share: Share::Everything, deaths: 0 });
        Self { tree, axes, low, high, parents: SmallVec::new(), pending }
    }

    /// Shows `report` the hits in one more leaf, and says whether there was one.
    #[inline]
    pub fn next_leaf(&mut self, forest: &Forest, mut report: impl FnMut(Hit<'_>)) -> Result<bool> {
        let pi = forest.buddy(self.tree, self.axes);
        while let Some(visit) = self.pending.pop() {
            match visit.share {
                Share::Term { depth, .. } => self.parents.truncate(depth + 1),
                Share::Part { hops, .. } if hops > pi.pool.file().pages() => {
                    self.start_again(&pi, &visit)?;
                    continue;
                }
                _ => {}
            }
            let deaths = pi.pool.deaths();
            if visit.level != Some(Level::LEAF) && self.visit_index(&pi, &visit, deaths)? {
                continue;
            }
            if let Some(next) = self.pending.last() {
                pi.pool.prefetch(next.page);
            }
            let guard = pi.pool.read(visit.page)?;
            let body = pi.node(guard.page());
            let scope = body.filter(|body| node::is_leaf(body)).and_then(|leaf| {
                let is_unchanged = |lsn| guard.page().shaped() <= lsn && !node::is_unposted(leaf);
                self.scope(&visit, Level::LEAF, is_unchanged, || Node(leaf).region())
            });
            match (body, scope) {
                (Some(leaf), Some(scope)) => {
                    self.visit_leaf(&pi, &visit, leaf, scope, deaths, &mut report);
                    return Ok(true);
                }
                // The root has grown since we looked for its image.
                (Some(index), None) if visit.level.is_none() && !node::is_leaf(index) => {
                    self.pending.push(visit)
                }
                _ => self.start_again(&pi, &visit)?,
            }
        }
        Ok(false)
    }

    /// Says whether the page was an index node.
    fn visit_index(&mut self, pi: &PiTree<'_, Buddy>, visit: &Visit, deaths: u64) -> Result<bool> {
        let image = pi.pool.with_image(visit.page, |imaged| match &imaged.image.form {
            Form::Buddy(index)
                if imaged.image.tree == self.tree.id && index.axes() == self.axes.count() =>
            {
                Some((Arc::clone(index), imaged.image.level, imaged.lsn, imaged.shaped))
            }
            _ => None,
        })?;
        let Some((index, level, lsn, shaped)) = image.flatten() else { return Ok(false) };
        let is_unchanged = |lsn| shaped <= lsn && !index.has_unposted_hole();
        let claim = match self.scope(visit, level, is_unchanged, || index.region(0)) {
            None => return self.start_again(pi, visit).map(|()| true),
            Some(Scope::Nothing) => return Ok(true),
            Some(Scope::OwnSpace) => None,
            Some(Scope::Only(claim)) => {
                let holes = index.holes().map(|hole| (index.region(hole), index.page(hole)));
                self.pass_along(visit, &claim, holes, level, deaths);
                if index.has_unposted_hole() {
                    pi.schedule_posting(visit.page);
                }
                Some(claim)
            }
        };
        let (depth, level) = (self.parents.len(), Some(level.below()));
        for term in index.terms_meeting(&self.low, &self.high) {
            self.pending.push(Visit {
                page: index.page(term),
                level,
                share: Share::Term { depth, term },
                deaths,
            });
        }
        self.parents.push(Parent { index, lsn, claim });
        Ok(true)
    }

    #[inline]
    fn visit_leaf(
        &mut self,
        pi: &PiTree<'_, Buddy>,
        visit: &Visit,
        leaf: &[u8],
        scope: Scope,
        deaths: u64,
        report: &mut impl FnMut(Hit<'_>),
    ) {
        let records = Node(leaf).records();
        let hits = records
            .blocks()
            .passing(Test { low_at_most: &self.high, high_at_least: &self.low })
            .map(|slot| {
                let (record, name) = records.entry(slot);
                Hit { record, name, records, slot }
            });
        match scope {
            Scope::Nothing => {}
            Scope::OwnSpace => hits.for_each(report),
            Scope::Only(claim) => {
                let mut key = Vec::new();
                let is_claimed = |hit: &Hit<'_>| {
                    key.clear();
                    hit.key(&mut key);
                    claim.holds(&pi.nodes.place(&key))
                };
                hits.filter(is_claimed).for_each(report);
                let holes = Node(leaf).links().into_iter().map(|link| (link.region, link.page));
                self.pass_along(visit, &claim, holes, Level::LEAF, deaths);
                if node::is_unposted(leaf) {
                    pi.schedule_posting(visit.page);
                }
            }
        }
        pi.schedule_purge(visit.page, leaf);
    }

    /// What the node that a visit has found must answer for, or `None` if it is the wrong node.
    #[inline]
    fn scope(
        &self,
        visit: &Visit,
        level: Level,
        is_unchanged_since: impl FnOnce(Lsn) -> bool,
        region: impl FnOnce() -> Region,
    ) -> Option<Scope> {
        if visit.level.is_some_and(|expected| expected != level) {
            return None;
        }
        let is_own_space = match visit.share {
            Share::Everything => true,
            Share::Term { depth, .. } => {
                self.parents[depth].claim.is_none() && is_unchanged_since(self.parents[depth].lsn)
            }
            Share::Part { .. } => false,
        };
        if is_own_space {
            return Some(Scope::OwnSpace);
        }
        match self.claim(visit) {
            None => Some(Scope::Nothing),
            Some(claim) => region().contains(&claim.region).then(|| Scope::Only(Box::new(claim))),
        }
    }

    #[cold]
    fn claim(&self, visit: &Visit) -> Option<Claim> {
        match &visit.share {
            Share::Everything => Some(Claim::everything(self.axes)),
            Share::Part { claim, .. } => Some(Claim::clone(claim)),
            Share::Term { depth, term } => match &self.parents[*depth] {
                Parent { claim: Some(claim), index, .. } => claim.for_term(index, *term),
                Parent { claim: None, index, .. } => {
                    Claim::everything(self.axes).for_term(index, *term)
                }
            },
        }
    }

    /// Hands the parts of `claim` that the node has delegated to the siblings that have them.
    fn pass_along(
        &mut self,
        from: &Visit,
        claim: &Claim,
        holes: impl Iterator<Item = (Region, PageId)>,
        level: Level,
        deaths: u64,
    ) {
        let hops = if let Share::Part { hops, .. } = from.share { hops + 1 } else { 1 };
        for (region, page) in holes {
            let mut sides = region.intervals().zip(self.low.iter().zip(&self.high));
            if sides.all(|(own, (low, high))| own.0 <= *high && *low < own.1)
                && let Some(part) = claim.within(&region)
            {
                let share = Share::Part { claim: Box::new(part), hops };
                self.pending.push(Visit { page, level: Some(level), share, deaths });
            }
        }
    }

    /// Takes the claim of a visit that found its page dead or reused back to the root.
    #[cold]
    fn start_again(&mut self, pi: &PiTree<'_, Buddy>, visit: &Visit) -> Result<()> {
        let deaths = pi.pool.deaths();
        if visit.level.is_none() || visit.deaths == deaths {
            return Err(pi.pool.damaged(visit.page, "it is not the node that the tree points to"));
        }
        if let Some(claim) = self.claim(visit) {
            let share = Share::Part { claim: Box::new(claim), hops: 0 };
            self.pending.push(Visit { page: self.tree.root, level: None, share, deaths });
        }
        Ok(())
    }
}
