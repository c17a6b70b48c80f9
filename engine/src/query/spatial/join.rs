//! The spatial join: the pairs of rows of two tables that intersect, found by walking both indexes
//! together.
//!
//! A pending pair of subtrees stands for every pair of a row in one and a row in the other. Opening
//! or expanding either divides that set, so each pair of rows is met once while either tree
//! changes.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use buddydb_access::{Branch, BuddyLeafCopy, Opened, QueryBox, Visit};

use super::index_reader::{Index, IndexReader};
use super::reading::Reading;
use super::window::Search;
use super::{Hit, HitRef, QueryState, advance, total};
use crate::catalog::TableState;
use crate::geometry::{BoxPredicate, Relation};
use crate::key_range::Span;
use crate::query::ReadView;
use crate::{Geometry, GeometryError, Result};

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// The pairs of rows that intersect, each once, in no particular order. After an error it ends.
///
/// As an [`Iterator`] it copies each pair; [`Pairs::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Pairs<'v>(QueryState<Join<'v>>);

/// A subtree, and a box round what it holds.
#[derive(Clone)]
struct Subtree<'v> {
    index: Index<'v>,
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
    readers: [IndexReader<'v>; 2],
    readings: [Reading<'v>; 2],
    pending: Vec<[Subtree<'v>; 2]>,
    current: [Hit<'v>; 2],
    /// The slots of the left leaf that may pair with the current right row.
    partners: Vec<usize>,
    /// The window that found those, on the plane.
    window: QueryBox,
    /// What those have to pass, unless they all do.
    predicate: Option<Box<BoxPredicate>>,
    /// The two leaves being joined, and the slots of the right one that are still to be tried.
    leaves: Option<([Arc<BuddyLeafCopy>; 2], Vec<usize>)>,
    /// What is left of the transaction's own writes to each table.
    own_writes: [Span; 2],
    /// The side of the current one of those, and the search of the other table for it.
    own_search: Option<(usize, Box<Search<'v>>)>,
}

impl<'v> Pairs<'v> {
    pub(crate) fn new(
        view: ReadView<'v>,
        left: &'v Arc<TableState>,
        right: &'v Arc<TableState>,
    ) -> Self {
        Self(Join::new(view, left, right).map_err(Some))
    }

    /// The next pair, lent.
    #[inline(always)]
    pub fn next_ref(&mut self) -> Option<Result<(HitRef<'_, 'v>, HitRef<'_, 'v>)>> {
        let has_stepped = self
            .0
            .as_mut()
            .is_ok_and(|join| join.predicate.is_none() && !join.is_noted() && join.step_left());
        if !has_stepped && let Err(error) = self.slow_step()? {
            return Some(Err(error));
        }
        let [left, right] = &self.0.as_ref().ok()?.current;
        Some(Ok((left.as_hit_ref(), right.as_hit_ref())))
    }

    /// How many pairs are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        total(|| Some(self.next_ref()?.map(drop)))
    }

    fn slow_step(&mut self) -> Option<Result<()>> {
        advance(&mut self.0, |join| Ok(join.advance()?.then_some(())))
    }
}

impl<'v> Join<'v> {
    fn new(
        view: ReadView<'v>,
        left: &'v Arc<TableState>,
        right: &'v Arc<TableState>,
    ) -> Result<Self> {
        let readers = [IndexReader::new(view, left)?, IndexReader::new(view, right)?];
        let (left, right) = (readers[LEFT].space, readers[RIGHT].space);
        if (left.axes(), left.is_lon_lat()) != (right.axes(), right.is_lon_lat()) {
            return Err(GeometryError::DifferentAxes { left, right }.into());
        }
        let everywhere =
            Geometry::rect(vec![f64::NEG_INFINITY; left.axes()], vec![f64::INFINITY; left.axes()]);
        let root = |index: Index<'v>| Subtree {
            index,
            node: Node::Unread(Visit::root(index.tree)),
            bound: everywhere.clone(),
        };
        let pairs = |left| readers[RIGHT].indexes().map(move |right| [root(left), root(right)]);
        let pending = readers[LEFT].indexes().flat_map(pairs).collect();
        Ok(Self {
            readers,
            readings: readers.map(|reader| reader.begin_reading_all()),
            pending,
            current: readers.map(|reader| reader.blank_hit()),
            partners: Vec::new(),
            window: QueryBox::default(),
            predicate: None,
            leaves: None,
            own_writes: Default::default(),
            own_search: None,
        })
    }

    /// Moves to the next pair, and says whether there is one.
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        let has_found = self.find()?;
        for (reading, hit) in self.readings.iter_mut().zip(&self.current) {
            if has_found { reading.add_hit(hit.key()) } else { reading.complete_everywhere() }
        }
        Ok(has_found)
    }

    #[inline]
    fn is_noted(&self) -> bool {
        self.readings.iter().any(Reading::is_noted)
    }

    #[inline]
    fn find(&mut self) -> Result<bool> {
        while !self.take_partner()? {
            if !self.take_right_row()? {
                let Some(subtrees) = self.pending.pop() else {
                    return self.advance_in_own_writes();
                };
                self.divide(subtrees)?;
            }
        }
        Ok(true)
    }

    fn divide(&mut self, subtrees: [Subtree<'v>; 2]) -> Result<()> {
        match [&subtrees[LEFT].node, &subtrees[RIGHT].node] {
            [Node::Unread(visit), _] => self.open(visit, LEFT, &subtrees)?,
            [_, Node::Unread(visit)] => self.open(visit, RIGHT, &subtrees)?,
            [Node::Index(left), Node::Index(right)] if left.height() < right.height() => {
                self.expand(right, RIGHT, &subtrees)
            }
            [Node::Index(left), _] => self.expand(left, LEFT, &subtrees),
            [_, Node::Index(right)] => self.expand(right, RIGHT, &subtrees),
            [Node::Leaf(left), Node::Leaf(right)] => {
                let slots = self.meeting(RIGHT, &subtrees, |min, max, slots| {
                    right.slots_between(min, max).for_each(|slot| slots.push(slot))
                });
                self.leaves = Some(([Arc::clone(left), Arc::clone(right)], slots));
            }
        }
        Ok(())
    }

    /// Queues `subtrees` with another part on one side.
    fn push(&mut self, side: usize, subtree: Subtree<'v>, subtrees: &[Subtree<'v>; 2]) {
        let other = subtrees[1 - side].clone();
        self.pending.push(if side == LEFT { [subtree, other] } else { [other, subtree] });
    }

    fn open(&mut self, visit: &Visit, side: usize, subtrees: &[Subtree<'v>; 2]) -> Result<()> {
        let (index, mut more) = (subtrees[side].index, Vec::new());
        let node = match self.readers[side].open(index, visit, &mut more)? {
            Opened::Branch(branch) => Some(Node::Index(branch)),
            Opened::Leaf(leaf) => Some(Node::Leaf(Arc::new(leaf))),
            Opened::Nothing => None,
        };
        for node in more.into_iter().map(Node::Unread).chain(node) {
            self.push(side, Subtree { index, node, bound: subtrees[side].bound.clone() }, subtrees);
        }
        Ok(())
    }

    fn expand(&mut self, branch: &Branch, side: usize, subtrees: &[Subtree<'v>; 2]) {
        let boxes = branch.entry_boxes(self.readers[side].space.axes());
        for term in self.meeting(side, subtrees, |min, max, terms| {
            branch.for_each_term_meeting(min, max, |term| terms.push(term))
        }) {
            let intervals = boxes.intervals(term);
            let columns =
                intervals.clone().map(|(min, _)| min).chain(intervals.map(|(_, max)| max));
            let (index, bound) = (subtrees[side].index, Geometry::from_columns(columns, true));
            // A leaf of a much smaller table is far wider than its rows are, and a root has no bound.
            if let Node::Leaf(leaf) = &subtrees[1 - side].node
                && (branch.height() > 1 || subtrees[1 - side].bound.min()[0].is_infinite())
                && !self.has_row_meeting(1 - side, leaf, &bound)
            {
                continue;
            }
            self.push(
                side,
                Subtree { index, node: Node::Unread(branch.child(term)), bound },
                subtrees,
            );
        }
    }

    fn has_row_meeting(&self, side: usize, leaf: &BuddyLeafCopy, bound: &Geometry) -> bool {
        let mut has_row = false;
        for query_box in &BoxPredicate::query_boxes_meeting(self.readers[side].space, bound) {
            leaf.slots_between(&query_box.min, &query_box.max).for_each(|_| has_row = true);
        }
        has_row
    }

    /// The entries on `side` that may meet the other side's bound, as `find` finds them by window.
    fn meeting(
        &self,
        side: usize,
        subtrees: &[Subtree<'v>; 2],
        find: impl Fn(&[f64], &[f64], &mut Vec<usize>),
    ) -> Vec<usize> {
        let mut entries = Vec::new();
        for query_box in
            &BoxPredicate::query_boxes_meeting(self.readers[side].space, &subtrees[1 - side].bound)
        {
            find(&query_box.min, &query_box.max, &mut entries);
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
        let space = self.readers[LEFT].space;
        if !space.is_lon_lat() {
            BoxPredicate::set_to_meet(&mut self.window, space, &right.geometry);
            let partners = leaves[LEFT].slots_between(&self.window.min, &self.window.max);
            partners.for_each(|slot| self.partners.push(slot));
            return Ok(true);
        }
        right.make_exact()?;
        let predicate = BoxPredicate::new(space, Relation::Intersects, right.geometry.clone());
        for query_box in &predicate.query_boxes {
            leaves[LEFT]
                .slots_between(&query_box.min, &query_box.max)
                .for_each(|slot| self.partners.push(slot));
        }
        self.predicate = None;
        if !predicate.is_exact() {
            self.partners.sort_unstable();
            self.partners.dedup();
            self.predicate = Some(Box::new(predicate));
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
            let (Some(predicate), left) = (&self.predicate, &mut self.current[LEFT]) else {
                return Ok(true);
            };
            left.make_exact()?;
            if predicate.accepts(&left.geometry) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The trees gave the pairs of indexed rows. An own write with no index pairs with every row
    /// on the right if it is on the left, and otherwise with the indexed rows on the left.
    fn advance_in_own_writes(&mut self) -> Result<bool> {
        loop {
            if let Some((side, search)) = &mut self.own_search
                && search.advance()?
            {
                self.current[1 - *side] = search.current().to_hit();
                return Ok(true);
            }
            let mut next = [LEFT, RIGHT].into_iter().filter_map(|side| {
                self.readers[side]
                    .next_own_write(&mut self.own_writes[side])
                    .transpose()
                    .map(|own| (side, own))
            });
            let Some((side, own)) = next.next() else { return Ok(false) };
            self.current[side] = own?;
            let (area, other) = (self.current[side].geometry.clone(), self.readers[1 - side]);
            let predicate = BoxPredicate::new(other.space, Relation::Intersects, area);
            self.own_search = Some((
                side,
                Box::new(Search::new(other, predicate, side == LEFT, Reading::default())),
            ));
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
