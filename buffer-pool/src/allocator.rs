//! Choosing free pages: the lowest first, so that the file stays short.

use std::collections::{BTreeMap, BTreeSet};

use buddydb_sync::{AtomicU64, Mutex, Ordering};
use buddydb_wal::{Cause, Result, Urgency};

use crate::entry::Op;
use crate::map::{self, Group, MapLayout};
use crate::page::Kind;
use crate::pool::Source;
use crate::{Format, PageId, PageState, Permit, Pool};

/// Enough for a split that reaches the root.
const EMERGENCY_PAGES: u32 = 8;

#[derive(Debug, Default)]
pub(crate) struct Allocator {
    hints: Mutex<Hints>,
    freed_pages: AtomicU64,
}

#[derive(Debug, Default)]
struct Hints {
    /// The groups that may have a free page, each with an index below which it has none.
    search_from: BTreeMap<Group, u32>,
    /// How many groups `search_from` has been told of.
    known_groups: u32,
    /// Pages that the map calls free, but that have been promised.
    reserved: BTreeSet<PageId>,
}

impl<F: Format> Pool<F> {
    /// Writes the first allocation map of a new data file.
    pub fn format_new_file(&self) -> Result<()> {
        self.permit().add_group(Group(0))
    }

    /// How many pages have been freed. A page number that was right before this last changed is
    /// right still, so if it leads astray, that is damage.
    #[inline]
    pub fn freed_page_count(&self) -> u64 {
        self.allocator.freed_pages.load(Ordering::Acquire)
    }

    /// Call it under the dying page's latch: whoever finds the page dead then sees the count.
    pub(crate) fn count_freed_page(&self) {
        self.allocator.freed_pages.fetch_add(1, Ordering::AcqRel);
    }

    /// Lets `page` be found again, if the map calls it free. The caller holds no latch.
    pub(crate) fn offer(&self, page: PageId) {
        self.allocator.hints.lock().look_again(self.map_layout(), page);
    }

    pub(crate) fn end_reservation(&self, page: PageId) {
        let mut hints = self.allocator.hints.lock();
        hints.reserved.remove(&page);
        hints.look_again(self.map_layout(), page);
    }

    /// Makes sure of disk space for `page`. The log's reserve comes first, and its spares last.
    pub(crate) fn extend_file_to(&self, page: PageId) -> Result<()> {
        if page.0 >= self.file.pages() {
            self.log.take_spare_room(|| self.file.make_room(page))?;
            self.log.fit_to(self.file.bytes());
        }
        Ok(())
    }

    /// Adds a few free pages out of the reserve, for urgent work that has found the disk full.
    pub fn extend_file_from_reserve(&self, urgency: Urgency) -> Result<()> {
        let last = PageId(self.file.pages().saturating_add(EMERGENCY_PAGES - 1));
        let bytes = u64::from(EMERGENCY_PAGES) * self.page_size().bytes() as u64;
        self.log.spend_reserve(bytes, urgency, || self.file.make_room(last))
    }

    /// Gives the free pages at the end of the file back. Call it last, right after a checkpoint.
    pub fn trim(&self) -> Result<()> {
        let layout = self.map_layout();
        let last = Group(self.groups()? - 1);
        let map = self.read_map(layout.map(last))?;
        let is_taken = |index: &u32| map::state(map.page().body(), *index) != Ok(PageState::Free);
        let index = (0..layout.group_pages).rfind(is_taken).unwrap_or(layout.group_pages - 1);
        drop(map);
        self.file.truncate(layout.join(last, index).0 + 1)
    }
}

impl Hints {
    fn look_again(&mut self, layout: MapLayout, page: PageId) {
        let (group, index) = layout.split(page);
        self.search_from.entry(group).and_modify(|from| *from = index.min(*from)).or_insert(index);
    }
}

impl<F: Format> Permit<'_, F> {
    pub(crate) fn reserve_free_page(&self) -> Result<PageId> {
        let (pool, layout) = (self.0, self.0.map_layout());
        let hints = &mut *pool.allocator.hints.lock();
        loop {
            let first = hints
                .search_from
                .first_key_value()
                .filter(|(group, _)| group.0 < hints.known_groups);
            let Some((&group, &from)) = first else {
                let next = Group(hints.known_groups);
                if next.0 == pool.groups()? {
                    self.add_group(next)?;
                }
                hints.search_from.insert(next, 0);
                hints.known_groups += 1;
                continue;
            };
            let map = pool.read_map(layout.map(group))?;
            let mut free =
                map::free_pages(map.page().body(), from).map(|index| layout.join(group, index));
            match free.find(|page| !hints.reserved.contains(page)) {
                Some(page) if page == layout.map(group) || page == PageId::NONE => {
                    return Err(pool.damaged(layout.map(group), "it gives away a reserved page"));
                }
                Some(page) => {
                    hints.search_from.insert(group, layout.split(page).1 + 1);
                    hints.reserved.insert(page);
                    return Ok(page);
                }
                None => hints.search_from.remove(&group),
            };
        }
    }

    fn add_group(&self, group: Group) -> Result<()> {
        let (pool, layout) = (self.0, self.0.map_layout());
        if group.0 >= layout.max_groups() {
            return Err(Cause::Limit("the data file has reached its limit of 2^32 pages").into());
        }
        let is_first = group == Group(0);
        pool.extend_file_to(layout.map(group))?;
        let first = (!is_first).then(|| self.pin(MapLayout::FIRST_MAP)).transpose()?;
        let new = self.pin_from(layout.map(group), Source::Blank)?;

        let mut action = pool.begin();
        let first = first.as_ref().map(|first| action.latch(first));
        let new = action.latch(&new);
        action.perform(new, Op::Replace { kind: Kind::Map, head: &[], tail: &[] });
        for index in u32::from(!is_first)..=MapLayout::FIRST_MAP.0 {
            action.perform(new, Op::SetState { index, state: PageState::Used });
        }
        action.perform(first.unwrap_or(new), Op::SetGroups(group.0 + 1));
        action.commit_as("map");
        Ok(())
    }
}
