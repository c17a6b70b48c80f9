//! Nearest-neighbour queries, by a best-first walk of the index.
//!
//! A node that has been read waits in the queue as one entry, at the distance of its nearest term
//! or record, so the many that are never reached cost no work on the queue.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::Deref;
use std::sync::Arc;

use buddydb_access::{Branch, BuddyLeafCopy, Opened, Visit};

use super::distance::Distances;
use super::distance_queue::DistanceQueue;
use super::index_reader::{Index, IndexReader};
use super::reading::Reading;
use super::{Hit, QueryState, advance, total};
use crate::catalog::TableState;
use crate::key_range::Span;
use crate::query::ReadView;
use crate::{Geometry, GeometryError, Result};

/// A [`Hit`], and how far away it is.
#[derive(Clone, Debug)]
pub struct Neighbour<'v> {
    hit: Hit<'v>,
    distance: f64,
}

impl Neighbour<'_> {
    /// In the units of the coordinates or, on longitude/latitude, in metres.
    pub fn distance(&self) -> f64 {
        self.distance
    }
}

impl<'v> Deref for Neighbour<'v> {
    type Target = Hit<'v>;

    fn deref(&self) -> &Hit<'v> {
        &self.hit
    }
}

/// Rows, each once, nearest first; equally near ones in no particular order. After an error it ends.
///
/// As an [`Iterator`] it makes each anew; [`Neighbours::next_ref`] lends them instead.
#[must_use = "iterators are lazy"]
pub struct Neighbours<'v>(QueryState<Search<'v>>);

/// A distance, as bits that sort as it does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u64);

impl Rank {
    fn of(distance: f64) -> Self {
        Self(distance.abs().to_bits())
    }

    fn distance(self) -> f64 {
        f64::from_bits(self.0)
    }
}

enum Source<'v> {
    Visit(Index<'v>, Visit),
    Terms(Index<'v>, Branch),
    Records(BuddyLeafCopy),
    OwnWrites(Vec<Hit<'v>>),
    Exhausted,
}

/// Things to look at, each at its distance.
struct Candidates<'v> {
    source: Source<'v>,
    members: DistanceQueue,
}

struct Search<'v> {
    reader: IndexReader<'v>,
    measure: Distances,
    radius: Rank,
    candidates: Vec<Candidates<'v>>,
    /// The nearest member of each list of candidates: its rank, the list, and its place there.
    queue: BinaryHeap<Reverse<(Rank, u32, u32)>>,
    /// The whole table is noted as read at first, and then only as far as the search got.
    reading: Reading<'v>,
    reached: Rank,
    /// The one that was last lent, whose memory serves the next.
    lent: Option<Neighbour<'v>>,
}

impl<'v> Neighbours<'v> {
    /// There is a `time` if the table is one of moving objects.
    pub(crate) fn new(
        view: ReadView<'v>,
        table: &'v Arc<TableState>,
        point: Geometry,
        time: Option<f64>,
        radius: f64,
    ) -> Self {
        let begin = || {
            let reader = IndexReader::new(view, table)?;
            Search::new(reader, Distances::new(reader.space, point, time)?, radius)
        };
        Self(begin().map_err(Some))
    }

    /// The next row, lent.
    pub fn next_ref(&mut self) -> Option<Result<&Neighbour<'v>>> {
        let step = advance(&mut self.0, |search| {
            search.lent = search.next()?;
            Ok(search.lent.as_ref().map(drop))
        })?;
        step.map(|()| self.0.as_ref().ok()?.lent.as_ref()).transpose()
    }

    /// How many rows are left. It reads no value.
    pub fn total(mut self) -> Result<u64> {
        total(|| Some(self.next_ref()?.map(drop)))
    }
}

impl<'v> Search<'v> {
    fn new(reader: IndexReader<'v>, measure: Distances, radius: f64) -> Result<Self> {
        if radius.is_nan() || radius < 0.0 {
            return Err(GeometryError::Radius(radius).into());
        }
        let (reading, start) = (reader.begin_reading_all(), Rank::of(0.0));
        let (candidates, queue) = (Vec::with_capacity(8), BinaryHeap::with_capacity(8));
        let mut search = Self {
            reader,
            measure,
            radius: Rank::of(radius),
            candidates,
            queue,
            reading,
            reached: start,
            lent: None,
        };
        for index in reader.indexes() {
            search.add(Source::Visit(index, Visit::root(index.tree)), vec![0.0]);
        }
        search.add_own_writes()?;
        Ok(search)
    }

