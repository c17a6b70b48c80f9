//! Writing a batch of records, one atomic action for each leaf. A leaf that cannot take a record is
//! first purged, split or given a wider bound.

use buddydb_buffer_pool::{Extent, LatchedPage, PageId, PageState};
use buddydb_wal::{Lsn, Result, Urgency};

use super::{Fit, NodeFormat, PiTree, Role, Route, body};
use crate::node::{Level, tidy_priority};
use crate::page_format::{Action, MapPin};
use crate::{Priority, Record, Stamp};

/// A change to one key. A ghost is written only over a live record.
#[derive(Clone, Copy, Debug)]
pub struct Write<'a> {
    /// The key.
    pub key: &'a [u8],
    /// Its new record, or `None` to take the record out and leave no ghost.
    pub record: Option<Record<'a>>,
    /// If set, the write is skipped unless the key's record bears this stamp.
    pub only_over: Option<Stamp>,
}

/// Follows a run of writes on behalf of the transaction that makes them.
pub trait Journal {
    /// Does whatever could fail, before each leaf is latched.
    fn prepare(&mut self) -> Result<Urgency>;

    /// No snapshot is, or will be, older than this.
    fn horizon(&mut self) -> Stamp;

    /// The write at `index` is about to replace `old`. Called under the leaf's latch.
    fn replacing(&mut self, index: usize, write: &Write<'_>, old: Option<Record<'_>>);

    /// Writes the note for the record that logs the writes since the last note. `is_last` if the
    /// run has no more. Called under the leaf's latch.
    fn note(&mut self, is_last: bool, out: &mut Vec<u8>);

    /// That record is in the log.
    fn logged(&mut self, lsn: Lsn);
}

/// The journal of writes that need no undoing and keep no old versions.
#[derive(Clone, Copy, Debug)]
pub struct Unjournaled {
    /// See [`Journal::horizon`].
    pub horizon: Stamp,
    /// See [`Journal::prepare`].
    pub urgency: Urgency,
}

impl Journal for Unjournaled {
    fn prepare(&mut self) -> Result<Urgency> {
        Ok(self.urgency)
    }

    fn horizon(&mut self) -> Stamp {
        self.horizon
    }

    fn replacing(&mut self, _index: usize, _write: &Write<'_>, _old: Option<Record<'_>>) {}

    fn note(&mut self, _is_last: bool, _out: &mut Vec<u8>) {}

    fn logged(&mut self, _lsn: Lsn) {}
}

/// Why a leaf did not take the next write.
enum Obstacle {
    Room {
        bytes: usize,
        shaped: Lsn,
    },
    Bound,
    /// These change hands, so their maps must be pinned. So many pages had been freed by then.
    Maps([Option<Extent>; 2], u64),
}

/// A run of writes, and how far it has got.
struct Run<'r, 'w, J> {
    writes: &'r [Write<'w>],
    done: usize,
    journal: &'r mut J,
    /// A later write, and where the index sent it.
    ahead: Option<(usize, PageId)>,
    /// Whether the last leaf took only one write.
    is_scattered: bool,
    /// An old value whose page is damaged.
    leaked: Option<Extent>,
}

impl<J> Run<'_, '_, J> {
    /// Where the index sent the next write, if it has been asked.
    #[inline]
    fn hint(&self) -> Option<PageId> {
        self.ahead.filter(|(index, _)| *index == self.done).map(|(_, page)| page)
    }

    /// A hint serves once: after that the leaf may have been split.
    #[inline]
    fn take_hint(&mut self) -> Option<PageId> {
        self.hint().inspect(|_| self.ahead = None)
    }
}

