//! Chains of pages, for the part of a value that is kept out of its leaf. A chain may end in a
//! fragment of a page, or be no more than that.
//!
//! ```text
//! kind u8 | the next's fragment u8 | length u16 | next page u32 | bytes [length]
//! ```

use std::ops::Range;

use buddydb_buffer_pool::{Change, Extent, Page, PageId, PageState};
use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};
use buddydb_wal::{Result, Urgency};

use crate::node::{Field, Kind, SizeField};
use crate::{Forest, OwnedPages};

const NEXT_FRAGMENT: Field<u8> = Field::at(1);
const LENGTH: SizeField = SizeField::at(2);
const NEXT: Field<PageId> = Field::at(4);
const HEADER_BYTES: usize = 8;

pub(crate) fn validate(body: &[u8]) -> Decoded<()> {
    let fits = (1..=body.len() - HEADER_BYTES).contains(&LENGTH.get(body));
    ensure(fits, "an overflow page's length is wrong")?;
    ensure(NEXT_FRAGMENT.get(body) < 16, "an overflow page leads to no fragment")
}

pub(crate) fn gap(body: &[u8]) -> Range<usize> {
    HEADER_BYTES + LENGTH.get(body)..body.len()
}

pub(crate) fn next(body: &[u8]) -> Option<Extent> {
    NEXT.get(body).some().map(|page| Extent { page, fragment: NEXT_FRAGMENT.get(body) })
}

/// Gives the last page of a chain a successor.
pub(crate) struct Link(Extent);

impl Link {
    pub fn decode(bytes: &[u8]) -> Decoded<Self> {
        let mut bytes = Decoder(bytes);
        Ok(Self(Extent { page: bytes.get()?, fragment: bytes.get().unwrap_or(0) }))
    }
}

impl Change for Link {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put(self.0.page);
        out.extend(self.0.is_fragment().then_some(self.0.fragment));
    }

    fn apply(&self, body: &mut [u8]) -> Decoded<()> {
        NEXT.set(body, self.0.page);
        NEXT_FRAGMENT.set(body, self.0.fragment);
        Ok(())
    }

    fn reshapes(&self) -> bool {
        false
    }
}

impl Forest {
    /// How much of a value one overflow page holds.
    pub fn overflow_page_bytes(&self) -> usize {
        self.pool().page_size().body_bytes() - HEADER_BYTES
    }

    /// How many of a value's `bytes` are best kept in a leaf that has `room` for them. The rest
    /// then fills its pages and its fragment, or nearly.
    #[inline]
    pub fn inline_bytes(&self, bytes: usize, room: usize) -> usize {
        let (page_bytes, mut sizes) = (self.overflow_page_bytes(), self.pool().fragment_sizes());
        if bytes <= room && sizes.clone().next().is_some_and(|smallest| bytes <= smallest) {
            return bytes;
        }
        let tail = bytes % page_bytes;
        let remainder = tail - sizes.clone().take_while(|size| *size <= tail).last().unwrap_or(0);
        let padding = sizes.find(|size| *size >= tail).unwrap_or(page_bytes) - tail;
        // Leaves are about two thirds full, so what is kept there wastes half as much again.
        if remainder <= room && remainder / 2 < padding { remainder } else { 0 }
    }

    /// Stores `bytes`, which are neither empty nor 4 GiB long. The chain is on the to-free list
    /// until a record owns it. What is on that list is added to `to_free`, even after a failure.
    pub fn write_chain(&self, bytes: &[u8], to_free: &mut Vec<Extent>) -> Result<OwnedPages> {
        let (listed, mut last, mut body) = (to_free.len(), None, Vec::new());
        for part in bytes.chunks(self.overflow_page_bytes()) {
            if let Some(fragment) = self.pool().write_fragment(part)? {
                to_free.push(fragment);
                last.map_or(Ok(()), |last| self.link_fragment(last, fragment))?;
                to_free.truncate(listed + 1);
            } else {
                let page = self.append_page(last, part, &mut body)?;
                to_free.extend(last.replace(page).is_none().then_some(Extent::from(page)));
            }
        }
        Ok(OwnedPages { first: to_free[listed], bytes: bytes.len() as u32 })
    }

    fn append_page(&self, last: Option<PageId>, part: &[u8], body: &mut Vec<u8>) -> Result<PageId> {
        let pool = self.pool();
        body.resize(pool.page_size().body_bytes(), 0);
        body[0] = Kind::Overflow as u8;
        LENGTH.set(body, part.len());
        body[HEADER_BYTES..][..part.len()].copy_from_slice(part);

        pool.make_room(Urgency::Normal)?;
        let permit = pool.permit();
        let fresh = permit.reserve()?;
        let last = last.map(|last| permit.pin(last)).transpose()?;
        let mut action = pool.begin();
        if let Some(last) = &last {
            let last = action.latch(last);
            action.apply(last, &Link(fresh.page().into()));
        }
        action.create(
            &fresh,
            body,
            if last.is_some() { PageState::Used } else { PageState::ToFree },
        );
        action.commit_as("overflow");
        Ok(fresh.page())
    }

    fn link_fragment(&self, last: PageId, fragment: Extent) -> Result<()> {
        let permit = self.pool().permit();
        let map = permit.pin_map(fragment)?;
        let (mut action, last) = self.pool().begin_on(last)?;
        action.apply(last, &Link(fragment));
        action.mark(&map, PageState::Used);
        action.commit_as("overflow");
        Ok(())
    }

    /// Appends a chain's content to `out`. The caller's snapshot keeps the chain from being freed.
    pub fn read_chain(&self, chain: OwnedPages, out: &mut Vec<u8>) -> Result<()> {
        // A damaged length must not be able to ask for more memory than the file could fill.
        let file_bytes =
            (self.pool().file().pages() as usize).saturating_mul(self.overflow_page_bytes());
        if chain.bytes as usize > file_bytes {
            return Err(self.pool().damaged(chain.first.page, "a value is longer than the file"));
        }
        out.reserve(chain.bytes as usize);
        self.walk_chain(chain, |_, _, part| {
            out.extend_from_slice(part);
            true
        })
    }

    /// Shows `visit` each part of a chain, under its page's latch, for as long as it returns `true`.
    pub(crate) fn walk_chain(
        &self,
        chain: OwnedPages,
        mut visit: impl FnMut(Extent, Page<'_>, &[u8]) -> bool,
    ) -> Result<()> {
        let (mut here, mut left) = (Some(chain.first), chain.bytes as usize);
        while let Some(extent) = here.filter(|_| left > 0) {
            let guard = self.pool().read(extent.page)?;
            let Some((part, next)) = self.part_of_chain(guard.page(), extent.fragment, left) else {
                return Err(self.pool().damaged(extent.page, "it does not continue its value"));
            };
            (here, left) = (next, left - part.len());
            if !visit(extent, guard.page(), part) {
                break;
            }
        }
        Ok(())
    }

    /// The next of the `left` bytes of a chain, and where it goes on, if `page` has them.
    fn part_of_chain<'p>(
        &self,
        page: Page<'p>,
        fragment: u8,
        left: usize,
    ) -> Option<(&'p [u8], Option<Extent>)> {
        if fragment != 0 {
            return Some((page.fragments()?.get(fragment)?.get(..left)?, None));
        }
        let (body, expected) = (page.content()?, left.min(self.overflow_page_bytes()));
        let continues = Kind::of(body) == Ok(Kind::Overflow)
            && LENGTH.get(body) == expected
            && next(body).is_some() == (left > expected);
        continues.then(|| (&body[HEADER_BYTES..][..expected], next(body)))
    }
}
