//! The real pointer: old values are reclaimed by epochs.

#![allow(unsafe_code)]

use std::sync::atomic::Ordering;

use crossbeam_epoch::{self as epoch, Atomic, Owned, Shared};

#[derive(Debug)]
pub(crate) struct Published<T: Send + Sync + 'static>(Atomic<T>);

impl<T: Send + Sync> Published<T> {
    pub fn empty() -> Self {
        Self(Atomic::null())
    }

    /// Lends the value, if there is one. `visit` delays reclamation, so it must not block.
    #[inline]
    pub fn read<R>(&self, visit: impl FnOnce(Option<&T>) -> R) -> R {
        let guard = epoch::pin();
        // SAFETY: a value is destroyed only after it is unlinked and every guard that might have
        // seen it is gone, and ours outlives the borrow.
        visit(unsafe { self.0.load(Ordering::Acquire, &guard).as_ref() })
    }

    /// Swaps the value, and returns what `farewell` makes of the old one.
    pub fn replace<R>(&self, value: Option<T>, farewell: impl FnOnce(&T) -> R) -> Option<R> {
        let guard = epoch::pin();
        let new = value.map_or(Shared::null(), |value| Owned::new(value).into_shared(&guard));
        let old = self.0.swap(new, Ordering::AcqRel, &guard);
        // SAFETY: the swap made `old` ours alone to destroy, and we have not yet.
        let result = farewell(unsafe { old.as_ref() }?);
        // SAFETY: `old` is unlinked, came from an `Owned`, and may be dropped on any thread.
        unsafe { guard.defer_destroy(old) };
        // Values are large: do not let them wait in this thread's bag.
        guard.flush();
        Some(result)
    }
}

impl<T: Send + Sync> Drop for Published<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut self` shows that no reader is left.
        drop(unsafe { std::mem::take(&mut self.0).try_into_owned() });
    }
}
