//! The pointer as a model checker runs it: the same load and swap, with the same orderings, but of
//! an index into values that are never reclaimed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use buddydb_sync::{AtomicUsize, Ordering};

const NULL: usize = usize::MAX;

#[derive(Debug)]
pub(crate) struct Published<T> {
    current: AtomicUsize,
    /// Not the seam's lock: the checker must not take it for synchronisation.
    values: Mutex<Vec<Arc<T>>>,
}

impl<T> Published<T> {
    pub fn empty() -> Self {
        Self { current: AtomicUsize::new(NULL), values: Mutex::default() }
    }

    pub fn read<R>(&self, visit: impl FnOnce(Option<&T>) -> R) -> R {
        visit(self.value(self.current.load(Ordering::Acquire)).as_deref())
    }

    pub fn replace<R>(&self, value: Option<T>, farewell: impl FnOnce(&T) -> R) -> Option<R> {
        let new = value.map_or(NULL, |value| {
            let mut values = self.values();
            values.push(Arc::new(value));
            values.len() - 1
        });
        self.value(self.current.swap(new, Ordering::AcqRel)).as_deref().map(farewell)
    }

    fn value(&self, index: usize) -> Option<Arc<T>> {
        self.values().get(index).cloned()
    }

    fn values(&self) -> MutexGuard<'_, Vec<Arc<T>>> {
        self.values.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
