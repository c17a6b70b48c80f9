//! The atomic action: latch a few pages, change them, append one record, stamp them, unlatch.

use arrayvec::ArrayVec;
use buddydb_sync::{RwLock, RwLockWriteGuard};
use buddydb_wal::{Cause, Lsn, Result};

use crate::entry::{self, Op, Scope};
use crate::frame::{FrameId, Slot};
use crate::page::Kind;
use crate::pool::Source;
use crate::{
    Change, Extent, Format, Fragments, MapPin, Page, PageId, PageState, Pin, Pool, ReservedPage,
};

/// A leaf, and for its old and its new value a fragment's page and a map.
const MOST_LATCHED: usize = 5;

/// A page that an action has latched.
#[derive(Clone, Copy, Debug)]
pub struct LatchedPage(usize);

struct Latched<'a> {
    frame: FrameId,
    slot: RwLockWriteGuard<'a, Slot>,
    changed: Option<Scope>,
}

/// A change of state, which waits until the pages that record it are latched, last of all.
#[derive(Clone, Copy)]
struct Mark {
    map: FrameId,
    /// The frame of a fragment's page.
    cut: Option<FrameId>,
    extent: Extent,
    state: PageState,
}

/// Changes to a few pages, which a crash keeps or loses together.
///
/// An action that has changed nothing may be dropped. One that has must be committed, and nothing
/// between its first change and its commit can fail.
pub struct Action<'a, F: Format> {
    pool: &'a Pool<F>,
    latched: ArrayVec<Latched<'a>, MOST_LATCHED>,
    marks: ArrayVec<Mark, 2>,
    record: Vec<u8>,
}

impl<F: Format> Pool<F> {
    /// Begins an action. The caller has [made room](Pool::make_room) and pinned its pages.
    #[inline]
    pub fn begin(&self) -> Action<'_, F> {
        Action { pool: self, latched: ArrayVec::new(), marks: ArrayVec::new(), record: Vec::new() }
    }

    /// Begins an action by latching its first page, which needs no pin.
    #[inline]
    pub fn begin_on(&self, page: PageId) -> Result<(Action<'_, F>, LatchedPage)> {
        let (frame, slot) = self.fetch(page, Source::Disk, RwLock::write)?;
        let mut action = self.begin();
        action.latched.push(Latched { frame, slot, changed: None });
        Ok((action, LatchedPage(0)))
    }
}

impl<'a, F: Format> Action<'a, F> {
    /// Latches a pinned page, or finds it among those already held.
    pub fn latch(&mut self, pin: &'a Pin<'a, F>) -> LatchedPage {
        self.latch_frame(pin.frame)
    }

    fn latch_frame(&mut self, frame: FrameId) -> LatchedPage {
        LatchedPage(self.latched.iter().position(|latched| latched.frame == frame).unwrap_or_else(
            || {
                let slot = self.pool.frames[frame].latch.write();
                self.latched.push(Latched { frame, slot, changed: None });
                self.latched.len() - 1
            },
        ))
    }