impl<N: NodeFormat> PiTree<'_, N> {
    pub fn write(&self, writes: &[Write<'_>], journal: &mut impl Journal) -> Result<()> {
        let mut run =
            Run { writes, done: 0, journal, ahead: None, is_scattered: true, leaked: None };
        while run.done < writes.len() {
            let urgency = run.journal.prepare()?;
            self.pool.make_room(urgency)?;
            match self.write_one_leaf(&mut run) {
                // Even a delete may have to post a link, and an undo to split a leaf.
                Err(error) if urgency > Urgency::Normal && error.is_disk_full() => {
                    self.pool.extend_file_from_reserve(urgency)?
                }
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Applies the next writes that share a leaf, or clears the way for them.
    #[inline]
    fn write_one_leaf(&self, run: &mut Run<'_, '_, impl Journal>) -> Result<()> {
        let (writes, mut retry_guard, done_before) = (run.writes, self.retry_guard(), run.done);
        let hint = run.take_hint();
        if run.is_scattered {
            self.look_ahead(run)?;
        }
        let target = self.format.key_target(writes[run.done].key);
        let (page, (action, leaf)) = self.write_leaf(&target, hint)?;
        let mut obstacle = self.fill(page, action, leaf, &[], run);
        if let Some(Obstacle::Maps(owned, freed_page_count)) = obstacle {
            obstacle = self.fill_with_maps(page, owned, freed_page_count, run)?;
        }
        match obstacle {
            Some(Obstacle::Room { bytes, shaped }) => {
                if !self.purge(page, || run.journal.horizon())? {
                    self.split(page, shaped, &self.format.key_target(writes[run.done].key), bytes)?;
                }
            }
            Some(Obstacle::Bound) => N::widen(self, page, writes[run.done].key)?,
            Some(Obstacle::Maps(..)) | None => {}
        }
        match run.done - done_before {
            0 => retry_guard.retry(page)?,
            applied => run.is_scattered = applied == 1,
        }
        Ok(())
    }

    /// Starts the leaf of the write after the next on its way into the processor's cache, so that
    /// the wait for it overlaps the work on this one.
    #[inline]
    fn look_ahead(&self, run: &mut Run<'_, '_, impl Journal>) -> Result<()> {
        let later = run.done + 1;
        if let Some(write) = run.writes.get(later)
            && run.ahead.is_none_or(|(index, _)| index < later)
        {
            let target = self.format.key_target(write.key);
            let page = self.descend(&target, Level::LEAF, Role::Writer)?.page;
            self.pool.prefetch(page);
            run.ahead = Some((later, page));
        }
        Ok(())
    }

    fn fill_with_maps(
        &self,
        page: PageId,
        [old, new]: [Option<Extent>; 2],
        freed_page_count: u64,
        run: &mut Run<'_, '_, impl Journal>,
    ) -> Result<Option<Obstacle>> {
        let permit = self.pool.permit();
        let old_map = match old.map(|old| permit.pin_map(old)).transpose() {
            Err(error) if error.is_damage() && old.is_some_and(Extent::is_fragment) => {
                // It has to be possible to delete a damaged value, so it is leaked. But a sweep
                // may have removed the record meanwhile, and the page been freed.
                run.leaked = old.filter(|_| self.pool.freed_page_count() == freed_page_count);
                None
            }
            pinned => pinned?,
        };
        let new_map = new.map(|new| permit.pin_map(new)).transpose()?;
        let maps: Vec<_> = old_map.into_iter().chain(new_map).collect();
        let (action, leaf) = self.pool.begin_on(page)?;
        let target = self.format.key_target(run.writes[run.done].key);
        let body = self.node_at(action.page(leaf), Level::LEAF);
        let still_here = body.is_some_and(|leaf| N::route_leaf(leaf, &target) == Route::Here);
        Ok(still_here.then(|| self.fill(page, action, leaf, &maps, run)).flatten())
    }

    /// Applies the next write, which belongs in `leaf`, and those after it that do, as one action.
    #[inline]
    fn fill<'a>(
        &self,
        page: PageId,
        mut action: Action<'a>,
        leaf: LatchedPage,
        mut maps: &'a [MapPin<'a>],
        run: &mut Run<'_, '_, impl Journal>,
    ) -> Option<Obstacle> {
        let free_before = N::free_bytes(body(&action, leaf));
        let need_before = tidy_priority(body(&action, leaf));
        // Keys are logged whole, so a leaf of truncated ones could make a very long record.
        let mut key_budget = self.pool.page_size().bytes();
        let obstacle = loop {
            if let Err(obstacle) = self.apply(&mut action, leaf, std::mem::take(&mut maps), run) {
                break Some(obstacle);
            }
            key_budget = key_budget.saturating_sub(run.writes[run.done].key.len());
            run.done += 1;
            let belongs_here = |next: &Write<'_>| {
                run.hint().is_none_or(|hint| hint == page)
                    && N::route_leaf(body(&action, leaf), &self.format.key_target(next.key))
                        == Route::Here
            };
            if key_budget == 0 || !run.writes.get(run.done).is_some_and(belongs_here) {
                break None;
            }
        };
        if action.has_changes() {
            let leaf = body(&action, leaf);
            if need_before != Some(Priority::Idle) || tidy_priority(leaf) != need_before {
                self.schedule_purge(page, leaf);
            }
            if N::free_bytes(leaf) > free_before && Self::is_sparse(leaf) {
                self.schedule_tidying(page, Priority::High, Stamp(0));
            }
            let is_last = run.done == run.writes.len();
            let lsn = action.commit_with_note(|out| run.journal.note(is_last, out));
            run.journal.logged(lsn);
        }
        obstacle
    }

    #[inline]
    fn apply<'a>(
        &self,
        action: &mut Action<'a>,
        held: LatchedPage,
        maps: &'a [MapPin<'a>],
        run: &mut Run<'_, '_, impl Journal>,
    ) -> std::result::Result<(), Obstacle> {
        let (write, leaf) = (&run.writes[run.done], body(action, held));
        let found = N::search(leaf, write.key);
        let old = found.ok().map(|slot| N::record(leaf, slot));
        if !write.applies_to(old) {
            return Ok(());
        }
        match write.record.map_or(Fit::Fits, |record| N::fit(leaf, found.ok(), write.key, &record))
        {
            Fit::Fits => {}
            Fit::Needs(bytes) => {
                return Err(Obstacle::Room { bytes, shaped: action.page(held).shaped() });
            }
            Fit::OutOfBound => return Err(Obstacle::Bound),
        }
        let mut owned = [old, write.record].map(|record| Some(record?.owned?.first));
        owned[0].take_if(|old| Some(*old) == run.leaked);
        if !owned.into_iter().flatten().eq(maps.iter().map(MapPin::extent)) {
            return Err(Obstacle::Maps(owned, self.pool.freed_page_count()));
        }

        run.journal.replacing(run.done, write, old);
        let (Ok(slot) | Err(slot)) = found;
        match &write.record {
            Some(record) => N::put(action, held, slot, found.is_ok(), write.key, record),
            None => N::remove(action, held, slot),
        }
        for map in maps {
            let is_new = Some(map.extent()) == owned[1];
            action.mark(map, if is_new { PageState::Used } else { PageState::ToFree });
        }
        Ok(())
    }
}

impl Write<'_> {
    #[inline]
    fn applies_to(&self, old: Option<Record<'_>>) -> bool {
        match (self.only_over, self.record) {
            (Some(stamp), _) => old.is_some_and(|old| old.stamp == stamp),
            (None, Some(Record { ghost: true, .. })) => old.is_some_and(|old| !old.ghost),
            (None, Some(_)) => true,
            (None, None) => old.is_some(),
        }
    }
}
