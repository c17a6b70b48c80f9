//! The spatial join: both trees are walked together.
//!
//! A pending pair of parts answers for the product of their claims. Opening or expanding one part
//! divides that product, so each pair of rows is met once while either tree changes.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use buddydb_access::{Branch, Bucket, Opened, Visit};

use super::hits::Search;
use super::probe::Probe;
use super::{Hit, Running, advance};
use crate::geometry::{Filter, Relation};
use crate::read::Span;
use crate::{Geometry, GeometryError, Result, SpatialTable, View};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// The pairs of rows that intersect, each once, in no particular order. After an error it ends.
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
    Leaf(Arc<Bucket>),
}

struct Join<'v> {
    probes: [Probe<'v>; 2],
    pending: Vec<[Part; 2]>,
    /// Pairs from one row and one leaf.
    found: Vec<(Hit<'v>, Hit<'v>)>,
    /// The two leaves being joined, and the slots of the right one that are still to be tried.
    leaves: Option<([Arc<Bucket>; 2], Vec<usize>)>,
    /// What is left of the transaction's own writes to each table.
    own_writes: [Span; 2],
    /// One of those, its side, and the search of the other table for it.
    own_search: Option<(Hit<'v>, usize, Box<Search<'v>>)>,
}

impl<'v> Pairs<'v> {
    pub(super) fn new(view: &'v View, left: &'v SpatialTable, right: &'v SpatialTable) -> Self {
        Self(Join::new(view, left, right).map_err(Some))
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
            found: Vec::new(),
            leaves: None,
            own_writes: Default::default(),
            own_search: None,
        })
    }

    #[inline]
    fn next(&mut self) -> Result<Option<(Hit<'v>, Hit<'v>)>> {
        while self.found.is_empty() {
            if !self.try_a_row()? {
                let Some(parts) = self.pending.pop() else { return self.next_with_own_write() };
                self.divide(parts)?;
            }
        }
        Ok(self.found.pop())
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
                    slots.extend(right.slots_between(min, max))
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
                Some(Opened::Leaf(bucket)) => Some(Node::Leaf(Arc::new(bucket))),
                _ => None,
            };
        for node in more.into_iter().map(Node::Unread).chain(node) {
            self.push(side, Part { node, bound: parts[side].bound.clone() }, parts);
        }
        Ok(())
    }

    fn expand(&mut self, branch: &Branch, side: usize, parts: &[Part; 2]) {
        let extents = branch.extents(self.probes[side].space.axes());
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
        for extent in &Filter::extents_meeting(self.probes[side].space, &parts[1 - side].bound) {
            find(&extent.min, &extent.max, &mut entries);
        }
        entries.sort_unstable();
        entries.dedup();
        entries
    }

    /// Joins one row of the right leaf with the left leaf, and says whether there was one.
    fn try_a_row(&mut self) -> Result<bool> {
        let Some((leaves, slots)) = &mut self.leaves else { return Ok(false) };
        let Some(slot) = slots.pop() else { return Ok(false) };
        let hit = |side: usize, slot| {
            let found = leaves[side].entry(slot);
            self.probes[side].hit(found.name, found.coordinates())
        };
        let mut right = hit(RIGHT, slot);
        right.make_exact()?;
        let filter =
            Filter::new(self.probes[LEFT].space, Relation::Intersects, right.geometry.clone());
        for (number, extent) in filter.extents.iter().enumerate() {
            for mut left in
                leaves[LEFT].slots_between(&extent.min, &extent.max).map(|slot| hit(LEFT, slot))
            {
                if filter.is_exact()
                    || filter.is_first_find(number, &left.geometry)
                        && left.make_exact().map(|()| filter.accepts(&left.geometry))?
                {
                    self.found.push((left, right.clone()));
                }
            }
        }
        Ok(true)
    }

    /// The trees gave the pairs of stored rows. An own write on the left pairs with every row on
    /// the right, and one on the right with the stored rows on the left.
    fn next_with_own_write(&mut self) -> Result<Option<(Hit<'v>, Hit<'v>)>> {
        loop {
            if let Some((own, side, search)) = &mut self.own_search
                && search.advance()?
            {
                let (own, other) = (own.clone(), search.current().clone());
                return Ok(Some(if *side == LEFT { (own, other) } else { (other, own) }));
            }
            let mut next = [LEFT, RIGHT].into_iter().filter_map(|side| {
                self.probes[side]
                    .next_own(&mut self.own_writes[side])
                    .transpose()
                    .map(|own| (side, own))
            });
            let Some((side, own)) = next.next() else { return Ok(None) };
            let (own, other) = (own?, self.probes[1 - side]);
            let filter = Filter::new(other.space, Relation::Intersects, own.geometry.clone());
            self.own_search = Some((own, side, Box::new(Search::new(other, filter, side == LEFT))));
        }
    }
}

impl<'v> Iterator for Pairs<'v> {
    type Item = Result<(Hit<'v>, Hit<'v>)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        advance(&mut self.0, Join::next)
    }
}

impl FusedIterator for Pairs<'_> {}

impl fmt::Debug for Pairs<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pairs").finish_non_exhaustive()
    }
}
