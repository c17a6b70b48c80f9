//! The spatial join: both trees are walked together.
//!
//! A pending pair of parts answers for the product of their claims. Opening or expanding one part
//! divides that product, so each pair of rows is met once while either tree changes.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use buddydb_access::{Branch, BuddyLeafCopy, Opened, QueryBox, Visit};

use super::hits::Search;
use super::probe::Probe;
use super::{Hit, HitRef, Running, advance, total};
use crate::geometry::{BoxPredicate, Relation};
use crate::read::Span;
use crate::{Geometry, GeometryError, Result, SpatialTable, View};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// The pairs of rows that intersect, each once, in no particular order. After an error it ends.
///
/// As an [`Iterator`] it copies each pair; [`Pairs::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Pairs<'v>(Running<Join<'v>>);

/// A subtree, and a box round what it holds.
#[derive(Clone)]
struct Part {
    node: Node,
    bound: Geometry,
}

#[derive(Clone)]
enum Node {
    Unread(Visit),
    Index(Branch),
    Leaf(Arc<BuddyLeafCopy>),
}

struct Join<'v> {
    probes: [Probe<'v>; 2],
    pending: Vec<[Part; 2]>,
    current: [Hit<'v>; 2],
    /// The slots of the left leaf that may pair with the current right row.
    partners: Vec<usize>,
    /// The window that found those, on the plane.
    window: QueryBox,
    /// What those have to pass, unless they all do.
    filter: Option<Box<BoxPredicate>>,
    /// The two leaves being joined, and the slots of the right one that are still to be tried.
    leaves: Option<([Arc<BuddyLeafCopy>; 2], Vec<usize>)>,
    /// What is left of the transaction's own writes to each table.
    own_writes: [Span; 2],
    /// The side of the current one of those, and the search of the other table for it.
    own_search: Option<(usize, Box<Search<'v>>)>,
}

impl<'v> Pairs<'v> {
    pub(super) fn new(view: &'v View, left: &'v SpatialTable, right: &'v SpatialTable) -> Self {
        Self(Join::new(view, left, right).map_err(Some))
    }

    /// The next pair, lent.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<Result<(HitRef<'_, 'v>, HitRef<'_, 'v>)>> {
        let has_stepped =
            self.0.as_mut().is_ok_and(|join| join.filter.is_none() && join.step_left());
        if !has_stepped && let Err(error) = self.look_further()? {
            return Some(Err(error));
        }
        let [left, right] = &self.0.as_ref().ok()?.current;
        Some(Ok((left.lend(), right.lend())))
    }

    /// How many pairs are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        total(|| Some(self.next_ref()?.map(drop)))
    }

    fn look_further(&mut self) -> Option<Result<()>> {
        advance(&mut self.0, |join| Ok(join.advance()?.then_some(())))
    }
}

impl<'v> Join<'v> {
    fn new(view: &'v View, left: &'v SpatialTable, right: &'v SpatialTable) -> Result<Self> {
        let probes = [Probe::new(view, &left.handle)?, Probe::new(view, &right.handle)?];
        let (left, right) = (left.space, right.space);
        if (left.axes(), left.is_lon_lat()) != (right.axes(), right.is_lon_lat()) {
            return Err(GeometryError::DifferentAxes { left, right }.into());
        }
        let everywhere =
            Geometry::rect(vec![f64::NEG_INFINITY; left.axes()], vec![f64::INFINITY; left.axes()]);
        let [left, right] = probes.map(|probe| {
            probe.note_all_read();
            probe.index(0).map(|index| Part {
                node: Node::Unread(Visit::root(index)),
                bound: everywhere.clone(),
            })
        });
        let pending = left.zip(right).map(Into::into).into_iter().collect();
        Ok(Self {
            probes,
            pending,
            current: probes.map(|probe| probe.blank_hit()),
            partners: Vec::new(),
            window: QueryBox::default(),
            filter: None,
            leaves: None,
            own_writes: Default::default(),
            own_search: None,
        })
    }

