//! Re-indexing the objects that have stopped reporting, at the current reference time.
//!
//! An object is found wherever it is indexed, so this is only for speed: a stale one widens every
//! query that passes its node. Each step is an ordinary small transaction, which a thread runs
//! after committing reports of its own. So a crash has nothing to finish, and the work never
//! exceeds one object for each report. The current reference time is the one that most recent
//! reports have.

use std::sync::Arc;

use buddydb_access::{Branch, Filter, Forest, Interval, LeafView, Slots, Window};
use buddydb_sync::Ordering;
use smallvec::SmallVec;

use crate::catalog::{ReferenceVote, TableState, Trees};
use crate::error::StorageResult;
use crate::lifecycle::Engine;
use crate::open_view::OpenView;
use crate::{Durability, Geometry, Report, Result, TableKind};

/// How many reports pay for one step, and about how many objects it carries.
const STEP_OBJECTS: usize = 256;
const STEP_LEAVES: usize = 64;
const STEP_BYTES: usize = 1 << 20;

/// The reference times of the reports that one transaction has made, by table.
#[derive(Debug, Default)]
pub(crate) struct Votes(SmallVec<[(Arc<TableState>, ReferenceVote); 1]>);

impl Votes {
    #[inline]
    pub fn cast(&mut self, table: &Arc<TableState>, reference: f64) {
        let known = self.0.iter().position(|(known, _)| known.id == table.id);
        let index = known.unwrap_or_else(|| {
            self.0.push((Arc::clone(table), ReferenceVote::default()));
            self.0.len() - 1
        });
        self.0[index].1.cast(reference);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Tells each table, once the transaction has committed.
    pub fn count(&self) {
        self.0.iter().for_each(|(table, vote)| table.rotation.vote.lock().merge(*vote));
    }

    /// Counts them, and takes the steps that the reports so far have paid for.
    #[inline]
    pub fn count_and_carry_over(&self, engine: &Arc<Engine>) {
        self.count();
        self.0.iter().for_each(|(table, _)| take_steps(engine, table));
    }
}

/// A failure is not the caller's, whose commit is done: the objects are met again by a later search.
fn take_steps(engine: &Arc<Engine>, table: &Arc<TableState>) {
    let rotation = &table.rotation;
    if rotation.is_rotating.swap(true, Ordering::Acquire) {
        return;
    }
    let mut vote = rotation.vote.lock();
    let steps = vote.credit / STEP_OBJECTS;
    vote.credit %= STEP_OBJECTS;
    drop(vote);
    for _ in 0..steps {
        // With priority, since the caller may be inside a transaction that has it.
        let step = carry_over(engine, table);
        if !matches!(step.and_then(|(tx, has_more)| tx.commit().map(|()| has_more)), Ok(true)) {
            break;
        }
    }
    rotation.is_rotating.store(false, Ordering::Release);
}

/// One step, still to be committed, and whether the search has further to go.
pub(crate) fn carry_over(
    engine: &Arc<Engine>,
    handle: &Arc<TableState>,
) -> Result<(OpenView, bool)> {
    let mut tx = OpenView::transaction(engine);
    tx.txn().is_upkeep = true;
    tx.txn().durability = Durability::Deferred;
    let (table, trees) =
        tx.reader().resolve(handle).map(|(table, trees)| (Arc::clone(table), trees))?;
    let current = table.rotation.vote.lock().current;
    let (TableKind::Moving(motion), Some(trees), Some(current)) = (table.kind, trees, current)
    else {
        return Ok((tx, false));
    };
    let stale = StaleObjects { in_use: motion.references_in_use(current) };

    let mut searches = std::mem::take(&mut *table.rotation.searches.lock());
    let keys = table.with_context(stale.find(&engine.store().forest, trees, &mut searches))?;
    let has_more = !searches.is_empty();
    *table.rotation.searches.lock() = searches;

    let (mut row, mut bytes) = (Vec::new(), 0);
    for key in keys {
        if bytes < STEP_BYTES && tx.reader().read(handle, &key, &mut row)? {
            let stored = table.row(&key, &row);
            let is_stale = |columns: &Geometry| stale.has(columns.track().reference());
            if let Some(columns) = stored.columns().filter(is_stale) {
                let place = Report::of(columns.track()).encode(current);
                tx.write(handle, &key, Some([&place, stored.value()]))?;
            }
            bytes += row.len();
        }
    }
    Ok((tx, has_more))
}

/// Finds the objects that are indexed at no reference time in use.
struct StaleObjects {
    in_use: Interval,
}

impl StaleObjects {
    fn has(&self, reference: f64) -> bool {
        !(self.in_use.0..=self.in_use.1).contains(&reference)
    }

    /// Goes on with `searches`, or begins them if they are over.
    fn find(
        &self,
        forest: &Forest,
        trees: Trees,
        searches: &mut Vec<Window>,
    ) -> StorageResult<Vec<Vec<u8>>> {
        if searches.is_empty() {
            searches.extend(trees.indexes().map(Window::new));
        }
        let (mut keys, mut leaves) = (Vec::new(), 0);
        while keys.len() < STEP_OBJECTS
            && leaves < STEP_LEAVES
            && let Some(window) = searches.last_mut()
        {
            let found = |leaf: LeafView<'_>, slots: &mut Slots| {
                slots.for_each(|slot| keys.push(leaf.entry(slot).row_key.to_vec()))
            };
            match window.next_leaf(forest, self, found)? {
                true => leaves += 1,
                false => drop(searches.pop()),
            }
        }
        Ok(keys)
    }
}

impl Filter for StaleObjects {
    fn terms(&self, branch: &Branch, mut each: impl FnMut(usize)) {
        for (term, bound) in branch.moving_bounds().enumerate() {
            let references = bound.map(|bound| bound.references());
            if references.is_some_and(|(first, last)| self.has(first) || self.has(last)) {
                each(term);
            }
        }
    }

    fn records(&self, leaf: LeafView<'_>) -> Slots {
        let mut slots = leaf.all();
        slots.retain(|slot| {
            let found = leaf.entry(slot);
            !found.record.ghost && found.coordinates().last().is_some_and(|at| self.has(at))
        });
        slots
    }
}
