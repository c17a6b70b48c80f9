//! Draining the to-free list.
//!
//! A doomed page dooms its dependents, and is then freed; they are freed after it. A crash in
//! between leaves both on the list, and opening drains it before any page is handed out again.

use buddydb_wal::{Cause, Result, Urgency};

use crate::pool::Source;
use crate::{Format, PageId, PageState, Pool};

impl<F: Format> Pool<F> {
    /// Every page on the to-free list.
    pub fn doomed_pages(&self) -> Result<Vec<PageId>> {
        let mut doomed = Vec::new();
        self.for_each_allocated(|page, state| {
            doomed.extend((state == PageState::Doomed).then_some(page))
        })?;
        Ok(doomed)
    }

    /// Frees the doomed pages in `stack`, and all that depend on them. No thread may be using any
    /// of those. After a failure, `stack` holds what is left to do.
    pub fn drain(&self, stack: &mut Vec<PageId>) -> Result<()> {
        while let Some(&page) = stack.last() {
            let dependents = self.free(page)?;
            stack.pop();
            stack.extend(dependents);
        }
        Ok(())
    }

    fn free(&self, page: PageId) -> Result<Vec<PageId>> {
        if self.state(page)? != PageState::Doomed {
            return Ok(Vec::new());
        }
        let dependents = match self.read(page) {
            Ok(guard) => guard.page().content().map(F::dependents).unwrap_or_default(),
            // Dropping a damaged table must work. What hung from the page is leaked.
            Err(error) if matches!(error.cause(), Cause::Damaged { .. }) => Vec::new(),
            Err(error) => return Err(error),
        };
        for &dependent in &dependents {
            self.doom(dependent)?;
        }
        self.make_room(Urgency::Normal)?;
        let permit = self.permit();
        let (pin, map) = (permit.pin_from(page, Source::Blank)?, permit.pin_map(page)?);
        let mut action = self.begin();
        let held = action.latch(&pin);
        action.kill(held, &map);
        action.commit();
        Ok(dependents)
    }

    fn doom(&self, page: PageId) -> Result<()> {
        if page == PageId::NONE || page == self.map_layout().map_of(page) {
            return Err(self.damaged(page, "it is reserved, but another page claims it"));
        }
        if self.state(page)? == PageState::Used {
            self.make_room(Urgency::Normal)?;
            let permit = self.permit();
            let map = permit.pin_map(page)?;
            let mut action = self.begin();
            action.mark(&map, PageState::Doomed);
            action.commit();
        }
        Ok(())
    }
}