    fn add(&mut self, source: Source<'v>, distances: Vec<f64>) {
        self.candidates.push(Candidates { source, members: DistanceQueue::new(distances) });
        self.enqueue(self.candidates.len() - 1);
    }

    /// Queues the nearest member that a list of candidates has left.
    fn enqueue(&mut self, number: usize) {
        let list = &mut self.candidates[number];
        let nearest = list.members.take().map(|(member, distance)| match list.source {
            Source::Terms(..) => (Rank::of(self.measure.lower_bound(distance)), member),
            _ => (Rank::of(distance), member),
        });
        match nearest.filter(|(rank, _)| *rank <= self.radius) {
            Some((rank, member)) => self.queue.push(Reverse((rank, number as u32, member as u32))),
            None => {
                *list = Candidates { source: Source::Exhausted, members: DistanceQueue::default() }
            }
        }
    }

    fn next(&mut self) -> Result<Option<Neighbour<'v>>> {
        while let Some(Reverse((rank, number, member))) = self.queue.pop() {
            let (number, member) = (number as usize, member as usize);
            self.reached = self.reached.max(rank);
            let found = match &self.candidates[number].source {
                Source::Visit(index, visit) => {
                    self.open(*index, &visit.clone(), rank).map(|()| None)?
                }
                Source::Terms(index, branch) => {
                    self.open(*index, &branch.child(member), rank).map(|()| None)?
                }
                Source::Records(leaf) => {
                    let found = leaf.entry(member);
                    // A moving object's place has fewer columns than its record.
                    match self.lent.take_if(|_| !self.reader.space.holds_tracks()) {
                        Some(Neighbour { mut hit, .. }) => {
                            hit.assign(found.row_key, found.coordinates());
                            Some(hit)
                        }
                        None => Some(self.reader.hit(found.row_key, found.coordinates())),
                    }
                }
                Source::OwnWrites(hits) => Some(hits[member].clone()),
                Source::Exhausted => None,
            };
            self.enqueue(number);
            if let Some(mut hit) = found {
                self.reading.add_hit(&[]);
                self.measure.place(&mut hit)?;
                return Ok(Some(Neighbour { hit, distance: rank.distance() }));
            }
        }
        self.reached = self.radius;
        Ok(None)
    }

    fn open(&mut self, index: Index<'v>, visit: &Visit, rank: Rank) -> Result<()> {
        let mut more = Vec::new();
        match self.reader.open(index, visit, &mut more)? {
            Opened::Branch(branch) => {
                let distances = self.measure.to_terms(&branch);
                self.add(Source::Terms(index, branch), distances);
            }
            Opened::Leaf(leaf) => {
                let mut distances = self.measure.to_records(&leaf);
                leaf.hidden().iter().for_each(|slot| distances[*slot] = f64::NAN);
                self.add(Source::Records(leaf), distances);
            }
            Opened::Nothing => {}
        }
        more.into_iter()
            .for_each(|visit| self.add(Source::Visit(index, visit), vec![rank.distance()]));
        Ok(())
    }

    /// Adds the transaction's own writes, if they are too few to have an index.
    fn add_own_writes(&mut self) -> Result<()> {
        let (mut rest, mut hits) = (Span::default(), Vec::new());
        while let Some(hit) = self.reader.next_own_write(&mut rest)? {
            hits.push(hit);
        }
        if !hits.is_empty() {
            let distances = hits.iter().map(|hit| self.measure.to(&hit.geometry)).collect();
            self.add(Source::OwnWrites(hits), distances);
        }
        Ok(())
    }
}

impl Drop for Search<'_> {
    fn drop(&mut self) {
        self.reading.complete_in(|| self.measure.areas_within(self.reached.distance()).into());
    }
}

impl<'v> Iterator for Neighbours<'v> {
    type Item = Result<Neighbour<'v>>;

    fn next(&mut self) -> Option<Self::Item> {
        advance(&mut self.0, Search::next)
    }
}

impl FusedIterator for Neighbours<'_> {}

impl fmt::Debug for Neighbours<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Neighbours").finish_non_exhaustive()
    }
}
