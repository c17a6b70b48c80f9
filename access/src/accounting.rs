//! The checker's page accounting: every allocated page must be reached exactly once, from a tree or
//! from the list of pages that wait to be freed.

use buddydb_buffer_pool::{Format, PageId, PageState};
use buddydb_wal::codec::Decoded;
use buddydb_wal::{Cause, Error, Result};

use crate::{Forest, PageFormat, Record};

/// Looks at a key and its record for the checker, and says what is wrong with them, if anything.
pub type RecordCheck<'a> = dyn FnMut(&[u8], Record<'_>) -> Result<Decoded<()>> + 'a;

/// Which pages have been reached, and what was found wrong on the way.
#[derive(Debug)]
pub struct PageAccounting {
    /// By page number: what the map says, and whether something refers to the page.
    pages: Vec<(PageState, bool)>,
    findings: Vec<Error>,
    /// Whether damage hid part of the file, so that unreached pages prove nothing.
    incomplete: bool,
}

impl PageAccounting {
    /// Beyond this many findings, the rest add nothing that a person would read.
    const MAX_FINDINGS: usize = 1000;

    /// Reads the allocation map.
    pub fn begin(forest: &Forest) -> Result<Self> {
        let pool = forest.pool();
        let pages = vec![(PageState::Free, false); pool.file().pages() as usize];
        let mut accounting = Self { pages, findings: Vec::new(), incomplete: false };
        pool.for_each_allocated(|page, state| match accounting.pages.get_mut(page.0 as usize) {
            Some(entry) => entry.0 = state,
            None => {
                accounting.report(pool.damaged(page, "it is allocated, but lies outside the file"))
            }
        })?;
        Ok(accounting)
    }

    /// Adds a finding.
    pub fn report(&mut self, finding: Error) {
        if self.findings.len() < Self::MAX_FINDINGS {
            self.findings.push(finding);
        }
    }

    /// Turns damage into a finding, and passes any other failure on.
    pub fn catch_damage<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if matches!(error.cause(), Cause::Damaged { .. }) => {
                self.incomplete = true;
                self.report(error);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// Takes the findings so far.
    pub fn take_findings(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.findings)
    }

    /// Counts a reference to `page`, and says whether it is worth reading.
    pub(crate) fn mark_reached(
        &mut self,
        forest: &Forest,
        page: PageId,
        expected: PageState,
    ) -> bool {
        let problem = match self.pages.get_mut(page.0 as usize) {
            None => "it is referred to, but lies outside the file",
            Some((_, true)) => "it is referred to twice",
            Some((state, reached)) => {
                *reached = true;
                if *state != expected {
                    let problem = format!("it is in use, but the map has it as {state:?}");
                    self.report(forest.pool().damaged(page, problem));
                }
                return true;
            }
        };
        self.report(forest.pool().damaged(page, problem));
        false
    }

    /// Walks the to-free list, after every tree has been checked, and reports the pages that
    /// nothing reached. Returns how many pages are in use, and how many of those wait to be freed.
    pub fn finish(&mut self, forest: &Forest) -> Result<(u64, u64)> {
        let unreached = |accounting: &Self, state| -> Vec<PageId> {
            let pages = accounting.pages.iter().zip(0..);
            pages
                .filter(|(entry, _)| **entry == (state, false))
                .map(|(_, page)| PageId(page))
                .collect()
        };
        let mut to_free = 0;
        for first in unreached(self, PageState::ToFree) {
            let mut stack = vec![(first, PageState::ToFree)];
            while let Some((page, state)) = stack.pop() {
                if self.mark_reached(forest, page, state)
                    && let Some(guard) = self.catch_damage(forest.pool().read(page))?
                {
                    to_free += 1;
                    let dependents =
                        guard.page().content().map(PageFormat::dependents).unwrap_or_default();
                    // A drain that failed half-way has listed some already.
                    let is_listed = |page: &PageId| {
                        self.pages
                            .get(page.0 as usize)
                            .is_some_and(|entry| entry.0 == PageState::ToFree)
                    };
                    let rest = dependents.into_iter().filter(|page| !is_listed(page));
                    stack.extend(rest.map(|page| (page, PageState::Used)));
                }
            }
        }
        if !self.incomplete {
            for page in unreached(self, PageState::Used) {
                self.report(
                    forest.pool().damaged(page, "it is allocated, but nothing refers to it"),
                );
            }
        }
        let allocated = self.pages.iter().filter(|(state, _)| *state != PageState::Free).count();
        Ok((allocated as u64, to_free))
    }
}
