//! Freeing the pages on the to-free list.
//!
//! A listed page first puts its dependents on the list, and is then freed; they are freed only after
//! it. So whatever a listed page points to is still its own, however long ago a crash interrupted the work.

use std::collections::BTreeSet;

use buddydb_wal::{Result, Urgency};

use crate::pool::Source;
use crate::{Extent, Format, PageId, PageState, Pool};

impl<F: Format> Pool<F> {
    /// Reads the allocation map of a database that has just been opened, and returns what is on the
    /// to-free list and depends on nothing else there. If a page cannot be read, that cannot be
    /// told, and nothing is returned.
    pub fn take_stock(&self) -> Result<Vec<Extent>> {
        let mut listed = Vec::new();
        self.for_each_allocated(|page, state| match state {
            PageState::ToFree => listed.push(page),
            PageState::PartlyFree => self.vacancies.add_unread(page),
            PageState::Used | PageState::Free => {}
        })?;
        let (mut first, mut later) = (BTreeSet::new(), Vec::new());
        for page in listed {
            match self.dependents(page) {
                Err(error) if error.is_failed_read() => return Ok(Vec::new()),
                dependents => later.extend(dependents?),
            }
            first.extend(self.listed_in(page)?);
        }
        later.iter().for_each(|dependent| _ = first.remove(dependent));
        Ok(first.into_iter().collect())
    }

    /// What is on the list of a page that the map has there: all of it, or some of its fragments.
    /// That cannot be told of a damaged page, which is taken off the list and leaked.
    fn listed_in(&self, page: PageId) -> Result<Vec<Extent>> {
        let guard = match self.read(page) {
            Err(error) if error.is_damage() => {
                self.change_state(page.into(), PageState::ToFree, PageState::Used)?;
                return Ok(Vec::new());
            }
            guard => guard?,
        };
        Ok(guard.page().fragments().map_or(vec![page.into()], |fragments| {
            fragments
                .in_state(PageState::ToFree)
                .map(|fragment| Extent { page, fragment })
                .collect()
        }))
    }

    /// Frees at most `most` of what is listed in `stack`, and of all that depends on it. No thread
    /// may be using any of that. `stack` holds what is left to do, even after a failure.
    pub fn drain(&self, stack: &mut Vec<Extent>, most: usize) -> Result<()> {
        for _ in 0..most {
            let Some(&extent) = stack.last() else { break };
            let freed = match extent.is_fragment() {
                true => self
                    .change_state(extent, PageState::ToFree, PageState::Free)
                    .map(|()| Vec::new()),
                false => self.free(extent.page),
            };
            // Dropping a table on a bad disk has to work, so it is left on the list for the next open.
            let dependents = match freed {
                Err(error) if error.is_failed_read() => Vec::new(),
                freed => freed?,
            };
            stack.pop();
            stack.extend(dependents);
        }
        Ok(())
    }

    /// What hung from a damaged page is leaked.
    fn dependents(&self, page: PageId) -> Result<Vec<Extent>> {
        match self.read(page) {
            Ok(guard) => Ok(guard.page().content().map(F::dependents).unwrap_or_default()),
            Err(error) if error.is_damage() => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }

    fn free(&self, page: PageId) -> Result<Vec<Extent>> {
        if self.state(page)? != PageState::ToFree {
            return Ok(Vec::new());
        }
        let dependents = self.dependents(page)?;
        for &dependent in &dependents {
            self.change_state(dependent, PageState::Used, PageState::ToFree)?;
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

    /// Does nothing unless `extent` is in the state `from`. A fragment of a damaged page is leaked.
    fn change_state(&self, extent: Extent, from: PageState, to: PageState) -> Result<()> {
        let page = extent.page;
        if page == PageId::NONE || page == self.map_layout().map_of(page) {
            return Err(self.damaged(page, "it is reserved, but another page claims it"));
        }
        match self.state(extent) {
            Ok(state) if state == from => {}
            Err(error) if !(extent.is_fragment() && error.is_damage()) => return Err(error),
            _ => return Ok(()),
        }
        self.make_room(Urgency::Freeing)?;
        let permit = self.permit();
        let map = permit.pin_map(extent)?;
        let mut action = self.begin();
        action.mark(&map, to);
        action.commit_as(if to == PageState::Free { "free" } else { "doom" });
        Ok(())
    }
}