    /// A latched page, as it is now.
    #[inline]
    pub fn page(&self, held: LatchedPage) -> Page<'_> {
        self.latched[held.0].slot.page()
    }

    /// Whether anything has been changed.
    #[inline]
    pub fn has_changes(&self) -> bool {
        !self.record.is_empty()
    }

    /// Changes a page. The caller has made sure that the change suits it.
    #[inline]
    pub fn apply(&mut self, held: LatchedPage, change: &impl Change) {
        let reshapes = change.reshapes();
        let (slot, record) = self.prepare(held, Scope::of_edit(reshapes));
        entry::put_edit(record, slot.id, reshapes, |out| change.encode(out));
        change.apply(slot.page_mut().body()).expect("a change is checked before it is made");
    }

    /// Replaces a page's whole body.
    pub fn replace(&mut self, held: LatchedPage, body: &[u8]) {
        debug_assert_eq!(F::validate(body), Ok(()));
        self.perform(held, Op::replace::<F>(body));
    }

    /// Allocates a reserved page, and gives it a body.
    pub fn create(&mut self, fresh: &'a ReservedPage<'a, F>, body: &[u8], state: PageState) {
        let held = self.latch(&fresh.pin);
        self.replace(held, body);
        self.mark(&fresh.map, state);
    }

    /// Marks a page dead, and frees it.
    pub fn free(&mut self, held: LatchedPage, map: &'a MapPin<'a, F>) {
        assert_eq!(map.extent, self.latched[held.0].slot.id.into(), "the pin is for another page");
        self.kill(held);
        self.mark(map, PageState::Free);
    }

    fn kill(&mut self, held: LatchedPage) {
        self.pool.count_freed_page();
        self.perform(held, Op::Replace { kind: Kind::Dead, head: &[], tail: &[] });
    }

    /// Moves what is allocated onto the to-free list, or off it.
    pub fn mark(&mut self, map: &'a MapPin<'a, F>, state: PageState) {
        let cut = map.cut.as_ref().map(|cut| cut.frame);
        self.marks.push(Mark { map: map.map.frame, cut, extent: map.extent, state });
    }

    /// Puts `bytes` in a free fragment of the page of `map`, and that on the to-free list.
    pub(crate) fn fill(
        &mut self,
        held: LatchedPage,
        map: &'a MapPin<'a, F>,
        fragment: u8,
        bytes: &[u8],
    ) {
        self.perform(held, Op::Fill { fragment, bytes });
        let (cut, extent) = (Some(self.latched[held.0].frame), Extent { fragment, ..map.extent });
        self.marks.push(Mark { map: map.map.frame, cut, extent, state: PageState::ToFree });
    }

    /// Changes the state of a fragment, and returns that of its page if it has changed too.
    fn mark_fragment(
        &mut self,
        cut: FrameId,
        Mark { extent, state, .. }: Mark,
    ) -> Option<PageState> {
        fn fragments(page: Page<'_>) -> Fragments<'_> {
            page.fragments().expect("a page stays cut while a fragment of it is allocated")
        }
        let held = self.latch_frame(cut);
        let before = fragments(self.page(held)).summary();
        self.pool.watches.note(extent.page);
        self.perform(held, Op::SetState { index: extent.fragment.into(), state });
        self.pool.vacancies.note(extent.page, fragments(self.page(held)));
        let after = fragments(self.page(held)).summary();
        if after == PageState::Free {
            self.kill(held);
        }
        (after != before).then_some(after)
    }

    /// Makes the changes of state, and returns the pages that are now free.
    fn apply_marks(&mut self) -> ArrayVec<PageId, 2> {
        let mut marks = self.marks.take();
        marks.sort_by_key(|mark| mark.extent);
        let of_page = |mark: Mark| {
            let state = mark.cut.map_or(Some(mark.state), |cut| self.mark_fragment(cut, mark))?;
            Some((mark.map, mark.extent.page, state))
        };
        let (pages, mut freed): (ArrayVec<_, 2>, _) =
            (marks.into_iter().filter_map(of_page).collect(), ArrayVec::new());
        for (map, page, state) in pages {
            let held = self.latch_frame(map);
            self.pool.watches.note(page);
            self.perform(held, Op::SetState { index: self.pool.map_layout().split(page).1, state });
            freed.extend((state == PageState::Free).then_some(page));
        }
        freed
    }

    pub(crate) fn perform(&mut self, held: LatchedPage, op: Op<'_>) {
        let (slot, record) = self.prepare(held, op.scope());
        op.encode(slot.id, record);
        op.apply::<F>(slot.page_mut()).expect("a change is checked before it is made");
    }

    #[inline]
    fn prepare(&mut self, held: LatchedPage, scope: Scope) -> (&mut Slot, &mut Vec<u8>) {
        let latched = &mut self.latched[held.0];
        if latched.changed.is_none() {
            self.pool.withdraw_parsed(latched.frame);
            self.record.reserve(512);
        }
        latched.changed = latched.changed.max(Some(scope));
        (&mut latched.slot, &mut self.record)
    }

    /// Logs the changes as one record, and returns its LSN.
    #[inline]
    pub fn commit(mut self) -> Lsn {
        let freed = if self.marks.is_empty() { ArrayVec::new() } else { self.apply_marks() };
        // Before the append: a checkpoint that starts after the record must find the pages.
        let mut held = ArrayVec::<PageId, MOST_LATCHED>::new();
        for Latched { frame, slot, changed } in &self.latched {
            if changed
                .is_some_and(|scope| self.pool.note_change(*frame, slot.id, scope, &self.record))
            {
                held.push(slot.id);
            }
        }
        let lsn = self.pool.log.append(&self.record);
        held.iter().for_each(|page| self.pool.pending.stamp(*page, lsn));
        for latched in &mut self.latched {
            if let Some(scope) = latched.changed.take() {
                scope.stamp(latched.slot.page_mut(), lsn);
            }
        }
        self.latched.clear();
        freed.into_iter().for_each(|page| self.pool.offer(page));
        lsn
    }

    /// Commits, with a name in the record for people who read the log.
    pub fn commit_as(mut self, name: &str) -> Lsn {
        entry::put_name(&mut self.record, name);
        self.commit()
    }

    /// Commits, with bytes of the caller's own in the same record.
    #[inline]
    pub fn commit_with_note(mut self, write: impl FnOnce(&mut Vec<u8>)) -> Lsn {
        entry::put_note(&mut self.record, write);
        self.commit()
    }
}

impl<F: Format> Drop for Action<'_, F> {
    #[inline]
    fn drop(&mut self) {
        for latched in self.latched.iter_mut().filter(|latched| latched.changed.is_some()) {
            // Only a panic gets here. The unlogged change must reach neither the disk nor a reader.
            self.pool.log.halt(&Cause::Limit("a bug interrupted a change to a page").into());
            latched.slot.page_mut().set_kind(Kind::Dead);
        }
    }
}
