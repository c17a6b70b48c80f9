//! The allocation map: two bits for every page.
//!
//! Pages come in groups, each recorded by the map page that is its second page.
//!
//! ```text
//! groups u32 (kept by the first map only) | 0 u32 | states, four to a byte, lowest bits first
//! ```

use buddydb_wal::Result;
use buddydb_wal::codec::{Decoded, Fixed, Malformed, ensure};

use crate::page::Kind;
use crate::{Extent, Format, PageGuard, PageId, Pool};

const STATES: usize = 8;

/// What a page is to the allocator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageState {
    /// Ready to be handed out.
    Free = 0,
    /// Something refers to it.
    Used = 1,
    /// On the to-free list: nothing refers to it, not yet or not any more. Opening the database
    /// frees it, and all that depends on it.
    ToFree = 2,
    /// Cut into fragments, of which some are free and the rest are used.
    PartlyFree = 3,
}

impl PageState {
    pub(crate) fn decode(bits: u8) -> Decoded<Self> {
        let states = [Self::Free, Self::Used, Self::ToFree, Self::PartlyFree];
        states.get(usize::from(bits)).copied().ok_or(Malformed("a page's state is unknown"))
    }
}

/// A group's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Group(pub u32);

#[derive(Clone, Copy, Debug)]
pub(crate) struct MapLayout {
    pub group_pages: u32,
}

impl MapLayout {
    pub const FIRST_MAP: PageId = PageId(1);

    pub fn split(self, page: PageId) -> (Group, u32) {
        (Group(page.0 / self.group_pages), page.0 % self.group_pages)
    }

    pub fn join(self, group: Group, index: u32) -> PageId {
        PageId(group.0 * self.group_pages + index)
    }

    pub fn map(self, group: Group) -> PageId {
        self.join(group, Self::FIRST_MAP.0)
    }

    pub fn map_of(self, page: PageId) -> PageId {
        PageId((page.0 - page.0 % self.group_pages).saturating_add(Self::FIRST_MAP.0))
    }

    pub fn max_groups(self) -> u32 {
        u32::MAX / self.group_pages
    }
}

pub(crate) fn state(body: &[u8], index: u32) -> Decoded<PageState> {
    PageState::decode(body[STATES + index as usize / 4] >> (index % 4 * 2) & 3)
}

pub(crate) fn set_state(body: &mut [u8], index: u32, state: PageState) -> Decoded<()> {
    let byte =
        body.get_mut(STATES + index as usize / 4).ok_or(Malformed("a page is off the map"))?;
    let shift = index % 4 * 2;
    *byte = *byte & !(3 << shift) | (state as u8) << shift;
    Ok(())
}

pub(crate) fn set_groups(body: &mut [u8], groups: u32) {
    groups.store(body, 0);
}

/// The free pages of a map, from `from` on.
pub(crate) fn free_pages(body: &[u8], from: u32) -> impl Iterator<Item = u32> {
    const LOW_BITS: u64 = 0x5555_5555_5555_5555;
    let words = body[STATES..].as_chunks::<8>().0.iter().zip(0_u32..).skip(from as usize / 32);
    words
        .map(|(word, number)| (u64::from_le_bytes(*word), number))
        .map(|(word, number)| (!(word | word >> 1) & LOW_BITS, number))
        .filter(|(free, _)| *free != 0)
        .flat_map(|(free, number)| {
            (0..32)
                .filter(move |index| free >> (2 * index) & 1 == 1)
                .map(move |index| 32 * number + index)
        })
        .filter(move |index| *index >= from)
}

impl<F: Format> Pool<F> {
    pub(crate) fn map_layout(&self) -> MapLayout {
        MapLayout { group_pages: 4 * (self.page_size().body_bytes() - STATES) as u32 }
    }

    pub(crate) fn read_map(&self, map: PageId) -> Result<PageGuard<'_>> {
        let guard = self.read(map)?;
        let is_map = ensure(guard.page().kind() == Ok(Kind::Map), "it should be an allocation map");
        is_map.map(|()| guard).map_err(|problem| self.damaged(map, problem))
    }

    pub(crate) fn groups(&self) -> Result<u32> {
        let (layout, first) = (self.map_layout(), MapLayout::FIRST_MAP);
        let groups = u32::load(self.read_map(first)?.page().body(), 0);
        let possible = (1..=layout.max_groups()).contains(&groups)
            && layout.map(Group(groups - 1)).0 < self.file.pages();
        if possible {
            Ok(groups)
        } else {
            Err(self.damaged(first, "it counts more maps than the file holds"))
        }
    }

    /// What the map says of a page, or a page of one of its fragments.
    pub fn state(&self, extent: impl Into<Extent>) -> Result<PageState> {
        let Extent { page, fragment } = extent.into();
        if fragment != 0 {
            let state = self.read(page)?.page().fragments().and_then(|all| all.state(fragment));
            return state
                .ok_or_else(|| self.damaged(page, "it lacks a fragment that is referred to"));
        }
        let layout = self.map_layout();
        let map = layout.map_of(page);
        let state = state(self.read_map(map)?.page().body(), layout.split(page).1);
        state.map_err(|problem| self.damaged(map, problem))
    }

    /// Calls `visit`, with no latch held, for each page that is not free, in order. The file's
    /// first page and the maps are left out.
    pub fn for_each_allocated(&self, mut visit: impl FnMut(PageId, PageState)) -> Result<()> {
        let layout = self.map_layout();
        for group in (0..self.groups()?).map(Group) {
            let map = layout.map(group);
            let body = self.read_map(map)?.page().body().to_vec();
            for index in 0..layout.group_pages {
                let page = layout.join(group, index);
                let state = state(&body, index).map_err(|problem| self.damaged(map, problem))?;
                let reserved = page == map || page == PageId::NONE;
                match (reserved, state) {
                    (true, PageState::Used) | (false, PageState::Free) => {}
                    (true, _) => return Err(self.damaged(map, "it gives away a reserved page")),
                    (false, _) => visit(page, state),
                }
            }
        }
        Ok(())
    }
}
