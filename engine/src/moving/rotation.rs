//! Re-indexing the objects that have stopped reporting, at the current reference time.
//!
//! An object is found wherever it is indexed, so this is only for speed: a stale one widens every
//! query that passes its node. Each step is an ordinary small transaction, which a thread runs
//! after committing reports of its own. So a crash has nothing to finish, and the work never
//! exceeds one object for each report. The current reference time is the one that most recent
//! reports have.

use std::sync::Arc;

use buddydb_access::{Branch, Filter, Interval, LeafView, Slots, Window};
use buddydb_vfs::seam::{AtomicBool, Mutex, Ordering};

use crate::catalog::{TableState, Trees};
use crate::error::Stored;
use crate::table::sealed::Handle;
use crate::{Database, Durability, Geometry, Motion, Report, Result, TableKind, Transaction};

/// How many reports pay for one step, and about how many objects it carries.
const STEP_OBJECTS: usize = 256;
const STEP_LEAVES: usize = 64;
const STEP_BYTES: usize = 1 << 20;

/// How many reports in a row it takes to outvote the present.
const MOST_VOTES: u32 = 64;

/// What is known of a table's rotation. It lives in memory: the next reports bring it all back.
#[derive(Debug, Default)]
pub(crate) struct Rotation {
    vote: Mutex<ReferenceVote>,
    /// The search for objects that were left behind, which goes on where the last step stopped.
    searches: Mutex<Vec<Window>>,
    is_rotating: AtomicBool,
}

#[derive(Debug, Default)]
struct ReferenceVote {
    /// The reference time of most of the latest reports, and its lead over all others.
    current: Option<f64>,
    votes: u32,
    /// The reports that have not been spent on steps.
    credit: usize,
}

impl Rotation {
    /// Counts the rows that a commit writes, given by their columns.
    pub fn observe<'p>(&self, motion: Motion, places: impl Iterator<Item = &'p [u8]>) {
        let mut vote = self.vote.lock();
        for place in places {
            let [.., time, reference] = place.as_chunks().0 else { continue };
            let reference = f64::from_le_bytes(*reference);
            // An object that is being carried over says nothing of the present.
            if motion.reference_for(f64::from_le_bytes(*time)) == reference {
                vote.cast(reference);
            }
        }
    }
}

impl ReferenceVote {
    fn cast(&mut self, reference: f64) {
        self.credit += 1;
        if self.votes == 0 || self.current == Some(reference) {
            (self.current, self.votes) = (Some(reference), MOST_VOTES.min(self.votes + 1));
        } else {
            self.votes -= 1;
        }
    }

    fn take_steps(&mut self) -> usize {
        let steps = self.credit / STEP_OBJECTS;
        self.credit %= STEP_OBJECTS;
        steps
    }
}

/// Takes the steps that the reports so far have paid for. A failure is not the caller's, whose
/// commit is done: the objects are met again by a later search.
#[inline]
pub(crate) fn help_rotate(db: &Database, table: &Arc<TableState>) {
    let rotation = &table.rotation;
    if !matches!(table.kind, TableKind::Moving(_))
        || rotation.is_rotating.swap(true, Ordering::Acquire)
    {
        return;
    }
    let steps = rotation.vote.lock().take_steps();
    for _ in 0..steps {
        let step = carry_over(&Handle { db: db.clone(), state: Arc::clone(table) });
        let outcome = step.and_then(|(tx, has_more)| tx.commit_out_of_turn().map(|()| has_more));
        if !matches!(outcome, Ok(true)) {
            break;
        }
    }
    rotation.is_rotating.store(false, Ordering::Release);
}

/// One step, still to be committed, and whether the search has further to go.
pub(crate) fn carry_over(handle: &Handle) -> Result<(Transaction, bool)> {
    let mut tx = handle.db.begin();
    tx.set_durability(Durability::Deferred);
    let (table, trees) = tx.resolve(handle)?;
    let current = table.rotation.vote.lock().current;
    let (TableKind::Moving(motion), Some(trees), Some(current)) = (table.kind, trees, current)
    else {
        return Ok((tx, false));
    };
    let stale = StaleObjects { in_use: motion.references_in_use(current) };

    let mut searches = std::mem::take(&mut *table.rotation.searches.lock());
    let keys = table.blame(stale.find(&handle.db, trees, &mut searches))?;
    let has_more = !searches.is_empty();
    *table.rotation.searches.lock() = searches;

    let (mut row, mut bytes) = (Vec::new(), 0);
    for key in keys {
        if bytes < STEP_BYTES && tx.read(handle, &key, &mut row)? {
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
        db: &Database,
        trees: Trees,
        searches: &mut Vec<Window>,
    ) -> Stored<Vec<Vec<u8>>> {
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
            match window.next_leaf(&db.store().forest, self, found)? {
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