    /// Moves to the next pair, and says whether there is one.
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        while !self.take_partner()? {
            if !self.take_right_row()? {
                let Some(parts) = self.pending.pop() else { return self.advance_in_own_writes() };
                self.divide(parts)?;
            }
        }
        Ok(true)
    }

    fn divide(&mut self, parts: [Part; 2]) -> Result<()> {
        match [&parts[LEFT].node, &parts[RIGHT].node] {
            [Node::Unread(visit), _] => self.open(visit, LEFT, &parts)?,
            [_, Node::Unread(visit)] => self.open(visit, RIGHT, &parts)?,
            [Node::Index(left), Node::Index(right)] if left.height() < right.height() => {
                self.expand(right, RIGHT, &parts)
            }
            [Node::Index(left), _] => self.expand(left, LEFT, &parts),
            [_, Node::Index(right)] => self.expand(right, RIGHT, &parts),
            [Node::Leaf(left), Node::Leaf(right)] => {
                let slots = self.meeting(RIGHT, &parts, |min, max, slots| {
                    right.slots_between(min, max).for_each(|slot| slots.push(slot))
                });
                self.leaves = Some(([Arc::clone(left), Arc::clone(right)], slots));
            }
        }
        Ok(())
    }

    /// Queues `parts` with another part on one side.
    fn push(&mut self, side: usize, part: Part, parts: &[Part; 2]) {
        let other = parts[1 - side].clone();
        self.pending.push(if side == LEFT { [part, other] } else { [other, part] });
    }

    fn open(&mut self, visit: &Visit, side: usize, parts: &[Part; 2]) -> Result<()> {
        let (probe, mut more) = (self.probes[side], Vec::new());
        let node =
            match probe.index(0).map(|index| probe.open(index, visit, &mut more)).transpose()? {
                Some(Opened::Branch(branch)) => Some(Node::Index(branch)),
                Some(Opened::Leaf(leaf)) => Some(Node::Leaf(Arc::new(leaf))),
                _ => None,
            };
        for node in more.into_iter().map(Node::Unread).chain(node) {
            self.push(side, Part { node, bound: parts[side].bound.clone() }, parts);
        }
        Ok(())
    }

    fn expand(&mut self, branch: &Branch, side: usize, parts: &[Part; 2]) {
        let extents = branch.entry_boxes(self.probes[side].space.axes());
        for term in self.meeting(side, parts, |min, max, terms| {
            branch.for_each_term_meeting(min, max, |term| terms.push(term))
        }) {
            let intervals = extents.intervals(term);
            let columns =
                intervals.clone().map(|(min, _)| min).chain(intervals.map(|(_, max)| max));
            self.push(
                side,
                Part {
                    node: Node::Unread(branch.child(term)),
                    bound: Geometry::from_columns(columns, true),
                },
                parts,
            );
        }
    }

    /// The entries on `side` that may meet the other side's bound, as `find` finds them by window.
    fn meeting(
        &self,
        side: usize,
        parts: &[Part; 2],
        find: impl Fn(&[f64], &[f64], &mut Vec<usize>),
    ) -> Vec<usize> {
        let mut entries = Vec::new();
        for extent in
            &BoxPredicate::extents_meeting(self.probes[side].space, &parts[1 - side].bound)
        {
            find(&extent.min, &extent.max, &mut entries);
        }
        entries.sort_unstable();
        entries.dedup();
        entries
    }

    /// Moves the right side to the next row of its leaf, and says whether there is one.
    fn take_right_row(&mut self) -> Result<bool> {
        let Some((leaves, slots)) = &mut self.leaves else { return Ok(false) };
        let Some(found) = slots.pop().map(|slot| leaves[RIGHT].entry(slot)) else {
            return Ok(false);
        };
        let right = &mut self.current[RIGHT];
        right.assign(found.row_key, found.coordinates());
        let space = self.probes[LEFT].space;
        if !space.is_lon_lat() {
            BoxPredicate::set_to_meet(&mut self.window, space, &right.geometry);
            let partners = leaves[LEFT].slots_between(&self.window.min, &self.window.max);
            partners.for_each(|slot| self.partners.push(slot));
            return Ok(true);
        }
        right.make_exact()?;
        let filter = BoxPredicate::new(space, Relation::Intersects, right.geometry.clone());
        for extent in &filter.extents {
            leaves[LEFT]
                .slots_between(&extent.min, &extent.max)
                .for_each(|slot| self.partners.push(slot));
        }
        self.filter = None;
        if !filter.is_exact() {
            self.partners.sort_unstable();
            self.partners.dedup();
            self.filter = Some(Box::new(filter));
        }
        Ok(true)
    }

    /// Moves the left side to the next row that may meet the right, and says whether there is one.
    #[inline(always)]
    fn step_left(&mut self) -> bool {
        let (Some(slot), Some((leaves, _))) = (self.partners.pop(), &self.leaves) else {
            return false;
        };
        let found = leaves[LEFT].entry(slot);
        self.current[LEFT].assign(found.row_key, found.coordinates());
        true
    }

    /// The same, to one that does meet it.
    #[inline]
    fn take_partner(&mut self) -> Result<bool> {
        while self.step_left() {
            let (Some(filter), left) = (&self.filter, &mut self.current[LEFT]) else {
                return Ok(true);
            };
            left.make_exact()?;
            if filter.accepts(&left.geometry) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The trees gave the pairs of stored rows. An own write on the left pairs with every row on
    /// the right, and one on the right with the stored rows on the left.
    fn advance_in_own_writes(&mut self) -> Result<bool> {
        loop {
            if let Some((side, search)) = &mut self.own_search
                && search.advance()?
            {
                self.current[1 - *side] = search.current().to_hit();
                return Ok(true);
            }
            let mut next = [LEFT, RIGHT].into_iter().filter_map(|side| {
                self.probes[side]
                    .next_own(&mut self.own_writes[side])
                    .transpose()
                    .map(|own| (side, own))
            });
            let Some((side, own)) = next.next() else { return Ok(false) };
            self.current[side] = own?;
            let (area, other) = (self.current[side].geometry.clone(), self.probes[1 - side]);
            let filter = BoxPredicate::new(other.space, Relation::Intersects, area);
            self.own_search = Some((side, Box::new(Search::new(other, filter, side == LEFT))));
        }
    }
}

impl<'v> Iterator for Pairs<'v> {
    type Item = Result<(Hit<'v>, Hit<'v>)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_ref()?.map(|(left, right)| (left.to_hit(), right.to_hit())))
    }
}

impl FusedIterator for Pairs<'_> {}

impl fmt::Debug for Pairs<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").finish_non_exhaustive()
    }
}
