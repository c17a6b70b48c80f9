//! Freeing the pages on the to-free list.
//!
//! A listed page first puts its dependents on the list, and is then freed; they are freed only after
//! it. So whatever a listed page points to is still its own, however long ago a crash interrupted the work.

use std::collections::BTreeSet;

use buddydb_wal::{Cause, Result, Urgency};

use crate::pool::Source;
use crate::{Format, PageId, PageState, Pool};

impl<F: Format> Pool<F> {
    /// The pages on the to-free list that depend on no other there, while nothing else runs. If one
    /// cannot be read, that cannot be told, and none is returned.
    pub fn pages_to_free(&self) -> Result<Vec<PageId>> {
        let mut listed = Vec::new();
        self.for_each_allocated(|page, state| {
            listed.extend((state == PageState::ToFree).then_some(page))
        })?;
        let mut first: BTreeSet<PageId> = listed.iter().copied().collect();
        for page in listed {
            let Some(dependents) = self.dependents(page)? else { return Ok(Vec::new()) };
            dependents.iter().for_each(|dependent| _ = first.remove(dependent));
        }
        Ok(first.into_iter().collect())
    }

    /// Frees the listed pages in `stack`, and all that depend on them. No thread may be using any
    /// of those. After a failure, `stack` holds what is left to do.
    pub fn drain(&self, stack: &mut Vec<PageId>) -> Result<()> {
        self.drain_some(stack, usize::MAX)
    }

    /// As [`Pool::drain`], but stops after `most` pages.
    pub fn drain_some(&self, stack: &mut Vec<PageId>, most: usize) -> Result<()> {
        for _ in 0..most {
            let Some(&page) = stack.last() else { break };
            let dependents = self.free(page)?;
            stack.pop();
            stack.extend(dependents);
        }
        Ok(())
    }

    /// `None` if the page cannot be read just now. Dropping a table on a bad disk has to work, so
    /// such a page is left on the list, and what hung from a damaged one is leaked.
    fn dependents(&self, page: PageId) -> Result<Option<Vec<PageId>>> {
        match self.read(page) {
            Ok(guard) => Ok(Some(guard.page().content().map(F::dependents).unwrap_or_default())),
            Err(error) => match error.cause() {
                Cause::Damaged { .. } => Ok(Some(Vec::new())),
                Cause::Io { action: "read", .. } => Ok(None),
                _ => Err(error),
            },
        }
    }

    fn free(&self, page: PageId) -> Result<Vec<PageId>> {
        let is_listed = self.state(page)? == PageState::ToFree;
        let Some(dependents) = is_listed.then(|| self.dependents(page)).transpose()?.flatten()
        else {
            return Ok(Vec::new());
        };
        for &dependent in &dependents {
            self.mark_to_free(dependent)?;
        }
        self.make_room(Urgency::Freeing)?;
        let permit = self.permit();
        let (pin, map) = (permit.pin_from(page, Source::Blank)?, permit.pin_map(page)?);
        let mut action = self.begin();
        let held = action.latch(&pin);
        action.free(held, &map);
        action.commit_as("free");
        Ok(dependents)
    }

    fn mark_to_free(&self, page: PageId) -> Result<()> {
        if page == PageId::NONE || page == self.map_layout().map_of(page) {
            return Err(self.damaged(page, "it is reserved, but another page claims it"));
        }
        if self.state(page)? == PageState::Used {
            self.make_room(Urgency::Freeing)?;
            let permit = self.permit();
            let map = permit.pin_map(page)?;
            let mut action = self.begin();
            action.mark(&map, PageState::ToFree);
            action.commit_as("doom");
        }
        Ok(())
    }
}
