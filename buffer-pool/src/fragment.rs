//! Fragments: a page can be cut into a few equal parts, each of which is allocated on its own.
//!
//! ```text
//! count u8 | the state of each, u8 × 9 | 0 u16 | the fragments
//! ```
//!
//! A fragment has the states of a page. The map then says of its page what needs attention first:
//! that a fragment is on the to-free list, or else that one is free.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};

use buddydb_sync::Mutex;
use buddydb_wal::codec::{Decoded, ensure};
use buddydb_wal::{Result, Urgency};

use crate::entry::Op;
use crate::page::Kind;
use crate::{Format, Page, PageId, PageState, Permit, Pool};

/// Into how many fragments a page may be cut.
const COUNTS: RangeInclusive<u8> = 2..=MOST;
const MOST: u8 = 9;
const HEADER_BYTES: usize = 12;

/// How many pages of an unknown count are looked at for one fragment, before a new page is cut.
const MOST_GUESSES: usize = 4;

/// What can be allocated: a whole page, or a fragment of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Extent {
    /// The page.
    pub page: PageId,
    /// Which of its fragments, from 1 on; or 0 for all of it.
    pub fragment: u8,
}

impl From<PageId> for Extent {
    fn from(page: PageId) -> Self {
        Self { page, fragment: 0 }
    }
}

impl Extent {
    /// Whether it is less than a page.
    pub fn is_fragment(self) -> bool {
        self.fragment != 0
    }
}

/// A view of a page that has been cut.
#[derive(Clone, Copy, Debug)]
pub struct Fragments<'a>(&'a [u8]);

impl<'a> Page<'a> {
    /// Its fragments, if it has been cut.
    #[inline]
    pub fn fragments(self) -> Option<Fragments<'a>> {
        (self.kind() == Ok(Kind::Cut)).then(|| Fragments(self.body()))
    }
}

impl<'a> Fragments<'a> {
    fn count(self) -> u8 {
        self.0[0]
    }

    /// The state of `fragment`, if the page has that many.
    #[inline]
    pub fn state(self, fragment: u8) -> Option<PageState> {
        let is_there = (1..=self.count().min(MOST)).contains(&fragment);
        is_there.then(|| PageState::decode(self.0[usize::from(fragment)]).ok())?
    }

    /// Those that are in `state`.
    pub fn in_state(self, state: PageState) -> impl Iterator<Item = u8> + 'a {
        (1..=self.count()).filter(move |fragment| self.state(*fragment) == Some(state))
    }

    /// The bytes of `fragment`, unless it is free.
    #[inline]
    pub fn get(self, fragment: u8) -> Option<&'a [u8]> {
        let is_taken = self.state(fragment).is_some_and(|state| state != PageState::Free);
        is_taken.then(|| &self.0[self.place(fragment)])
    }

    fn place(self, fragment: u8) -> Range<usize> {
        let bytes = fragment_bytes(self.0.len(), self.count());
        let end = HEADER_BYTES + usize::from(fragment) * bytes;
        end - bytes..end
    }

    /// What the map should say of the page.
    pub fn summary(self) -> PageState {
        match self.in_state(PageState::Free).count() {
            _ if self.in_state(PageState::ToFree).next().is_some() => PageState::ToFree,
            0 => PageState::Used,
            free if free < usize::from(self.count()) => PageState::PartlyFree,
            _ => PageState::Free,
        }
    }
}

fn fragment_bytes(body_bytes: usize, count: u8) -> usize {
    (body_bytes - HEADER_BYTES) / usize::from(count)
}

pub(crate) fn validate(body: &[u8]) -> Decoded<()> {
    let page = Fragments(body);
    let is_known =
        |fragment| page.state(fragment).is_some_and(|state| state != PageState::PartlyFree);
    let is_sound = COUNTS.contains(&page.count()) && (1..=page.count()).all(is_known);
    ensure(is_sound, "the states of its fragments are wrong")
}

pub(crate) fn set_state(body: &mut [u8], fragment: u32, state: PageState) -> Decoded<()> {
    let is_there = u8::try_from(fragment).is_ok_and(|one| Fragments(body).state(one).is_some());
    ensure(is_there, "it has no such fragment").map(|()| body[fragment as usize] = state as u8)
}

