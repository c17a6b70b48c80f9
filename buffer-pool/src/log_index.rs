//! An index of the log by page, with which any page can be redone alone.

use std::ops::Range;

use buddydb_wal::Lsn;
use buddydb_wal::codec::{Decoded, Decoder, Encode};
use rustc_hash::FxHashMap;

use crate::PageId;
use crate::entry::{self, Op, Scope};

/// Where each page's records lie in the log. One pass over that builds it.
#[derive(Debug, Default)]
pub struct LogIndex {
    pub(crate) pages: FxHashMap<PageId, Logged>,
    /// The last page of which it has a whole copy.
    pub(crate) last_whole: PageId,
    pub(crate) image_bytes: u64,
    /// Whether it can also answer for earlier moments. If not, a whole copy replaces what came before.
    pub(crate) keeps_history: bool,
}

/// Where one page's records lie.
#[derive(Clone, Debug, Default)]
pub(crate) struct Logged {
    /// For each: the distance from the one before, and its length, as varints.
    records: Vec<u8>,
    /// The end of the last.
    end: Lsn,
    /// The ends of those that hold the whole page.
    wholes: Vec<Lsn>,
}

/// The records that bring a page up to date.
#[derive(Debug, Default)]
pub(crate) struct Replay {
    pub records: Vec<Range<Lsn>>,
    /// Whether the first holds the whole page. The file's copy is then not to be trusted.
    pub starts_whole: bool,
}

impl LogIndex {
    /// Takes in the next record.
    pub fn add(&mut self, record: &Range<Lsn>, payload: &[u8]) -> Decoded<()> {
        for op in entry::ops(payload) {
            let (page, op) = op?;
            let logged = self.pages.entry(page).or_default();
            if op.scope() == Scope::Whole {
                if !self.keeps_history {
                    *logged = Logged::default();
                }
                logged.wholes.push(record.end);
                self.last_whole = self.last_whole.max(page);
            }
            if matches!(op, Op::Image { .. }) {
                self.image_bytes += payload.len() as u64;
            }
            if logged.end != record.end {
                logged.records.put_varint(record.start - logged.end);
                logged.records.put_varint(record.end - record.start);
                logged.end = record.end;
            }
        }
        Ok(())
    }

    /// The pages that were changed last, at most that many.
    pub fn latest_pages(&self, most: usize) -> Vec<PageId> {
        let mut pages: Vec<_> =
            self.pages.iter().map(|(page, logged)| (logged.end, *page)).collect();
        pages.sort_unstable();
        pages.into_iter().rev().take(most).map(|(_, page)| page).collect()
    }
}

impl Logged {
    pub fn has_whole_copy(&self) -> bool {
        !self.wholes.is_empty()
    }

    /// What it takes to have the page as it was at `until`.
    pub fn replay(&self, until: Lsn) -> Replay {
        let whole = self.wholes.iter().rfind(|end| **end <= until).copied();
        let (mut rest, mut end) = (Decoder(&self.records), Lsn(0));
        let all = std::iter::from_fn(|| {
            let start = end + rest.varint().ok()?;
            end = start + rest.varint().ok()?;
            Some(start..end)
        });
        let wanted = all.skip_while(|record| Some(record.end) < whole);
        let records = wanted.take_while(|record| record.end <= until).collect();
        Replay { records, starts_whole: whole.is_some() }
    }
}
