//! The checker's page accounting: every allocated page or fragment must be reached exactly once, from a tree or
//! from the list of pages that wait to be freed.
//!
//! Trees other than the one that is being walked may change meanwhile. A page that they allocate or
//! free is left out of account.

use std::collections::BTreeSet;

use buddydb_buffer_pool::{Extent, Format, Page, PageId, PageState, StateWatch};
use buddydb_wal::codec::Decoded;
use buddydb_wal::{Error, Result};

use crate::{Forest, PageFormat, Record};

/// Looks at a key and its record for the checker, and says what is wrong with them, if anything.
pub type RecordCheck<'a> = dyn FnMut(&[u8], Record<'_>) -> Result<Decoded<()>> + 'a;

/// Which pages have been reached, and what was found wrong on the way.
#[derive(Debug)]
pub struct PageAccounting {
    /// By page number.
    pages: Vec<Account>,
    changed: StateWatch,
    /// Those of the changed pages that the current walk has reached.
    changed_and_reached: BTreeSet<Extent>,
    findings: Vec<Error>,
    /// Whether damage hid part of the file, so that unreached pages prove nothing.
    incomplete: bool,
}

/// Each has a bit for the whole page, and then one for each of its fragments.
#[derive(Clone, Copy, Debug, Default)]
struct Account {
    used: u16,
    to_free: u16,
    /// What something refers to.
    reached: u16,
    /// What the map says, which of a page that is cut is only a summary.
    in_map: Option<PageState>,
}

const WHOLE: u16 = 1;

fn bit(fragment: u8) -> u16 {
    WHOLE.checked_shl(fragment.into()).unwrap_or(0)
}

impl Account {
    /// It counts as one whole page until it is seen to be cut.
    fn new(state: PageState) -> Self {
        let (used, to_free) = if state == PageState::ToFree { (0, WHOLE) } else { (WHOLE, 0) };
        Self { used, to_free, reached: 0, in_map: Some(state) }
    }

    fn is_cut(self) -> bool {
        (self.used | self.to_free) & !WHOLE != 0
    }

    fn in_state(self, state: PageState) -> u16 {
        if state == PageState::ToFree { self.to_free } else { self.used }
    }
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
            pages: vec![Account::default(); pool.file().pages() as usize],
            findings: Vec::new(),
            incomplete: false,
        };
        pool.for_each_allocated(|page, state| match accounting.pages.get_mut(page.0 as usize) {
            Some(account) => *account = Account::new(state),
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
            Err(error) if error.is_damage() => {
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

    /// Whether anything refers to `page`, or to a fragment of it.
    pub(crate) fn has_seen(&self, page: PageId) -> bool {
        self.pages.get(page.0 as usize).is_some_and(|account| account.reached != 0)
    }

    /// Takes in the states of a page's fragments, if it is cut.
    pub(crate) fn see(&mut self, forest: &Forest, id: PageId, page: Page<'_>) {
        let account = self.pages.get_mut(id.0 as usize).filter(|account| !account.is_cut());
        let Some((account, fragments)) = account.zip(page.fragments()) else { return };
        let bits = |state| fragments.in_state(state).map(bit).sum();
        (account.used, account.to_free) = (bits(PageState::Used), bits(PageState::ToFree));
        if account.in_map != Some(fragments.summary()) && !self.changed.has(id) {
            self.report(forest.pool().damaged(id, "the map does not agree with its fragments"));
        }
    }

    /// Counts a reference to `extent`, and says whether it is worth reading. The page of a
    /// fragment has been [seen](Self::see).
    pub(crate) fn mark_reached(
        &mut self,
        forest: &Forest,
        extent: Extent,
        expected: PageState,
    ) -> bool {
        let (page, bit) = (extent.page, bit(extent.fragment));
        let problem = match self.pages.get_mut(page.0 as usize) {
            account if self.changed.has(page) && self.changed_and_reached.insert(extent) => {
                account.into_iter().for_each(|account| account.reached |= bit);
                return true;
            }
            None => "it is referred to, but lies outside the file",
            Some(account) if account.reached & bit != 0 => "it is referred to twice",
            Some(account) => {
                account.reached |= bit;
                let state = account.in_map.unwrap_or(PageState::Free);
                if extent.is_fragment() && account.in_state(expected) & bit == 0 {
                    let problem = "a fragment is in use, but is not marked so";
                    self.report(forest.pool().damaged(page, problem));
                } else if !extent.is_fragment() && state != expected {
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
        for page in self.unreached(PageState::ToFree) {
            to_free += self.walk_to_free(forest, page)?;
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
        let allocated = self.pages.iter().filter(|account| account.in_map.is_some()).count();
        Ok((allocated as u64, to_free))
    }

    /// The pages of which something in that state has not been reached.
    fn unreached(&self, state: PageState) -> Vec<PageId> {
        let pages = self.pages.iter().zip((0..).map(PageId));
        let unreached =
            pages.filter(|(account, _)| account.in_state(state) & !account.reached != 0);
        unreached.map(|(_, page)| page).filter(|page| !self.changed.has(*page)).collect()
    }

    /// Counts a listed page and those that hang from it.
    fn walk_to_free(&mut self, forest: &Forest, first: PageId) -> Result<u64> {
        let (mut stack, mut count) = (vec![Extent::from(first)], 0);
        while let Some(extent @ Extent { page, .. }) = stack.pop() {
            if self.changed.has(page) {
                continue;
            }
            let Some(guard) = self.catch_damage(forest.pool().read(page))? else { continue };
            if self.changed.has(page) {
                continue;
            }
            self.see(forest, page, guard.page());
            let account = self.pages.get(page.0 as usize).copied().unwrap_or_default();
            let state = if extent == first.into() { PageState::ToFree } else { PageState::Used };
            // A drain that failed half-way has listed some dependents already.
            if state == PageState::Used && account.to_free & bit(extent.fragment) != 0 {
                continue;
            }
            if state == PageState::ToFree && account.is_cut() {
                count += 1;
            } else if self.mark_reached(forest, extent, state) {
                count += u64::from(!extent.is_fragment() || account.reached == 0);
                stack
                    .extend(guard.page().content().map(PageFormat::dependents).unwrap_or_default());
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
                let bits = if dependent.is_fragment() { u16::MAX } else { WHOLE };
                if let Some(account) = self.pages.get_mut(dependent.page.0 as usize)
                    && std::mem::replace(&mut account.reached, bits) == 0
                {
                    stack.push(dependent.page);
                }
            }
        }
    }
}