pub(crate) fn fill(body: &mut [u8], fragment: u8, bytes: &[u8]) -> Decoded<()> {
    let page = Fragments(body);
    let place = page.state(fragment).map(|_| page.place(fragment)).unwrap_or_default();
    ensure((1..=place.len()).contains(&bytes.len()), "the bytes do not fit their fragment")?;
    body[place][..bytes.len()].copy_from_slice(bytes);
    Ok(())
}

/// The pages that had a free fragment when they were last seen.
#[derive(Debug, Default)]
pub(crate) struct Vacancies(Mutex<ByCount>);

/// At 0 are those that have not been read since the database was opened.
type ByCount = [BTreeSet<PageId>; 1 + MOST as usize];

impl Vacancies {
    pub fn add_unread(&self, page: PageId) {
        self.0.lock()[0].insert(page);
    }

    /// The caller holds the latch of `page`, which has these fragments.
    pub fn note(&self, page: PageId, fragments: Fragments<'_>) {
        let is_vacant = fragments.in_state(PageState::Free).next().is_some();
        let pages = &mut self.0.lock()[usize::from(fragments.count())];
        if is_vacant && fragments.summary() != PageState::Free {
            pages.insert(page);
        } else {
            pages.remove(&page);
        }
    }

    fn next(&self, count: u8, guesses: &mut Range<usize>) -> Option<PageId> {
        let mut by_count = self.0.lock();
        let known = by_count[usize::from(count)].first().copied();
        known.or_else(|| guesses.next().and_then(|_| by_count[0].pop_first()))
    }

    fn forget(&self, page: PageId, count: u8) {
        self.0.lock()[usize::from(count)].remove(&page);
    }
}

impl<F: Format> Pool<F> {
    /// The sizes that a fragment can have, smallest first.
    #[inline]
    pub fn fragment_sizes(&self) -> impl Iterator<Item = usize> + Clone + use<F> {
        let body_bytes = self.page_size().body_bytes();
        COUNTS.rev().map(move |count| fragment_bytes(body_bytes, count))
    }

    /// Stores `bytes` in a fragment that is just large enough, and that is on the to-free list.
    /// `None` if they are too many for any.
    pub fn write_fragment(&self, bytes: &[u8]) -> Result<Option<Extent>> {
        let fits =
            |count: &u8| bytes.len() <= fragment_bytes(self.page_size().body_bytes(), *count);
        let Some(count) = COUNTS.rev().find(fits) else { return Ok(None) };
        self.make_room(Urgency::Normal)?;
        let (permit, mut guesses) = (self.permit(), 0..MOST_GUESSES);
        while let Some(page) = self.vacancies.next(count, &mut guesses) {
            match permit.fill_vacancy(page, count, bytes) {
                Ok(None) => {}
                // One bad page must not stop every write.
                Err(error) if error.is_unreadable() => self.vacancies.forget(page, count),
                outcome => return outcome,
            }
        }
        let fresh = permit.reserve()?;
        let (extent, mut action) = (Extent { page: fresh.page(), fragment: 1 }, self.begin());
        let held = action.latch(&fresh.pin);
        action.perform(held, Op::Replace { kind: Kind::Cut, head: &[count], tail: &[] });
        action.fill(held, &fresh.map, extent.fragment, bytes);
        action.commit_as("overflow");
        Ok(Some(extent))
    }
}

impl<F: Format> Permit<'_, F> {
    /// `None` if `page` has no free fragment of that count after all.
    fn fill_vacancy(&self, page: PageId, count: u8, bytes: &[u8]) -> Result<Option<Extent>> {
        let (pool, map) = (self.0, self.pin_map(page)?);
        let (mut action, held) = pool.begin_on(page)?;
        let fragments = action.page(held).fragments();
        let suitable = fragments.filter(|fragments| fragments.count() == count);
        let Some(fragment) = suitable.and_then(|page| page.in_state(PageState::Free).next()) else {
            pool.vacancies.forget(page, count);
            fragments.inspect(|fragments| pool.vacancies.note(page, *fragments));
            return Ok(None);
        };
        action.fill(held, &map, fragment, bytes);
        action.commit_as("overflow");
        Ok(Some(Extent { page, fragment }))
    }
}
