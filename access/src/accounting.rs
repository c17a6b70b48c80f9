//! The checker's page accounting: every allocated page must be reached exactly once, from a tree or
//! from the list of pages that wait to be freed.
//!
//! Trees other than the one that is being walked may change meanwhile. A page that they allocate or
//! free is left out of account.

use std::collections::BTreeSet;

use buddydb_buffer_pool::{Format, PageId, PageState, StateWatch};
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
    changed: StateWatch,
    /// Those of the changed pages that the current walk has reached.
    changed_and_reached: BTreeSet<PageId>,
    findings: Vec<Error>,
    /// Whether damage hid part of the file, so that unreached pages prove nothing.
    incomplete: bool,
}

impl PageAccounting {
    /// Beyond this many findings, the rest add nothing that a person would read.
    const MAX_FINDINGS: usize = 1000;

    const MOST_CHASES: usize = 3;

    /// Reads the allocation map.
    pub fn begin(forest: &Forest) -> Result<Self> {
        let pool = forest.pool();
        let mut accounting = Self {
            changed: pool.watch_states(),
            changed_and_reached: BTreeSet::new(),
            pages: vec![(PageState::Free, false); pool.file().pages() as usize],
            findings: Vec::new(),
            incomplete: false,
        };
        pool.for_each_allocated(|page, state| match accounting.pages.get_mut(page.0 as usize) {
            Some(entry) => entry.0 = state,
            None if accounting.changed.has(page) => {}
            None => {
                accounting.report(pool.damaged(page, "it is allocated, but lies outside the file"))
            }
        })?;
        Ok(accounting)
    }

    /// Whether any page has been allocated or freed since the map was read. If so, a finding may be
    /// no more than a trace of that.
    pub fn was_disturbed(&self) -> bool {
        !self.changed.is_empty()
    }

    /// A changed page may have moved here from a tree that was walked earlier.
    pub(crate) fn begin_walk(&mut self) {
        self.changed_and_reached.clear();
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

    /// Whether there are no findings to take.
    pub fn is_clean(&self) -> bool {
        self.findings.is_empty()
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
            entry if self.changed.has(page) && self.changed_and_reached.insert(page) => {
                entry.into_iter().for_each(|(_, reached)| *reached = true);
                return true;
            }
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
        let mut to_free = 0;
        for first in self.unreached(PageState::ToFree) {
            to_free += self.walk_to_free(forest, first)?;
        }
        // A value that was replaced, or a table that was published, hangs from a changed page. So
        // does the rest of what is being freed, from another page each moment.
        for _ in 0..Self::MOST_CHASES {
            if !self.unreached(PageState::Used).is_empty() {
                self.reach_from(forest, self.changed.pages());
            }
        }
        if !self.incomplete {
            for page in self.unreached(PageState::Used) {
                self.report(
                    forest.pool().damaged(page, "it is allocated, but nothing refers to it"),
                );
            }
        }
        let allocated = self.pages.iter().filter(|(state, _)| *state != PageState::Free).count();
        Ok((allocated as u64, to_free))
    }

    fn unreached(&self, state: PageState) -> Vec<PageId> {
        let pages = self.pages.iter().zip((0..).map(PageId));
        let unreached = pages.filter(|(entry, _)| **entry == (state, false));
        unreached.map(|(_, page)| page).filter(|page| !self.changed.has(*page)).collect()
    }

    /// Counts a listed page and those that hang from it.
    fn walk_to_free(&mut self, forest: &Forest, first: PageId) -> Result<u64> {
        let (mut stack, mut count) = (vec![(first, PageState::ToFree)], 0);
        while let Some((page, state)) = stack.pop() {
            if !self.changed.has(page)
                && self.mark_reached(forest, page, state)
                && let Some(guard) = self.catch_damage(forest.pool().read(page))?
                && !self.changed.has(page)
            {
                count += 1;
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
        Ok(count)
    }

    /// Marks what hangs from pages that may hold anything by now, and judges none of it.
    fn reach_from(&mut self, forest: &Forest, mut stack: Vec<PageId>) {
        while let Some(page) = stack.pop() {
            let Ok(guard) = forest.pool().read(page) else { continue };
            for dependent in guard.page().content().map(PageFormat::dependents).unwrap_or_default()
            {
                let entry = self.pages.get_mut(dependent.0 as usize);
                if entry.is_some_and(|(_, reached)| !std::mem::replace(reached, true)) {
                    stack.push(dependent);
                }
            }
        }
    }
}
