//! Chains of pages, for the part of a value that does not fit its leaf.
//!
//! ```text
//! kind u8 | 0 u8 | length u16 | next page u32 | bytes [length]
//! ```

use std::ops::Range;

use buddydb_buffer_pool::{Change, PageId, PageState};
use buddydb_wal::codec::{Decoded, Decoder, Encode, ensure};
use buddydb_wal::{Result, Urgency};

use crate::node::{Field, Kind, SizeField};
use crate::{Forest, OwnedPages};

const LENGTH: SizeField = SizeField::at(2);
const NEXT: Field<PageId> = Field::at(4);
const HEADER_BYTES: usize = 8;

pub(crate) fn validate(body: &[u8]) -> Decoded<()> {
    let fits = (1..=body.len() - HEADER_BYTES).contains(&LENGTH.get(body));
    ensure(fits, "an overflow page's length is wrong")
}

pub(crate) fn gap(body: &[u8]) -> Range<usize> {
    HEADER_BYTES + LENGTH.get(body)..body.len()
}

pub(crate) fn next(body: &[u8]) -> Option<PageId> {
    NEXT.get(body).some()
}

/// Gives the last page of a chain a successor.
pub(crate) struct Link(PageId);

impl Link {
    pub fn decode(bytes: &[u8]) -> Decoded<Self> {
        Decoder(bytes).get().map(Self)
    }
}

impl Change for Link {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put(self.0);
    }

    fn apply(&self, body: &mut [u8]) -> Decoded<()> {
        NEXT.set(body, self.0);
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

    /// Stores `bytes`, which are neither empty nor 4 GiB long. The chain is on the to-free list
    /// until a record owns it; its first page is added to `to_free` even if the rest then fails.
    pub fn write_chain(&self, bytes: &[u8], to_free: &mut Vec<PageId>) -> Result<OwnedPages> {
        let pool = self.pool();
        let mut body = vec![0; pool.page_size().body_bytes()];
        body[0] = Kind::Overflow as u8;
        let mut ends: Option<(PageId, PageId)> = None;
        for part in bytes.chunks(self.overflow_page_bytes()) {
            LENGTH.set(&mut body, part.len());
            body[HEADER_BYTES..][..part.len()].copy_from_slice(part);

            pool.make_room(Urgency::Normal)?;
            let permit = pool.permit();
            let fresh = permit.reserve()?;
            let last = ends.map(|(_, last)| permit.pin(last)).transpose()?;
            let mut action = pool.begin();
            if let Some(last) = &last {
                let last = action.latch(last);
                action.apply(last, &Link(fresh.page()));
                action.create(&fresh, &body, PageState::Used);
            } else {
                action.create(&fresh, &body, PageState::ToFree);
                to_free.push(fresh.page());
            }
            action.commit_as("overflow");
            ends = Some((ends.map_or(fresh.page(), |(first, _)| first), fresh.page()));
        }
        let (first, _) = ends.expect("a chain is never empty");
        Ok(OwnedPages { first, bytes: bytes.len() as u32 })
    }

    /// Appends a chain's content to `out`. The caller's snapshot keeps the chain from being freed.
    pub fn read_chain(&self, chain: OwnedPages, out: &mut Vec<u8>) -> Result<()> {
        // A damaged length must not be able to ask for more memory than the file could fill.
        let file_bytes =
            (self.pool().file().pages() as usize).saturating_mul(self.overflow_page_bytes());
        if chain.bytes as usize > file_bytes {
            return Err(self.pool().damaged(chain.first, "a value is longer than the file"));
        }
        out.reserve(chain.bytes as usize);
        self.walk_chain(chain, |_, part| {
            out.extend_from_slice(part);
            true
        })
    }

    /// Shows `visit` each page of a chain, under its latch, for as long as it returns `true`.
    pub(crate) fn walk_chain(
        &self,
        chain: OwnedPages,
        mut visit: impl FnMut(PageId, &[u8]) -> bool,
    ) -> Result<()> {
        let (mut page, mut left) = (chain.first, chain.bytes as usize);
        while left > 0 {
            let guard = self.pool().read(page)?;
            let expected = left.min(self.overflow_page_bytes());
            let body = guard.page().content().filter(|body| {
                Kind::of(body) == Ok(Kind::Overflow)
                    && LENGTH.get(body) == expected
                    && next(body).is_some() == (left > expected)
            });
            let body =
                body.ok_or_else(|| self.pool().damaged(page, "it does not continue its value"))?;
            if !visit(page, &body[HEADER_BYTES..][..expected]) {
                break;
            }
            (page, left) = (NEXT.get(body), left - expected);
        }
        Ok(())
    }
}
